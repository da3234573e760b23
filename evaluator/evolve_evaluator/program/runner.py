"""The runner is a process that has the slow imports loaded, and forks for each evaluation.

It takes requests on standard input, one line of JSON each. It is started without the user's
environment, and loads nothing of the task's, so a child that it forks has no secret to find in its
memory. Only the children enter the sandbox, since macOS lets a process enter just one.
"""

import contextlib
import faulthandler
import json
import os
import resource
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, NoReturn

from evolve_evaluator.errors import InputError
from evolve_evaluator.files.copies import remove_tree
from evolve_evaluator.files.text import abridge, read_text
from evolve_evaluator.processes.children import claim_pipes
from evolve_evaluator.processes.descendants import adopt_orphans
from evolve_evaluator.program import stages
from evolve_evaluator.program.encoding import encoding_of
from evolve_evaluator.program.meter import wait_for_meter
from evolve_evaluator.program.plan import Plan
from evolve_evaluator.program.preloading import Preloader
from evolve_evaluator.program.sandbox import namespaces
from evolve_evaluator.program.watch import MAX_PROCESSES, Limits, Watch, count_threads
from evolve_evaluator.program.workspace.view import View
from evolve_evaluator.tracebacks import user_traceback

if TYPE_CHECKING:
    from evolve_evaluator.program.sandbox.confinement import Sandbox

_CLOSE_DESCRIPTORS_BELOW = 256
_THREADS_PER_PROCESS = 16
_MAX_TRACEBACK_CHARACTERS = 3000


class Runner:
    """A Runner evaluates each program in a forked child, which it watches and clears up after."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._views = [View(Path(copy), Path(view)) for view, copy in plan.snapshots.items()]
        self._program = Path(plan.candidate)
        self._code = compile(read_text(Path(plan.evaluator)), plan.evaluator, "exec")
        self._initial_variables = _numeric_variables(os.environ)
        self._has_own_mounts = False
        self._sandbox = self._prepare_sandbox() if plan.confined else None
        shadowed = {path.stem for path in (self._program, *Path(plan.view).iterdir())}
        is_readable = self._sandbox.covers if self._sandbox else lambda _: True
        self._preloader = Preloader(shadowed, is_readable)
        stages.provide_evaluation_result()
        self._preloader.load(plan.imports)

    def _prepare_sandbox(self) -> "Sandbox":
        """Give up this process's mounts and privileges, and return the sandbox for its children."""
        plan = self._plan
        self._has_own_mounts = namespaces.isolate_mounts(
            [plan.workspace, *plan.write], plan.disk_mb, writable_proc=plan.gpu
        )
        namespaces.drop_privileges()
        from evolve_evaluator.program.sandbox.confinement import Sandbox

        return Sandbox(plan)

    def notices(self) -> list[str]:
        """Return a sentence for each way in which the sandbox is weaker here than it should be."""
        return list(self._sandbox.weaknesses(self._has_own_mounts)) if self._sandbox else []

    def evaluate(self, text: str, test: bool) -> dict[str, Any]:
        """Evaluate a program in a forked child, and return its last report with its output."""
        self._program.write_bytes(text.encode(encoding_of(text, self._program.suffix)))
        reports, to_reports = os.pipe()
        output, to_output = os.pipe()
        if not (child := os.fork()):
            self._run_child(test, to_reports, to_output)
        os.close(to_reports)
        os.close(to_output)
        limits = Limits(self._plan.timeout, self._plan.disk_mb)
        try:
            result = Watch(child, reports, output, self._views, limits).result()
        finally:
            self._clear_workdir()
        imported = result.pop("imported", None)
        self._preloader.load(map(str, imported) if isinstance(imported, list) else [])
        return result

    def _clear_workdir(self) -> None:
        """Undo what an evaluation did to its folders and to private shared memory."""
        # The sandbox does not govern modes, so a program could have closed the way to the view.
        for folder in reversed(Path(self._plan.view).parents):
            if folder.is_relative_to(self._plan.workspace) and not folder.is_symlink():
                folder.chmod(0o700)
        for view in self._views:
            view.restore()
        if not self._has_own_mounts:
            return
        for path in namespaces.SHARED_MEMORY.iterdir():
            if path.is_dir() and not path.is_symlink():
                remove_tree(path)
            else:
                path.unlink()

    def _run_child(self, test: bool, reports: int, output: int) -> NoReturn:
        """Go through the stages in the forked child, write each outcome to `reports`, and exit."""
        # The program may replace anything in `os`, `json` or `builtins`, so these are taken now.
        getpid, write, leave, encode = os.getpid, os.write, os._exit, json.JSONEncoder().encode
        pid = getpid()
        outcome = stages.Outcome()
        loaded = len(sys.modules)

        def report() -> None:
            # The program may have forked, and its copies come back here too.
            if getpid() == pid:
                for stream in (sys.stdout, sys.stderr):
                    with contextlib.suppress(Exception):
                        stream.flush()
                imported = list(sys.modules)[loaded:] if len(sys.modules) > loaded + 1 else []
                if imported and _numeric_variables(os.environ) != self._initial_variables:
                    # These modules must load after the variables are set, so not in the runner.
                    imported = []
                line = encode(outcome.__dict__ | {"imported": imported}).encode() + b"\n"
                while line:
                    line = line[write(reports, line) :]

        try:
            try:
                self._isolate_child(reports, output)
                wait_for_meter()
                for outcome in self._stages(test):  # noqa: B007
                    report()
            except BaseException as error:
                outcome.error = _describe_error(error)
                outcome.done = True
                report()
        finally:
            leave(0)

    def _isolate_child(self, reports: int, output: int) -> None:
        """Give the forked child its own session, output, folder, limits and sandbox."""
        os.setsid()
        threads = count_threads()
        os.dup2(output, 1)
        os.dup2(output, 2)
        os.closerange(3, reports)
        os.closerange(reports + 1, _CLOSE_DESCRIPTORS_BELOW)
        os.chdir(self._plan.view)
        size = self._plan.disk_mb * 10**6
        limits = {resource.RLIMIT_FSIZE: size, resource.RLIMIT_CORE: 0}
        if threads:
            # This second guard catches processes that leave the group. The system counts all of
            # the user's threads against it.
            limits[resource.RLIMIT_NPROC] = threads + _THREADS_PER_PROCESS * MAX_PROCESSES
        for limit, value in limits.items():
            with contextlib.suppress(ValueError):
                resource.setrlimit(limit, (value, value))
        if self._sandbox:
            self._sandbox.enter()
        faulthandler.enable()
        sys.path.insert(0, str(Path(self._plan.evaluator).parent))
        sys.argv = [self._plan.evaluator]
        # Without a new seed, every evaluation would draw the same numbers and hide its noise.
        if legacy := sys.modules.get("numpy.random"):
            legacy.seed()

    def _stages(self, test: bool) -> Iterator[stages.Outcome]:
        plan = self._plan
        if plan.is_script:
            results = Path(plan.home) / ".evaluation_results"
            return stages.call_script(self._code, plan, results)
        return stages.call_functions(self._code, plan, test)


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
    _answer(outbox, {"notices": runner.notices()})
    for line in inbox:
        _answer(outbox, runner.evaluate(**json.loads(line)))


def _answer(outbox: BinaryIO, message: dict[str, Any]) -> None:
    outbox.write(json.dumps(message).encode() + b"\n")
    outbox.flush()


if __name__ == "__main__":
    main()
