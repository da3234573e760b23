"""This module tells from the runner's answer whether the machine may have spoilt an evaluation."""

import errno
import os
import re
from pathlib import Path
from typing import Any

from evolve_evaluator.files.space import fits_quota, has_room, speaks_of_no_space

RUNNER_LOST = "it killed the process that watched it"
_KILLED = re.compile(rf"{RUNNER_LOST}|(it ended early|the \w+ failed), with SIG(KILL|TERM)\b")
_OWN_DISK_LIMIT = re.compile(r"it filled its disk|it made over [\d,]+ files|File too large|SIGXFSZ")


def was_killed(answer: dict[str, Any]) -> bool:
    """Return whether the runner was lost, or its child got a signal that no limit had sent."""
    return bool(_KILLED.match(str(answer.get("error"))))


def met_no_space(answer: dict[str, Any]) -> bool:
    """Return whether an evaluation found a disk full, before it reached its own limit."""
    if _OWN_DISK_LIMIT.search(str(answer.get("error"))):
        return False
    return bool(answer.get("disk_was_full")) or speaks_of_no_space(_texts_in(answer))


def temporary_disk_ran_out(answer: dict[str, Any], folder: Path, disk_mb: int) -> bool:
    """Return whether the full disk that an evaluation met was that of the temporary `folder`.

    It may also have filled its own shared memory. A compiler removes its files when it fails, so a
    disk that is not full now is still at fault if it lacks what an evaluation may use.
    """
    allowed = disk_mb * 10**6
    if answer.get("disk_was_full") or not has_room(folder, allowed):
        return True
    return os.strerror(errno.EDQUOT) in _texts_in(answer) and not fits_quota(folder, allowed)


def _texts_in(answer: dict[str, Any]) -> str:
    """Return what an answer says of a failure. An evaluator may catch one, and score it as zero."""
    if answer.get("score") and not answer.get("error"):
        return ""
    return " ".join(str(answer.get(key)) for key in ("error", "shown", "output"))
