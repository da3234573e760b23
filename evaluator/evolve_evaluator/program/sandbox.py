"""This module lists what an evaluation may touch, and holds a process to that."""

import contextlib
import os
import site
import sys
import types
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

# nono_py's audit log brings in pydantic and cryptography, which would double the cost of a fork.
sys.modules.setdefault("nono_py.audit", types.ModuleType("nono_py.audit"))

import nono_py  # noqa: E402

from evolve_evaluator.errors import InputError  # noqa: E402
from evolve_evaluator.program.namespaces import SHARED_MEMORY  # noqa: E402
from evolve_evaluator.program.plan import NO_SANDBOX, Plan  # noqa: E402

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
_DEVICES = ("/dev/null", "/dev/zero", "/dev/full", "/dev/random", "/dev/urandom")


class Sandbox:
    """A Sandbox holds the permissions of an evaluation, and confines a process to them."""

    def __init__(self, plan: Plan) -> None:
        """Work out the permissions, or raise `InputError` if this system cannot enforce them."""
        if not nono_py.is_supported():
            raise InputError(NO_SANDBOX)
        read = [*plan.read, *link_modules(Path(plan.workspace) / "modules")]
        # Locks and pools live in shared memory.
        write = [*plan.write, plan.view, plan.home, str(SHARED_MEMORY)]
        self._allowed = _permissions(read, write, plan.network)
        self._try_in_child()

    def covers(self, path: str) -> bool:
        """Return whether an evaluation may read the file at this path, which holds no link."""
        granted = self._allowed.fs_capabilities()
        return any(path == each.resolved for each in granted) or self._allowed.path_covered(path)

    def enter(self) -> None:
        """Confine this process for good, along with all that it starts."""
        if sys.platform == "linux":
            # Landlock by itself stops only TCP.
            nono_py.apply_seccomp(self._allowed)
        else:
            nono_py.apply(self._allowed)

    def _try_in_child(self) -> None:
        """Raise `InputError` if a child cannot enter, so that no program is blamed for that."""
        errors, to_errors = os.pipe()
        if not (child := os.fork()):
            try:
                self.enter()
            except Exception as error:
                os.write(to_errors, repr(error).encode())
            finally:
                os._exit(0)
        os.close(to_errors)
        with os.fdopen(errors) as pipe:
            cause = pipe.read()
        os.waitpid(child, 0)
        if cause:
            raise InputError(f"{NO_SANDBOX} ({cause})")


def python_installation() -> list[Path]:
    """Return the folders that hold this Python and its installed packages."""
    prefixes = {sys.prefix, sys.base_prefix, sys.exec_prefix, sys.base_exec_prefix}
    return [Path(path).resolve() for path in (*prefixes, site.getusersitepackages())]


def _permissions(read: Iterable[str], write: Iterable[str], network: bool) -> nono_py.CapabilitySet:
    """Build a sandbox's permissions: those given, and reading the system and Python's files."""
    allowed = nono_py.CapabilitySet()
    for paths, mode in (
        ([*map(str, (*_system_paths(), *python_installation())), *read], nono_py.AccessMode.READ),
        ([*_DEVICES, *write], nono_py.AccessMode.READ_WRITE),
    ):
        for path in paths:
            with contextlib.suppress(FileNotFoundError, PermissionError):
                if Path(path).is_dir():
                    allowed.allow_path(path, mode)
                else:
                    allowed.allow_file(path, mode)
    if not network:
        allowed.block_network()
    allowed.deduplicate()
    return allowed


def _system_paths() -> Iterator[Path]:
    yield from map(Path, _SYSTEM)
    for pattern in _ETC_PATTERNS:
        yield from Path("/etc").glob(pattern)


def link_modules(folder: Path) -> list[str]:
    """Let the sandbox import modules from project folders without opening those whole folders.

    An editable install puts a whole project on `sys.path`. Each such entry is replaced by `folder`,
    which gets links to just the project's modules. Return the paths that the sandbox must be
    allowed to read.
    """
    installed = python_installation()
    outside = [p for p in sys.path if Path(p).is_dir() and not _is_under(Path(p), installed)]
    # What `pip install --target` fills is an installation too.
    targets = [entry for entry in outside if any(Path(entry).glob("*.dist-info"))]
    folder.mkdir()
    for entry in outside:
        if entry in targets:
            continue
        with contextlib.suppress(OSError):
            for path in Path(entry).resolve().iterdir():
                if _is_module(path) and not (folder / path.name).is_symlink():
                    (folder / path.name).symlink_to(path)
    first = sys.path.index(outside[0]) if outside else len(sys.path)
    sys.path[:] = [entry for entry in sys.path if entry not in outside]
    added = [str(folder), *targets]
    sys.path[first:first] = added
    os.environ["PYTHONPATH"] = os.pathsep.join(added)
    return [*added, *(str(link.resolve()) for link in folder.iterdir())]


def _is_module(path: Path) -> bool:
    return path.suffix in (".py", ".so") or (path.name.isidentifier() and any(path.glob("*.py")))


def _is_under(path: Path, folders: Sequence[Path]) -> bool:
    return any(path.resolve().is_relative_to(folder) for folder in folders)
