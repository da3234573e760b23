"""This module splits a text into words."""


def tokenize(text: str) -> list[str]:
    """Return the words of a text, each in lower case.

    A word is a run of letters and digits, of any script.
    """
    words = []
    word = ""
    for character in text:
        if character.isalnum():
            word += character
        elif word:
            words.append(word.lower())
            word = ""
    if word:
        words.append(word.lower())
    return words
