"""What Linux offers beyond Landlock, which governs neither a file's mode nor shared memory."""

import contextlib
import ctypes
import os
import struct
import sys
from collections.abc import Sequence
from pathlib import Path

SHARED_MEMORY = Path("/dev/shm")

_NEW_MOUNTS, _NEW_USERS = 0x20000, 0x10000000
_BIND, _RECURSIVE, _PRIVATE = 0x1000, 0x4000, 0x40000
_MOUNT_SETATTR, _AT_RECURSIVE, _READ_ONLY = 442, 0x8000, 1
_CAPABILITY_VERSION, _CAP_DAC_OVERRIDE = 0x20080522, 1
_PR_SET_NO_NEW_PRIVS = 38


def isolate_mounts(writable: Sequence[str], megabytes: int) -> bool:
    """Make all other files read-only, and shared memory private. Gives whether the system lets us.

    It is tried in a child first, since a step that fails halfway cannot be undone.
    """
    if sys.platform != "linux":
        return False
    if not (child := os.fork()):
        with contextlib.suppress(OSError):
            _isolate(writable, megabytes)
            os._exit(0)
        os._exit(1)
    if os.waitpid(child, 0)[1]:
        return False
    _isolate(writable, megabytes)
    return True


def _isolate(writable: Sequence[str], megabytes: int) -> None:
    user, group = os.geteuid(), os.getegid()
    try:
        _call("unshare", _NEW_MOUNTS)
    except PermissionError:
        _call("unshare", _NEW_MOUNTS | _NEW_USERS)
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"{user} {user} 1")
        Path("/proc/self/gid_map").write_text(f"{group} {group} 1")
    # First of all, so that nothing below reaches the machine's own mounts.
    _call("mount", None, b"/", None, _RECURSIVE | _PRIVATE, None)
    for path in map(os.fsencode, writable):
        _call("mount", path, path, None, _BIND | _RECURSIVE, None)
    _set_read_only(b"/", True)
    for path in map(os.fsencode, writable):
        _set_read_only(path, False)
    if any(Path(path).is_relative_to(SHARED_MEMORY) for path in writable):
        raise OSError("a private one would hide a folder that is needed")
    _call("mount", b"tmpfs", bytes(SHARED_MEMORY), b"tmpfs", 0, f"size={megabytes}m".encode())


def _set_read_only(path: bytes, read_only: bool) -> None:
    flags = (_READ_ONLY, 0) if read_only else (0, _READ_ONLY)
    attributes = struct.pack("4Q", *flags, 0, 0)
    _call("syscall", _MOUNT_SETATTR, -1, path, _AT_RECURSIVE * read_only, attributes, 32)


def drop_privileges() -> None:
    """Root could read the environment of any process, Landlock or not. It keeps its files."""
    if sys.platform == "linux":
        kept = 1 << _CAP_DAC_OVERRIDE if os.geteuid() == 0 else 0
        header = ctypes.create_string_buffer(struct.pack("Ii", _CAPABILITY_VERSION, 0))
        _call("prctl", _PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
        try:
            _call("capset", header, struct.pack("6I", kept, kept, 0, 0, 0, 0))
        except PermissionError:
            _call("capset", header, bytes(24))


def _call(function: str, *args: object) -> None:
    widened = [ctypes.c_long(arg) if isinstance(arg, int) else arg for arg in args]
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*widened) == -1:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
