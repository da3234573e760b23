"""This module decides where a candidate's file goes, and under which name."""

import re
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import NamedTuple

_NEUTRAL_STEM = "candidate_program"
FOLDER_OF_OUTSIDE_PROGRAM = "starting_program"
"""A task's copy keeps a starting program here if it came from outside the evaluator's folder."""
_LARGEST_TEXT = 1_000_000
_MOST_OTHER_FILES = 50
"""A text that names more files than this, modules aside, is a list of data."""
_IMPORTS_BY_NAME = re.compile(r"import_module|__import__|run_module|sys\.path|PYTHONPATH")
_WORD = re.compile(r"\w+")
_START_OF_PATTERN = re.compile(r"""["'/](\w+)\*""")


class Place(NamedTuple):
    """A Place says where each candidate is written."""

    path: str
    """This path is relative to the view of the task's folder, or else to the home folder."""
    in_home: bool = False


def place_candidate(
    program: Path, evaluator: Path, folder: Path, files: Mapping[str, Path], linked: list[Path]
) -> Place:
    """Return the place for candidates, which is the starting program's own wherever that is safe.

    It is not safe if the evaluator may read the starting program, say to compare with it, nor in
    one of the `linked` folders, where the view shows the user's own files. A candidate then keeps
    its name, but goes into the home folder.
    """
    own = program.name
    if program.is_relative_to(folder) and program.parent != folder / FOLDER_OF_OUTSIDE_PROGRAM:
        own = program.relative_to(folder).as_posix()
    others = {name: path for name, path in files.items() if path != program}
    text = "\n".join(_texts_used_by(evaluator, others))
    name_is_taken = any(PurePosixPath(name).is_relative_to(own) for name in others)
    is_linked = any(map((folder / own).is_relative_to, linked))
    keeps_original = name_is_taken or is_linked or _mentions(text, program.stem)
    # An import by the file's name would find the original, or another module, in its stead.
    is_imported = program.suffix == ".py" and _IMPORTS_BY_NAME.search(text)
    is_ambiguous = keeps_original or program.stem in sys.stdlib_module_names or "." in program.stem
    if (is_imported and is_ambiguous) or _mentions(text, _NEUTRAL_STEM):
        return Place(_NEUTRAL_STEM + program.suffix)
    if keeps_original:
        return Place(program.name, in_home=True)
    return Place(own)


def _mentions(text: str, stem: str) -> bool:
    """Return whether a text holds a file's stem as a word, or a pattern such as `"initial_*"`."""
    if re.search(rf"(?<!\w){re.escape(stem)}(?!\w)", text):
        return True
    return stem.startswith(tuple(_START_OF_PATTERN.findall(text)))


def _texts_used_by(evaluator: Path, files: Mapping[str, Path]) -> Iterator[str]:
    """Yield the evaluator's text, the texts of the files that it names, and so on."""
    unread = {PurePosixPath(name): path for name, path in files.items() if path != evaluator}
    texts = [_text_of(evaluator)]
    while texts:
        yield from texts
        text = "\n".join(texts)
        words = set(_WORD.findall(text))
        named = [name for name in unread if _is_named(name, text, words)]
        modules = [name for name in named if name.suffix == ".py"]
        named = modules + [name for name in named if name.suffix != ".py"][:_MOST_OTHER_FILES]
        texts = [_text_of(unread.pop(name)) for name in named]


def _is_named(name: PurePosixPath, text: str, words: set[str]) -> bool:
    """Return whether a text, which has these words, names a file or may import it."""
    if name.suffix == ".py":
        module = name.parent.name if name.stem == "__init__" else name.stem
        if module in words:
            return True
    if name.name.lower() == "makefile":
        return "make" in words
    return words.issuperset(_WORD.findall(name.name)) and name.name in text


def _text_of(path: Path) -> str:
    """Return a file's text, or nothing if the file is large or cannot be read."""
    if not path.is_file() or path.stat().st_size > _LARGEST_TEXT:
        return ""
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""
