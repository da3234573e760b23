"""This module confines a process with Linux's mount namespaces and capabilities.

They add to Landlock, which governs neither a file's mode nor shared memory.
"""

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
_MOUNT_SETATTR = 442
_AT_RECURSIVE = 0x8000
_READ_ONLY = 1
_CAPABILITY_VERSION = 0x20080522
_CAP_DAC_OVERRIDE = 1
_PR_SET_DUMPABLE, _PR_SET_NO_NEW_PRIVS = 4, 38


def isolate_mounts(writable: Sequence[str], megabytes: int, writable_proc: bool) -> bool:
    """Make all files but `writable` read-only, and give this process private shared memory.

    With `writable_proc`, /proc is left to Landlock alone. Return whether the system allowed it. It
    is tried in a child first, since a step that fails halfway cannot be undone.
    """
    if sys.platform != "linux":
        return False
    if not (child := os.fork()):
        with contextlib.suppress(OSError):
            _isolate(writable, megabytes, writable_proc)
            os._exit(0)
        os._exit(1)
    if os.waitpid(child, 0)[1]:
        return False
    _isolate(writable, megabytes, writable_proc)
    return True


def _isolate(writable: Sequence[str], megabytes: int, writable_proc: bool) -> None:
    """Enter a mount namespace and set up its mounts, or raise `OSError`."""
    user, group = os.geteuid(), os.getegid()
    try:
        call_libc("unshare", _NEW_MOUNTS)
    except PermissionError:
        call_libc("unshare", _NEW_MOUNTS | _NEW_USERS)
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"{user} {user} 1")
        Path("/proc/self/gid_map").write_text(f"{group} {group} 1")
    # This comes first, so that nothing below reaches the machine's own mounts.
    call_libc("mount", None, b"/", None, _RECURSIVE | _PRIVATE, None)
    for path in map(os.fsencode, writable):
        call_libc("mount", path, path, None, _BIND | _RECURSIVE, None)
    _set_read_only(b"/", True)
    for path in map(os.fsencode, writable):
        _set_read_only(path, False)
    if writable_proc:
        _set_read_only(b"/proc", False)
    if any(Path(path).is_relative_to(SHARED_MEMORY) for path in writable):
        raise OSError("a private one would hide a folder that is needed")
    call_libc("mount", b"tmpfs", bytes(SHARED_MEMORY), b"tmpfs", 0, f"size={megabytes}m".encode())


def _set_read_only(path: bytes, read_only: bool) -> None:
    """Make a mount and all mounts below it read-only, or make that one mount writable."""
    if read_only:
        to_set, to_clear, flags = _READ_ONLY, 0, _AT_RECURSIVE
    else:
        to_set, to_clear, flags = 0, _READ_ONLY, 0
    attributes = struct.pack("4Q", to_set, to_clear, 0, 0)
    call_libc("syscall", _MOUNT_SETATTR, -1, path, flags, attributes, len(attributes))


def drop_privileges() -> None:
    """Give up this process's Linux capabilities, except root's right to ignore file permissions.

    With its full capabilities, root could read the environment variables of any process, even from
    inside the sandbox.
    """
    if sys.platform == "linux":
        kept = 1 << _CAP_DAC_OVERRIDE if os.geteuid() == 0 else 0
        header = ctypes.create_string_buffer(struct.pack("Ii", _CAPABILITY_VERSION, 0))
        call_libc("prctl", _PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
        try:
            call_libc("capset", header, struct.pack("6I", kept, kept, 0, 0, 0, 0))
        except PermissionError:
            call_libc("capset", header, bytes(24))


def allow_tracing(is_allowed: bool) -> None:
    """Set whether the user's other processes may read and change this one's memory and files."""
    call_libc("prctl", _PR_SET_DUMPABLE, int(is_allowed), 0, 0, 0)


def call_libc(function: str, *args: object) -> int:
    """Call a function of the C library and return its result, or raise `OSError` if it fails."""
    widened = [ctypes.c_long(arg) if isinstance(arg, int) else arg for arg in args]
    result = int(getattr(ctypes.CDLL(None, use_errno=True), function)(*widened))
    if result == -1:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result
