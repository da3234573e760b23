"""This module judges which parts of a program matter most to a request."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum
from pathlib import PurePosixPath
from typing import NamedTuple

from evolve.programs.prompting.outline import MARKER_PREFIX, Section, sections_of

_FILE_AND_LINE = re.compile(r"([\w./-]*[\w-])(?:(?:\"?, line |:|\()(\d{1,9}))?")
_LINE = re.compile(r"\bline (\d{1,9})")
_MOST_NAMESAKES = 3
"""A name that more definitions share, such as `__init__`, points at none of them."""
_SHORTEST_QUOTE = 16
_MOST_QUOTES = 40


class Priority(IntEnum):
    """A Priority says why a section should be shown. The lowest comes first."""

    SECTION_AT_FAULT = 0
    FILE_AT_FAULT = 1
    SECTION_OF_INTEREST = 2
    FILE_OF_INTEREST = 3
    OTHER = 4


class Focus(NamedTuple):
    """A Focus holds the errors, remarks and start that tell which code matters most."""

    fault: str
    """This is an error, with the reply that caused it. What it names or quotes is at fault."""
    remarks: str
    """This is the feedback and the description. What they name is of interest."""
    seed: Mapping[str, str]
    """These are the starting files. What differs from them is of interest too."""


def prioritized(files: Mapping[str, str], focus: Focus) -> Iterator[tuple[Priority, str, Section]]:
    """Yield each section of the files in order, after its priority and its file's path."""
    sections = {path: sections_of(path, text) for path, text in files.items()}
    counts = Counter(each.name for found in sections.values() for each in found)
    blamed, remarked = (
        {word for word in re.findall(r"\w+", text) if counts[word] <= _MOST_NAMESAKES}
        for text in (focus.fault, focus.remarks)
    )
    blamed_files, remarked_files = _named(files, focus.fault), _named(files, focus.remarks)
    quotes = _quotes(focus.fault, "\n".join(files.values()))
    for path, text in files.items():
        places = _places(text, blamed_files.get(path, ()), quotes)
        original = focus.seed.get(path, "")
        changed = text != original
        known = set(original.split("\n") if changed else ())
        usual = Priority.FILE_OF_INTEREST if changed or path in remarked_files else Priority.OTHER
        if len(files) > 1 and (places or path in blamed_files):
            usual = Priority.FILE_AT_FAULT
        for section in sections[path]:
            code, priority = text[section.start : section.end], usual
            is_new = changed and not known.issuperset(code.split("\n"))
            if section.name in blamed or (places and _holds_any(section, places)):
                priority = Priority.SECTION_AT_FAULT
            elif section.name in remarked or MARKER_PREFIX in code or is_new:
                priority = min(usual, Priority.SECTION_OF_INTEREST)
            yield priority, path, section


def _holds_any(section: Section, places: Sequence[int]) -> bool:
    return any(section.start <= place < section.end for place in places)


def _named(files: Mapping[str, str], text: str) -> dict[str, list[int]]:
    """Return the paths that a text names, each with the numbers of the lines that it points at.

    A path may have further folders before it. A file's name alone will do, if no other has it.
    A program's only file needs no naming, since it may be evaluated under another name.
    """
    lines: dict[str, list[int]] = defaultdict(list)
    names = Counter(PurePosixPath(path).name for path in files)
    paths = {name: path for path in files if names[name := PurePosixPath(path).name] == 1}
    paths |= {path: path for path in files}
    for written, number in _FILE_AND_LINE.findall(text):
        parts = written.split("/")
        endings = ("/".join(parts[n:]) for n in range(len(parts)))
        if path := next((paths[each] for each in endings if each in paths), None):
            lines[path] += [int(number)] if number else []
    if len(files) == 1:
        lines[next(iter(files))] += map(int, _LINE.findall(text))
    return dict(lines)


def _quotes(text: str, program: str) -> list[str]:
    """Return those of a text's first long lines that stand in few places of a program."""
    lines = dict.fromkeys(line.strip() for line in text.split("\n"))
    long = [line for line in lines if len(line) >= _SHORTEST_QUOTE][:_MOST_QUOTES]
    return [line for line in long if 0 < program.count(line) <= _MOST_NAMESAKES]


def _places(text: str, line_numbers: Sequence[int], quotes: Sequence[str]) -> list[int]:
    """Return the offsets in a file of the lines with those numbers, and of the quotes."""
    lines = text.split("\n") if line_numbers else []
    numbers = {number for number in line_numbers[:_MOST_QUOTES] if 0 < number <= len(lines)}
    places = [sum(map(len, lines[: number - 1])) + number - 1 for number in numbers]
    return places + [at for quote in quotes if (at := text.find(quote)) >= 0]
