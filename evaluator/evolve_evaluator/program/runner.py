"""The runner is a process that has the slow imports loaded, and forks for each evaluation.

It takes requests on standard input, one line of JSON each. It is started without the user's
environment, and is in the sandbox before it loads anything that a task names. So a child that it
forks has no secret to find in its memory.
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
from evolve_evaluator.program.meter import wait_for_meter
from evolve_evaluator.program.plan import NO_SANDBOX, Plan
from evolve_evaluator.program.watch import MAX_PROCESSES, Limits, Watch, count_threads
from evolve_evaluator.tracebacks import user_traceback

_PRELOADABLE = frozenset(
    ["numpy", "scipy", "numba", "pandas", "sklearn", "sympy", "networkx", "openevolve", "shinka"]
)
"""These packages are slow to import and safe to fork, so the runner may load them ahead.

It may load the standard library ahead too.
"""
_NEVER_PRELOADED = frozenset(
    ["antigravity", "this", "idlelib", "turtledemo", "test", "tests", "__main__"]
)
"""These are never loaded ahead, since importing them has side effects, or may have."""
_CLOSE_DESCRIPTORS_BELOW = 256
_THREADS_PER_PROCESS = 16
_MAX_TRACEBACK_CHARACTERS = 3000


class Runner:
    """A Runner evaluates each program in a forked child, which it watches and clears up after."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._scratch = Path(plan.workspace) / "home"
        self._task = Path(plan.evaluator).parent
        self._code = compile(read_text(Path(plan.evaluator)), plan.evaluator, "exec")
        self._shadowed = {path.stem for path in self._task.iterdir()}
        self._owns_shared_memory = False
        self._initial_variables = _numeric_variables(os.environ)
        self._tried: set[str] = set()
        self._enter_child_sandbox = self._confine() if plan.confined else lambda: None
        stages.provide_evaluation_result()
        self._preload(plan.imports)

    def _confine(self) -> Callable[[], None]:
        """Put the runner in the sandbox, and return a function that confines a child further.

        A child that has called the function cannot reach the runner. Within the workspace, it can
        write only to the scratch folder.
        """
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
        """Evaluate a program in a forked child, and return its last report with its output."""
        program = self._prepare_workdir(text)
        reports, to_reports = os.pipe()
        output, to_output = os.pipe()
        if not (child := os.fork()):
            self._run_child(program, test, to_reports, to_output)
        os.close(to_reports)
        os.close(to_output)
        limits = Limits(self._plan.timeout, self._plan.disk_mb)
        try:
            result = Watch(child, reports, output, self._scratch, limits).result()
        finally:
            self._clear_workdir()
        imported = result.pop("imported", None)
        self._preload([str(name) for name in imported] if isinstance(imported, list) else [])
        return result

    def _preload(self, imports: list[str]) -> None:
        """Import those of the modules that are safe to load ahead, so that no evaluation has to."""
        for name in imports:
            top = name.partition(".")[0]
            wanted = top in _PRELOADABLE or top in sys.stdlib_module_names
            unsafe = top in self._shadowed or not _NEVER_PRELOADED.isdisjoint(name.split("."))
            if wanted and not unsafe and name not in self._tried:
                self._tried.add(name)
                with contextlib.suppress(Exception, SystemExit):
                    importlib.import_module(name)
        # A garbage collection in the child would touch, and so copy, every page of this process.
        gc.freeze()

    def _prepare_workdir(self, text: str) -> Path:
        """Fill the scratch folder with the program and links to the task's files.

        Return the program's path.
        """
        self._scratch.mkdir(exist_ok=True)
        program = self._scratch / f"candidate_program{self._plan.suffix}"
        program.write_text(text, encoding="utf-8")
        for path in self._task.iterdir():
            with contextlib.suppress(FileExistsError):
                (self._scratch / path.name).symlink_to(path)
        return program

    def _clear_workdir(self) -> None:
        """Remove what an evaluation left in the scratch folder and in private shared memory."""
        remove_tree(self._scratch)
        if not self._owns_shared_memory:
            return
        for path in namespaces.SHARED_MEMORY.iterdir():
            if path.is_dir() and not path.is_symlink():
                remove_tree(path)
            else:
                path.unlink()

    def _run_child(self, program: Path, test: bool, reports: int, output: int) -> NoReturn:
        """Go through the stages in the forked child, write each outcome to `reports`, and exit."""
        pid = os.getpid()
        outcome = stages.Outcome()
        loaded = len(sys.modules)

        def report() -> None:
            # The program may have forked, and its copies come back here too.
            if os.getpid() == pid:
                for stream in (sys.stdout, sys.stderr):
                    with contextlib.suppress(Exception):
                        stream.flush()
                imported = list(sys.modules)[loaded:] if len(sys.modules) > loaded + 1 else []
                if imported and _numeric_variables(os.environ) != self._initial_variables:
                    # These modules must load after the variables are set, so not in the runner.
                    imported = []
                line = json.dumps(vars(outcome) | {"imported": imported}) + "\n"
                with open(reports, "wb", closefd=False) as pipe:
                    pipe.write(line.encode())

        try:
            try:
                self._isolate_child(reports, output)
                wait_for_meter()
                for outcome in self._stages(program, test):  # noqa: B007
                    report()
            except BaseException as error:
                outcome.error = _describe_error(error)
                outcome.done = True
                report()
        finally:
            os._exit(0)

    def _isolate_child(self, reports: int, output: int) -> None:
        """Give the forked child its own session, output, folder, limits and sandbox."""
        os.setsid()
        threads = count_threads()
        os.dup2(output, 1)
        os.dup2(output, 2)
        os.closerange(3, reports)
        os.closerange(reports + 1, _CLOSE_DESCRIPTORS_BELOW)
        os.chdir(self._scratch)
        size = self._plan.disk_mb * 10**6
        limits = {resource.RLIMIT_FSIZE: size, resource.RLIMIT_CORE: 0}
        if threads:
            # This second guard catches processes that leave the group. The system counts all of
            # the user's threads against it.
            limits[resource.RLIMIT_NPROC] = threads + _THREADS_PER_PROCESS * MAX_PROCESSES
        for limit, value in limits.items():
            with contextlib.suppress(ValueError):
                resource.setrlimit(limit, (value, value))
        self._enter_child_sandbox()
        faulthandler.enable()
        sys.path.insert(0, str(self._task))
        sys.argv = [self._plan.evaluator]
        # Without a new seed, every evaluation would draw the same numbers and hide its noise.
        if legacy := sys.modules.get("numpy.random"):
            legacy.seed()

    def _stages(self, program: Path, test: bool) -> Iterator[stages.Outcome]:
        if self._plan.is_script:
            return stages.call_script(self._code, str(program), self._plan)
        return stages.call_functions(self._code, str(program), self._plan, test)


def _numeric_variables(environment: Mapping[str, str]) -> dict[str, str]:
    """Return the environment variables that Numba and NumPy read as they load."""
    return {name: environment[name] for name in environment if name.startswith(("NUMBA", "NPY"))}


def _describe_error(error: BaseException) -> str:
    """Return the message for an error that ended an evaluation.

    An `InputError` is reported as the evaluator's fault. Any other error is reported as a traceback
    of the user's code.
    """
    if isinstance(error, InputError):
        return f"the evaluator is at fault: {error}"
    return abridge(user_traceback(error), _MAX_TRACEBACK_CHARACTERS)


def main() -> None:
    """Read the plan from standard input, then answer each request to evaluate a program."""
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
