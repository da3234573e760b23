"""These are the records that the library takes and returns."""

from typing import NamedTuple


class Document(NamedTuple):
    """A Document is a text with a name."""

    name: str
    text: str


class Match(NamedTuple):
    """A Match says where a phrase begins in a document, counted in words from 0."""

    name: str
    position: int
