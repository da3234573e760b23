"""This module keeps an inverted index, and searches it."""

from word_index.records import Document, Match
from word_index.text_tokens import tokenize


class Index:
    """An Index knows where each word occurs. Documents may be added between searches."""

    def __init__(self) -> None:
        self._places: dict[str, list[Match]] = {}

    def add(self, document: Document) -> None:
        """Add a document, whose name must differ from those of all earlier ones."""
        for position, word in enumerate(tokenize(document.text)):
            self._places.setdefault(word, []).append(Match(document.name, position))

    def with_all(self, query: str) -> list[str]:
        """Return the sorted names of the documents that hold every word of the query.

        A query without words matches nothing.
        """
        words = tokenize(query)
        if not words:
            return []
        names = self._names_with(words[0])
        for word in words[1:]:
            others = self._names_with(word)
            names = [name for name in names if name in others]
        return sorted(names)

    def find_phrase(self, phrase: str) -> list[Match]:
        """Return the sorted places where the phrase's words follow one another.

        Matches may overlap. A phrase without words matches nothing.
        """
        words = tokenize(phrase)
        if not words:
            return []
        starts = self._places.get(words[0], [])
        for offset, word in enumerate(words[1:], 1):
            places = self._places.get(word, [])
            starts = [each for each in starts if Match(each.name, each.position + offset) in places]
        return sorted(starts)

    def _names_with(self, word: str) -> list[str]:
        names = []
        for place in self._places.get(word, []):
            if place.name not in names:
                names.append(place.name)
        return names
