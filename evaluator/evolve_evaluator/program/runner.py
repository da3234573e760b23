"""The warm parent of evaluations. It takes requests on standard input, one line of JSON each.

It is started without the user's environment, and is in the sandbox before it loads anything that a
task names. So a child that it forks has nothing to find in its memory.
"""

import contextlib
import faulthandler
import gc
import importlib
import json
import os
import resource
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NoReturn

from evolve_evaluator.errors import InputError
from evolve_evaluator.files.copies import remove_tree
from evolve_evaluator.files.text import abridge, read_text
from evolve_evaluator.processes.children import claim_pipes
from evolve_evaluator.processes.descendants import adopt_orphans
from evolve_evaluator.program import namespaces, stages
from evolve_evaluator.program.plan import NO_SANDBOX, Plan
from evolve_evaluator.program.watch import MAX_PROCESSES, Limits, Watch, count_threads
from evolve_evaluator.tracebacks import user_traceback

_WARM = frozenset(
    ["numpy", "scipy", "numba", "pandas", "sklearn", "sympy", "networkx", "openevolve", "shinka"]
)
"""Slow to import, and safe to fork. Beside these, the standard library is loaded ahead."""
_NEVER_WARM = frozenset(
    ["antigravity", "this", "idlelib", "turtledemo", "test", "tests", "__main__"]
)
"""Importing these does something, or may."""


class Runner:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._scratch = Path(plan.workspace) / "home"
        self._task = Path(plan.evaluator).parent
        self._code = compile(read_text(Path(plan.evaluator)), plan.evaluator, "exec")
        self._shadowed = {path.stem for path in self._task.iterdir()}
        self._owns_shared_memory = False
        self._settings = _settings_in(os.environ)
        self._tried: set[str] = set()
        self._enter = self._confine() if plan.confined else lambda: None
        stages.provide_evaluation_result()
        self._warm(plan.imports)

    def _confine(self) -> Callable[[], None]:
        """Enter the sandbox. Gives the way into a narrower one, from which this is out of reach."""
        plan = self._plan
        writable = [plan.workspace, *plan.write]
        self._owns_shared_memory = namespaces.isolate_mounts(writable, plan.disk_mb)
        namespaces.drop_privileges()
        from evolve_evaluator.program import sandbox

        if not sandbox.is_supported():
            raise InputError(NO_SANDBOX)
        read = [*plan.read, *sandbox.link_modules(Path(plan.workspace) / "modules")]
        # Locks and pools live in shared memory.
        write = [*plan.write, str(namespaces.SHARED_MEMORY)]
        self._scratch.mkdir()
        wide = sandbox.permissions(read, [*write, plan.workspace], plan.network)
        narrow = sandbox.permissions(read, [*write, str(self._scratch)], plan.network)
        try:
            sandbox.enter(wide)
        except RuntimeError as error:
            raise InputError(f"{NO_SANDBOX} ({error})") from None
        return lambda: sandbox.enter(narrow)

    def evaluate(self, text: str, test: bool) -> dict[str, Any]:
        program = self._furnish(text)
        (reports, to_reports), (output, to_output) = os.pipe(), os.pipe()
        if not (child := os.fork()):
            self._be_the_child(program, test, to_reports, to_output)
        os.close(to_reports)
        os.close(to_output)
        limits = Limits(self._plan.timeout, self._plan.disk_mb)
        try:
            result = Watch(child, reports, output, self._scratch, limits).result()
        finally:
            self._clear()
        imported = result.pop("imported", None)
        self._warm([str(name) for name in imported] if isinstance(imported, list) else [])
        return result

    def _warm(self, imports: list[str]) -> None:
        """Load these once, so that no evaluation has to."""
        for name in imports:
            top = name.partition(".")[0]
            wanted = top in _WARM or top in sys.stdlib_module_names
            unsafe = top in self._shadowed or not _NEVER_WARM.isdisjoint(name.split("."))
            if wanted and not unsafe and name not in self._tried:
                self._tried.add(name)
                with contextlib.suppress(Exception, SystemExit):
                    importlib.import_module(name)
        # A collection in the child would touch, and so copy, every page of this process.
        gc.freeze()

    def _furnish(self, text: str) -> Path:
        """A scratch folder with the program, and with links to the task's files."""
        self._scratch.mkdir(exist_ok=True)
        program = self._scratch / f"candidate_program{self._plan.suffix}"
        program.write_text(text, encoding="utf-8")
        for path in self._task.iterdir():
            with contextlib.suppress(FileExistsError):
                (self._scratch / path.name).symlink_to(path)
        return program

    def _clear(self) -> None:
        remove_tree(self._scratch)
        for path in namespaces.SHARED_MEMORY.iterdir() if self._owns_shared_memory else ():
            remove_tree(path) if path.is_dir() and not path.is_symlink() else path.unlink()

    def _be_the_child(self, program: Path, test: bool, reports: int, output: int) -> NoReturn:
        pid, outcome, loaded = os.getpid(), stages.Outcome(), len(sys.modules)

        def report() -> None:
            # The program may have forked, and its copies come back here too.
            if os.getpid() == pid:
                for stream in (sys.stdout, sys.stderr):
                    with contextlib.suppress(Exception):
                        stream.flush()
                imported = list(sys.modules)[loaded:] if len(sys.modules) > loaded + 1 else []
                if imported and _settings_in(os.environ) != self._settings:
                    imported = []  # They were meant to read those variables as they load.
                line = json.dumps(vars(outcome) | {"imported": imported}) + "\n"
                with open(reports, "wb", closefd=False) as pipe:
                    pipe.write(line.encode())

        try:
            try:
                self._set_apart(reports, output)
                for outcome in self._stages(program, test):  # noqa: B007
                    report()
            except BaseException as error:
                outcome.error, outcome.done = _cause(error), True
                report()
        finally:
            os._exit(0)

    def _set_apart(self, reports: int, output: int) -> None:
        os.setsid()
        threads = count_threads()
        os.dup2(output, 1)
        os.dup2(output, 2)
        os.closerange(3, reports)
        os.closerange(reports + 1, 256)
        os.chdir(self._scratch)
        size = self._plan.disk_mb * 10**6
        limits = {resource.RLIMIT_FSIZE: size, resource.RLIMIT_CORE: 0}
        # A second guard, for processes that leave the group. It counts all of the user's threads.
        limits |= {resource.RLIMIT_NPROC: threads + 16 * MAX_PROCESSES} if threads else {}
        for limit, value in limits.items():
            with contextlib.suppress(ValueError):
                resource.setrlimit(limit, (value, value))
        self._enter()
        faulthandler.enable()
        sys.path.insert(0, str(self._task))
        sys.argv = [self._plan.evaluator]
        # Or else every evaluation would draw the same numbers, and noise would go unnoticed.
        if legacy := sys.modules.get("numpy.random"):
            legacy.seed()

    def _stages(self, program: Path, test: bool) -> Iterator[stages.Outcome]:
        if self._plan.is_script:
            return stages.call_script(self._code, str(program))
        return stages.call_functions(self._code, str(program), self._plan.thresholds, test)


def _settings_in(environment: Mapping[str, str]) -> dict[str, str]:
    return {name: environment[name] for name in environment if name.startswith(("NUMBA", "NPY"))}


def _cause(error: BaseException) -> str:
    if isinstance(error, InputError):
        return f"the evaluator is at fault: {error}"
    return abridge(user_traceback(error), 3000)


def main() -> None:
    inbox, outbox = claim_pipes()
    adopt_orphans()
    try:
        runner = Runner(Plan(**json.loads(inbox.readline())))
    except InputError as error:
        _answer(outbox, {"error": str(error)})
        return
    _answer(outbox, {})
    for line in inbox:
        _answer(outbox, runner.evaluate(**json.loads(line)))


def _answer(outbox: BinaryIO, message: dict[str, Any]) -> None:
    outbox.write(json.dumps(message).encode() + b"\n")
    outbox.flush()


if __name__ == "__main__":
    main()
