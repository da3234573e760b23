"""A task can be a Python function with its cases, which are pickled to reach the sandbox."""

import base64
import contextlib
import io
import os
import re
import sys
import sysconfig
import types
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from evolve.programs.scoring.bench import short_hash
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import shorten
from evolve_evaluator.processes.pickling import Pickler
from evolve_evaluator.program.blocks import split
from evolve_evaluator.program.syntax import is_python
from evolve_evaluator.program.task import Case, CaseSets, PickledFunction

_OTHER_CODE = re.compile(r"(?m)^#include\b|[;{]$")
_ADDRESS = re.compile(r"0x[0-9a-f]+")
_EXCERPT_CHARACTERS = 300
_LIKE_A_FILE = re.compile(r"[^\n\0]{1,200}")


@dataclass(frozen=True)
class FunctionTask:
    """A FunctionTask holds what `optimize` was given, as plain data. It is never stored."""

    start: Mapping[str, str]
    """These are the starting texts by name. A start of None is one empty text."""
    function: PickledFunction
    cases: CaseSets
    folder: Path
    """This was the caller's working folder."""
    named: tuple[str, ...]
    """The function and the cases name these files in that folder, and may read them."""
    signature: str
    """This hash changes with the start, the function's code and the look of the cases."""


def function_task(
    start: object, evaluate: object, description: str, case_sets: Iterable[Any]
) -> FunctionTask:
    """Check and pickle the arguments of `optimize`. `case_sets` has the three kinds of cases."""
    if not callable(evaluate):
        raise InputError(f"evaluate must be a function, not {shorten(repr(evaluate), 60)}.")
    texts = _texts_of(start, description)
    words: set[str] = set()
    code: set[str] = set()
    with _own_modules_by_value():
        function = PickledFunction(
            _pickle(evaluate, "evaluate", words, code), isinstance(start, Mapping)
        )
        cases = CaseSets(*(_cases_of(each, words) for each in case_sets))
    if (cases.validation or cases.test) and not cases.training:
        raise InputError("validation_cases and test_cases need cases too.")
    folder = Path.cwd()
    # An address, or the order in a set, differs from one process to the next.
    looks = [[sorted(_ADDRESS.sub("", case.excerpt)) for case in each] for each in cases]
    signature = short_hash(repr((texts, sorted(code), looks)))
    named = tuple(_files_named(words, folder))
    return FunctionTask(texts, function, cases, folder, named, signature)


def _texts_of(start: object, description: str) -> dict[str, str]:
    """Return the starting texts by name. A single one is named so as to tell its language."""
    if start is None:
        return {"candidate.py" if "python" in description.lower() else "candidate": ""}
    if isinstance(start, str):
        suffix = "" if len(_OTHER_CODE.findall(start)) > 1 else ".txt"
        start = {f"candidate{'.py' if is_python(start) else suffix}": start}
    if not (isinstance(start, Mapping) and start):
        raise InputError("start must be a text, a dict of texts by name, or None.")
    for name, text in start.items():
        if not (isinstance(name, str) and isinstance(text, str)):
            raise InputError(f"start[{name!r}] must be a text under a name that is one too.")
        if not re.fullmatch(r"[^/\\\n\0]+(/[^/\\\n\0]+)*", name) or {".", ".."} & {
            *name.split("/")
        }:
            raise InputError(f"start: {name!r} must be a plain name, or a relative path.")
        try:
            split(text)
        except InputError as error:
            raise InputError(f"start, {error}.") from None
    return dict(start)


def _cases_of(given: Any, words: set[str]) -> list[Case]:
    """Pickle each case on its own, so that a program's process holds no other."""
    if given is None:
        return []
    if (
        isinstance(given, str | bytes)
        or hasattr(given, "columns")
        or not isinstance(given, Iterable)
    ):
        raise InputError(
            f"Give the cases as a list, or a dict by name, not {type(given).__name__}."
        )
    cases = [
        Case(
            str(name),
            base64.b64encode(_pickle(case, f"Case {name}", words, set())).decode(),
            shorten(repr(case), _EXCERPT_CHARACTERS),
        )
        for name, case in (given.items() if isinstance(given, Mapping) else enumerate(given))
    ]
    if not cases:
        raise InputError("A list of cases is empty. Give some, or leave that argument out.")
    return cases


def _pickle(value: object, label: str, words: set[str], code: set[str]) -> bytes:
    """Pickle a value. Add its short texts and paths to `words`, and its functions to `code`."""

    class Listening(Pickler):
        def persistent_id(self, each: object) -> None:
            if isinstance(each, str | Path) and _LIKE_A_FILE.fullmatch(str(each)):
                words.add(str(each))
            if isinstance(each, types.CodeType):
                constants = [x for x in each.co_consts if isinstance(x, str | int | float)]
                code.add(repr((each.co_code, each.co_names, constants)))

    data = io.BytesIO()
    try:
        Listening(data).dump(value)
    except Exception as error:
        raise InputError(
            f"{label} cannot be sent to the sandbox: {error}. Make such things as open files, "
            "locks and clients inside the function."
        ) from None
    return data.getvalue()


@contextlib.contextmanager
def _own_modules_by_value() -> Iterator[None]:
    """Have the code of modules that are not installed pickled too, since the sandbox hides them."""
    installed = (sys.prefix, sys.base_prefix, *sysconfig.get_paths().values())
    known = cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for name, module in list(sys.modules.items())
        if str(getattr(module, "__file__", None)).endswith(".py")
        and not str(module.__file__).startswith(installed)
        and "site-packages" not in str(module.__file__)
        and name == module.__name__
        and name.partition(".")[0] not in {"evolve", "evolve_evaluator", *known}
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def _files_named(words: Iterable[str], folder: Path) -> Iterator[str]:
    """Yield the files in `folder` that are not hidden, and that a word names or would import."""
    for word in sorted(words):
        for name in (os.path.relpath(folder / word, folder), f"{word}.py"):
            is_hidden = any(part.startswith(".") for part in name.split("/"))
            if not (is_hidden or name.startswith("/")) and os.path.isfile(folder / name):  # noqa: PTH113
                yield name
