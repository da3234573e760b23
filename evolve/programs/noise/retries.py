"""This module tries a failed evaluation again, unless such failures have proved to last."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import PurePath

from evolve.programs.noise.chance import mentions_chance
from evolve_evaluator.program.answers import Result

_CERTAIN = re.compile(
    r"the evaluator is at fault|the build failed|The sandbox |it (printed|started|made|filled) "
)
"""An error that says one of these would only come again."""
_FRAME = re.compile(r'File "([^"]*)", line \d+')
_LOOKS_OUTSIDE = re.compile(r"\b(os|open|pathlib|subprocess|socket)\b")
_PROOFS = 3
"""A kind of failure is taken to last once it has come again this often, and never gone away."""
_TRIES_IF_PASSING = 4
_KIND_CHARACTERS = 80


class Retries:
    """Retries remember which kinds of failure have gone away on another try, and which have not."""

    def __init__(self) -> None:
        self._passing: set[str] = set()
        self._repeated: Counter[str] = Counter()

    def tried(self, attempt: Callable[[], Result], texts: Mapping[str, str]) -> Result:
        """Return the first result of `attempt` on the program `texts` that is worth believing."""
        result = attempt()
        if result.score is not None or not result.error:
            return result
        kind = _kind_of(result.error)
        if _CERTAIN.search(result.error) or _is_own_doing(result.error, texts):
            return result
        if kind not in self._passing and self._repeated[kind] >= _PROOFS:
            return result
        for retries in range(1, _TRIES_IF_PASSING if kind in self._passing else 2):
            result = attempt()
            if result.score is not None:
                self._passing.add(kind)
                return replace(result, retries=retries)
        self._repeated[kind] += 1
        return result


def _kind_of(error: str) -> str:
    """Return the last line of an error without its numbers, which differ from time to time."""
    return re.sub(r"\d+", "", error.rpartition("\n")[2])[:_KIND_CHARACTERS]


def _is_own_doing(error: str, texts: Mapping[str, str]) -> bool:
    """Return whether an exception arose in a program that has no means to act otherwise."""
    frames = _FRAME.findall(error)
    own = {"candidate_program.py", "<string>", *(PurePath(path).name for path in texts)}
    if not frames or PurePath(frames[-1]).name not in own:
        return False
    return not (mentions_chance(texts.values()) or any(map(_LOOKS_OUTSIDE.search, texts.values())))
