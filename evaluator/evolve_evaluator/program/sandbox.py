"""What an evaluation may touch, and holding a process to that."""

import contextlib
import os
import site
import sys
import types
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

# Its audit log brings in pydantic and cryptography, which would double the cost of every fork.
sys.modules.setdefault("nono_py.audit", types.ModuleType("nono_py.audit"))

import nono_py  # noqa: E402

_SYSTEM = (
    *("/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64", "/opt", "/sys", "/proc"),
    *("/nix", "/run/current-system", "/System", "/Library", "/Applications/Xcode.app"),
    *("/private/var/select", "/private/var/db/timezone"),
)
# Not all of /etc, where root could read passwords and private keys.
_SETTINGS = (
    *("ld.so.*", "alternatives", "localtime", "timezone", "locale*", "os-release", "mime.types"),
    *("passwd", "group", "nsswitch.conf", "hosts", "resolv.conf", "protocols", "services"),
    *("ssl/certs", "ssl/openssl.cnf", "pki/tls/certs", "pki/ca-trust", "fonts"),
    *("python*", "java*", "R", "octave*", "perl", "matplotlibrc", "gitconfig"),
)
_DEVICES = ("/dev/null", "/dev/zero", "/dev/full", "/dev/random", "/dev/urandom")


def is_supported() -> bool:
    return nono_py.is_supported()


def python_installation() -> list[Path]:
    prefixes = {sys.prefix, sys.base_prefix, sys.exec_prefix, sys.base_exec_prefix}
    return [Path(path).resolve() for path in (*prefixes, site.getusersitepackages())]


def permissions(read: Iterable[str], write: Iterable[str], network: bool) -> nono_py.CapabilitySet:
    """The system and Python's installation, beside what is given."""
    allowed = nono_py.CapabilitySet()
    for paths, mode in (
        ([*map(str, (*_system(), *python_installation())), *read], nono_py.AccessMode.READ),
        ([*_DEVICES, *write], nono_py.AccessMode.READ_WRITE),
    ):
        for path in paths:
            with contextlib.suppress(FileNotFoundError, PermissionError):
                (allowed.allow_path if Path(path).is_dir() else allowed.allow_file)(path, mode)
    if not network:
        allowed.block_network()
    allowed.deduplicate()
    return allowed


def _system() -> Iterator[Path]:
    yield from map(Path, _SYSTEM)
    for pattern in _SETTINGS:
        yield from Path("/etc").glob(pattern)


def enter(allowed: nono_py.CapabilitySet) -> None:
    """For good, and for all that this process starts."""
    if sys.platform == "linux":
        # Landlock by itself stops only TCP.
        nono_py.apply_seccomp(allowed)
    else:
        nono_py.apply(allowed)


def link_modules(folder: Path) -> list[str]:
    """Import from `folder` in place of the folders on the path that lie outside the installation.

    Those are whole projects, as an editable install leaves them. Only their modules are linked,
    and the paths that this gives are all that must be readable.
    """
    installed = python_installation()
    outside = [p for p in sys.path if Path(p).is_dir() and not _is_under(Path(p), installed)]
    # What `pip install --target` fills is an installation too.
    targets = [entry for entry in outside if any(Path(entry).glob("*.dist-info"))]
    folder.mkdir()
    for entry in outside:
        with contextlib.suppress(OSError):
            for path in () if entry in targets else Path(entry).resolve().iterdir():
                if _is_module(path) and not (folder / path.name).is_symlink():
                    (folder / path.name).symlink_to(path)
    first = sys.path.index(outside[0]) if outside else len(sys.path)
    sys.path[:] = [entry for entry in sys.path if entry not in outside]
    sys.path[first:first] = added = [str(folder), *targets]
    os.environ["PYTHONPATH"] = os.pathsep.join(added)
    return [*added, *(str(link.resolve()) for link in folder.iterdir())]


def _is_module(path: Path) -> bool:
    return path.suffix in (".py", ".so") or (path.name.isidentifier() and any(path.glob("*.py")))


def _is_under(path: Path, folders: Sequence[Path]) -> bool:
    return any(path.resolve().is_relative_to(folder) for folder in folders)
