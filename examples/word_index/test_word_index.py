"""These tests say what a faster library must still do."""

import random
import unittest

from word_index.records import Document, Match
from word_index.text_index import Index
from word_index.text_tokens import tokenize


def _index_of(**texts: str) -> Index:
    index = Index()
    for name, text in texts.items():
        index.add(Document(name, text))
    return index


class _Tokens(unittest.TestCase):
    def test_words_are_runs_of_letters_and_digits_in_lower_case(self):
        assert tokenize("It's 42,\nsnake_Case!") == ["it", "s", "42", "snake", "case"]

    def test_letters_of_any_script_count(self):
        assert tokenize("Große—ΓΑΤΑ") == ["große", "γατα"]

    def test_a_text_may_have_no_words(self):
        assert tokenize(" ... ") == []


class _Searches(unittest.TestCase):
    def test_a_phrase_ignores_case_and_punctuation(self):
        assert _index_of(a="The cat, the HAT.").find_phrase("Cat the hat?") == [Match("a", 1)]

    def test_a_match_has_named_fields(self):
        (match,) = _index_of(a="one two").find_phrase("two")
        assert (match.name, match.position) == ("a", 1)

    def test_an_empty_query_or_an_unknown_word_matches_nothing(self):
        index = _index_of(a="cat")
        for query in ("", "?", "ca", "cat dog"):
            assert index.with_all(query) == [], query
            assert index.find_phrase(query) == [], query

    def test_changing_a_result_does_not_change_the_next(self):
        index = _index_of(a="cat")
        index.with_all("cat").clear()
        index.find_phrase("cat").clear()
        assert index.with_all("cat") == ["a"]
        assert index.find_phrase("cat") == [Match("a", 0)]

    def test_searches_agree_with_a_scan_as_documents_are_added(self):
        rng = random.Random(1)
        index, texts = Index(), {}
        for name in map(str, rng.sample(range(1000), 40)):
            texts[name] = rng.choices("abcde", k=rng.randrange(15))
            index.add(Document(name, " ".join(texts[name])))
            for length in (1, 2, 3, 4):
                words = rng.choices("abcde", k=length)
                names = [each for each, text in texts.items() if set(words) <= set(text)]
                assert index.with_all(" ".join(words)) == sorted(names), words
                matches = [
                    Match(each, position)
                    for each, text in texts.items()
                    for position in range(len(text))
                    if text[position : position + length] == words
                ]
                assert index.find_phrase(" ".join(words)) == sorted(matches), words
