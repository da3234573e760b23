"""This module lists the system's files that an evaluation may read, around a task's secrets."""

import os
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path

from evolve_evaluator.program.workspace.snapshot import holds_keys

_SYSTEM = (
    *("/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64", "/opt", "/sys", "/proc"),
    *("/nix", "/run/current-system", "/System", "/Library", "/Applications/Xcode.app"),
    *("/private/var/select", "/private/var/db/timezone"),
)
# Only these parts of /etc are readable, since root could find passwords and keys in the rest.
_ETC_PATTERNS = (
    *("ld.so.*", "alternatives", "localtime", "timezone", "locale*", "os-release", "mime.types"),
    *("passwd", "group", "nsswitch.conf", "hosts", "resolv.conf", "protocols", "services"),
    *("ssl/certs", "ssl/openssl.cnf", "pki/tls/certs", "pki/ca-trust", "fonts"),
    *("python*", "java*", "R", "octave*", "perl", "matplotlibrc", "gitconfig"),
)
_MOST_FOLDERS = 5000
"""The search for a task's private files ends after this many folders, in case it is all /usr."""


def private_paths(task: Path) -> list[Path]:
    """Return a task's hidden files, runs and configs with keys, and the hidden files above it."""
    task = task.resolve()
    private = []
    for here, folders, files in islice(os.walk(task), _MOST_FOLDERS):
        found = {name for name in (*folders, *files) if _is_private(Path(here, name))}
        folders[:] = [name for name in folders if name not in found]
        private += [Path(here, name) for name in sorted(found)]
    for parent in task.parents:
        private += [path for path in parent.glob(".*") if not task.is_relative_to(path)]
    return [path for path in private if not path.is_symlink()]


def _is_private(path: Path) -> bool:
    if path.name.startswith(".") or path.name == "runs" or os.path.lexists(path / "run.db"):
        return True
    try:
        return path.is_file() and holds_keys(path)
    except OSError:
        return False


def system_paths(private: Collection[Path]) -> Iterator[Path]:
    """Yield the system's folders and files, split up as needed to leave out the `private` ones.

    The sandbox can only grant, so the folders above a private path give way to their other entries.
    """
    closed = set(private)
    above = {parent for path in private for parent in path.parents}

    def around(path: Path) -> Iterator[Path]:
        if path in closed:
            return
        if path not in above:
            yield path
            return
        for entry in path.glob("*"):
            # A link would grant its target, wherever that is.
            if not entry.is_symlink():
                yield from around(entry)

    for name in _SYSTEM:
        real = Path(name).resolve()
        yield from around(real if real in above else Path(name))
    for pattern in _ETC_PATTERNS:
        yield from Path("/etc").glob(pattern)
