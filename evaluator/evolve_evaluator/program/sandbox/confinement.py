"""This module lists what an evaluation may touch, and holds a process to that."""

import contextlib
import os
import sys
import types
from collections.abc import Iterable, Iterator
from pathlib import Path

# nono_py's audit log brings in pydantic and cryptography, which would double the cost of a fork.
sys.modules.setdefault("nono_py.audit", types.ModuleType("nono_py.audit"))

import nono_py  # noqa: E402

from evolve_evaluator.errors import InputError  # noqa: E402
from evolve_evaluator.program.plan import NO_SANDBOX, Area, Plan  # noqa: E402
from evolve_evaluator.program.sandbox import gpus, readable  # noqa: E402
from evolve_evaluator.program.sandbox.modules import link_modules, python_installation  # noqa: E402
from evolve_evaluator.program.sandbox.namespaces import SHARED_MEMORY  # noqa: E402

_DEVICES = ("/dev/null", "/dev/zero", "/dev/full", "/dev/random", "/dev/urandom")


class Sandbox:
    """A Sandbox holds the permissions of an evaluation, and confines a process to them."""

    def __init__(self, plan: Plan, area: Area) -> None:
        """Work out the permissions, or raise `InputError` if this system cannot enforce them."""
        if not nono_py.is_supported():
            raise InputError(NO_SANDBOX)
        self._plan = plan
        modules = link_modules(Path(plan.workspace) / "modules")
        system = readable.system_paths([*map(Path, plan.private)])
        # Locks and pools live in shared memory.
        write: list[str | Path] = [*_DEVICES, *plan.write, area.view, area.home, SHARED_MEMORY]
        if plan.gpu:
            write += gpus.devices()
        read: list[str | Path] = [*system, *python_installation(), *modules, *plan.read]
        read.append(area.mirror)
        self._allowed = nono_py.CapabilitySet()
        self._allow(read, nono_py.AccessMode.READ)
        self._allow(write, nono_py.AccessMode.READ_WRITE)
        if not plan.network:
            self._allowed.block_network()
        self._allowed.deduplicate()
        self._try_in_child()

    def enter(self) -> None:
        """Confine this process for good, along with all that it starts."""
        if sys.platform == "linux":
            if self._plan.gpu:
                # NVIDIA's driver names its threads here, and fails if it cannot.
                self._allow([f"/proc/{os.getpid()}/task"], nono_py.AccessMode.READ_WRITE)
            # Landlock by itself stops only TCP.
            nono_py.apply_seccomp(self._allowed)
        else:
            nono_py.apply(self._allowed)

    def weaknesses(self, has_own_mounts: bool) -> Iterator[str]:
        """Yield a sentence for each way in which this sandbox falls short of the usual one."""
        if sys.platform == "linux":
            if not has_own_mounts:
                yield (
                    "This system allows the sandbox no mount namespace, so a program can change "
                    "the mode and times of your files, and shares /dev/shm with the machine."
                )
            if not nono_py.detect_abi().has_truncate:
                yield (
                    "This system's Landlock is older than that of Linux 6.2, so a program can "
                    "empty any file of yours that no mount namespace protects."
                )
        else:
            yield "On macOS the sandbox allows no semaphores, so multiprocessing fails in it."
        if exposed := self._exposed_private_paths():
            yield (
                f"Programs can read {exposed[0]}, since it lies among Python's modules; to close "
                "it, move it or the task elsewhere."
            )

    def _exposed_private_paths(self) -> list[str]:
        """Return the task's private paths that can be read, though the user has not opened them."""
        plan = self._plan
        opened = [Path(path).resolve() for path in (*plan.read, *plan.write)]
        opened += [path for path in python_installation() if str(path) in plan.private]
        return [
            path
            for path in plan.private
            if self._allowed.path_covered(path) and not any(map(Path(path).is_relative_to, opened))
        ]

    def _allow(self, paths: Iterable[str | Path], mode: "nono_py.AccessMode") -> None:
        """Grant access to those of the files and folders that exist."""
        for path in map(str, paths):
            with contextlib.suppress(FileNotFoundError, PermissionError):
                if Path(path).is_dir():
                    self._allowed.allow_path(path, mode)
                else:
                    self._allowed.allow_file(path, mode)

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
