"""This script indexes made-up documents, and searches them for words and phrases."""

import random

from word_index.records import Document, Match
from word_index.text_index import Index

DOCUMENTS = 200
WORDS_PER_DOCUMENT = 100
SEARCHES = 50


def main() -> None:
    """Run the searches, and fail if one misses the place from which its words were taken."""
    rng = random.Random(0)
    vocabulary = ["".join(rng.choices("aeioubdgklmnprst", k=6)) for _ in range(2000)]
    # As in real text, a word's frequency falls with its rank.
    weights = [1 / rank for rank in range(1, len(vocabulary) + 1)]
    words = rng.choices(vocabulary, weights, k=DOCUMENTS * WORDS_PER_DOCUMENT)
    texts = [words[number::DOCUMENTS] for number in range(DOCUMENTS)]
    index = Index()
    for number, text in enumerate(texts):
        index.add(Document(f"page {number}", " ".join(text).capitalize() + "."))
    for _ in range(SEARCHES):
        number, position = rng.randrange(DOCUMENTS), rng.randrange(WORDS_PER_DOCUMENT - 2)
        query = " ".join(texts[number][position : position + 3])
        assert f"page {number}" in index.with_all(query), query
        assert Match(f"page {number}", position) in index.find_phrase(query), query


if __name__ == "__main__":
    main()
