"""The runner is a process that has the slow imports loaded, and forks for each evaluation.

It takes requests on standard input, one line of JSON each. It is started without the user's
environment, and loads nothing of the task's, so a child that it forks has no secret to find in its
memory. Only the children enter the sandbox, since macOS lets a process enter just one.
"""

import json
import os
import sys
from collections.abc import Container, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from evolve_evaluator.errors import InputError
from evolve_evaluator.files.copies import remove_tree
from evolve_evaluator.files.space import has_room, speaks_of_no_space
from evolve_evaluator.files.text import read_text
from evolve_evaluator.processes.children import claim_pipes
from evolve_evaluator.processes.descendants import adopt_orphans
from evolve_evaluator.program import commands, stages
from evolve_evaluator.program.caches import Caches
from evolve_evaluator.program.encoding import saved_as
from evolve_evaluator.program.forking import Launcher
from evolve_evaluator.program.imports.importer import Importer
from evolve_evaluator.program.imports.kept import Parts
from evolve_evaluator.program.outcome import Outcome
from evolve_evaluator.program.plan import Area, Plan
from evolve_evaluator.program.preloading import Preloader
from evolve_evaluator.program.sandbox import namespaces
from evolve_evaluator.program.spawning import Spawner
from evolve_evaluator.program.watch import Ending
from evolve_evaluator.program.workspace import transfer

if TYPE_CHECKING:
    from evolve_evaluator.program.sandbox.confinement import Sandbox

_OUTPUT = "output"
"""The file that `{output}` stands for has this name in a home."""


class Runner:
    """A Runner builds one program at a time, and evaluates it on any number of cases."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._texts: dict[str, str] = {}
        self._hidden = frozenset(plan.hidden)
        self.disk_was_full = False
        """This is set once a build or an evaluation has ended with no room on the disk."""
        self._has_own_mounts = False
        if plan.confined:
            sys.path[:] = [x for x in sys.path if str(Path(x).resolve()) not in plan.closed_roots]
            self._has_own_mounts = namespaces.isolate_mounts(
                [plan.workspace, *plan.write], plan.disk_mb, writable_proc=plan.gpu
            )
            namespaces.drop_privileges()
        self._sandbox = self._sandbox_for(plan.area)
        spared: set[int] = set()
        self._program = Launcher(plan, plan.area, self._sandbox, spared)
        self._judge = None
        if plan.judge:
            self._judge = Launcher(
                plan, plan.judge_area, self._sandbox_for(plan.judge_area), spared
            )
            self._show_hidden(self._judge, plan.judge_area, "judge-checkpoint")
        if plan.method in ("functions", "script"):
            self._code = compile(read_text(Path(plan.evaluator)), plan.evaluator, "exec")
            stages.provide_evaluation_result()
        launchers = [each for each in (self._program, self._judge) if each]
        self._spawners = {each: Spawner(plan, each) for each in launchers}
        self.caches = Caches(plan, launchers)
        os.environ.update(self._program.cache_variables)  # Numba reads its own as it loads.
        preloader = Preloader(self._own_modules())
        preloader.load(plan.imports)
        self._importer = Importer(Parts(plan, self._program, preloader, self._stages))

    def _sandbox_for(self, area: Area) -> "Sandbox | None":
        if not self._plan.confined:
            return None
        from evolve_evaluator.program.sandbox.confinement import Sandbox

        return Sandbox(self._plan, area)

    def _own_modules(self) -> set[str]:
        """Return the names under which an evaluation could import one of the task's own files."""
        plan = self._plan
        roots = [Path(plan.area.view, root) for root in ("", *plan.import_roots)]
        near = [path for root in (*roots, Path(plan.evaluator).parent) for path in root.iterdir()]
        return {path.stem for path in (*near, *map(Path, plan.places.values()))}

    def notices(self) -> list[str]:
        """Return a sentence for each way in which the sandbox is weaker here than it should be."""
        return list(self._sandbox.weaknesses(self._has_own_mounts)) if self._sandbox else []

    def build(self, texts: dict[str, str]) -> dict[str, Any]:
        """Put a program's files into a fresh view, and run the task's build and check there.

        Every evaluation starts from the state that this leaves. Return any `error`.
        """
        plan, self._texts = self._plan, texts
        for spawner in self._spawners.values():
            spawner.end()  # No program gets a process that another could reach.
        for view in self._program.views:
            view.restore()
        self._importer.note_clean_views()
        for name, place in plan.places.items():
            encoding = saved_as(name, texts[name], plan.encodings)
            transfer.replace_file(Path(place), texts[name].encode(encoding))
        if (plan.build or plan.check) and (error := self._build_and_check()):
            return {"error": error}
        for number, view in enumerate(self._program.views):
            view.checkpoint(Path(plan.workspace, f"checkpoint-{number}"))
        return {}

    def _build_and_check(self) -> str | None:
        plan = self._plan
        cases = self._show_cases(plan.training_cases, plan.area)
        for key, command in (("build", plan.build), ("check", plan.check)):
            if command:
                ending = self._program.shell(command)
                self.disk_was_full |= not has_room(plan.workspace)
                self._clear_shared_memory()
                if error := commands.failure(key, ending):
                    return error
        for name in cases:
            transfer.clear_place(Path(plan.area.view), name)
        return None

    def _show_cases(self, names: Iterable[str], area: Area) -> list[str]:
        """Copy cases into an area's view, and return those that were not linked there already."""
        return self._copy_in(names, area, self._hidden if area == self._plan.area else ())

    def _copy_in(self, names: Iterable[str], area: Area, left_out: Container[str]) -> list[str]:
        plan = self._plan
        copied = [name for name in names if not any(map(Path(name).is_relative_to, plan.linked))]
        for name in copied:
            transfer.copy_in(Path(plan.folder), Path(area.view), name, left_out)
        return copied

    def _show_hidden(self, launcher: Launcher, area: Area, store: str) -> None:
        """Put the hidden files into an area's view, where they stay until it is restored.

        A checkpoint holds them, so they are not copied for each case, nor count as written.
        """
        if self._hidden:
            self._copy_in(self._plan.hidden, area, left_out=())
            launcher.views[0].checkpoint(Path(self._plan.workspace, store))

    def fill_caches(self, with_case: str | None) -> dict[str, Any]:
        """Evaluate the start, which was built last, and keep the caches that it leaves if it works.

        The next request must be a build.
        """
        answer = self.evaluate(with_case, test=False, saves_caches=True)
        if not answer.get("error"):
            self.caches.use_saved()
            self._importer.forget()
        return answer

    def evaluate(self, case: str | None, test: bool, saves_caches: bool = False) -> dict[str, Any]:
        """Evaluate the program that was last built, and undo all that the evaluation wrote.

        `case` is a path in the task's folder or, for a pickled function, a pickled object. After a
        `test` the hidden files are still in the view, so the next request must be a build.
        """
        plan = self._plan
        self._importer.prepare()
        try:
            if test:
                self._show_hidden(self._program, plan.area, "test-checkpoint")
            if case and plan.method != "pickled":
                self._show_cases([case], plan.area)
            if plan.command:
                return self._run_command(plan.command, case or "")
            ending = self._importer.call(
                self._texts if plan.method == "pickled" else {}, case, test
            )
        finally:
            self.disk_was_full |= not has_room(plan.workspace)
            self._clear_shared_memory()
            self.caches.look()
            if saves_caches:
                self.caches.save()
            for view in self._program.views:
                view.rollback()
        imported = ending.report.pop("imported", None)
        if isinstance(imported, list) and not test:
            self._importer.preload([*map(str, imported)])
        answer = ending.report | {"output": ending.output, "measured": ending.measured}
        return answer | {"error": ending.cause} if ending.cause else answer

    def _stages(self, texts: dict[str, str], case: str | None, test: bool) -> Iterator[Outcome]:
        plan = self._plan
        if plan.method == "pickled":
            return stages.call_pickled(plan, texts, case)
        if plan.method == "script":
            return stages.call_script(self._code, plan)
        case_path = case and str(Path(plan.area.view, case))
        return stages.call_functions(self._code, plan, case_path, test)

    def _run_command(self, command: str, case: str) -> dict[str, Any]:
        """Run the task's command, and read its score or have the judge give one."""
        ending = self._spawners[self._program].shell(_filled(command, case, self._plan.area))
        if error := commands.failure("command", ending, with_output=not self._judge):
            outcome = Outcome(layer=3, error=error)
        elif self._judge:
            outcome = self._judge_output(self._judge, ending, case)
        else:
            outcome = commands.outcome_of("command", ending, self._plan)
        return vars(outcome) | {"measured": ending.measured}

    def _judge_output(self, judge: Launcher, ending: Ending, case: str) -> Outcome:
        """Have the judge score what the command printed, or wrote to its own `{output}`."""
        plan = self._plan
        for view in judge.views:
            view.rollback()
        output = Path(plan.judge_area.home, _OUTPUT)
        if "{output}" not in str(plan.command):
            output.write_bytes(ending.channel)
        elif not transfer.copy_out(Path(plan.area.home, _OUTPUT), output):
            return Outcome(layer=3, error="the command wrote no file at {output}")
        self._clear_shared_memory()
        self._show_cases([case] if case else [], plan.judge_area)
        command = _filled(str(plan.judge), case, plan.judge_area)
        verdict = self._spawners[judge].shell(command, stdin=output)
        if error := commands.failure("judge", verdict):
            return Outcome(layer=3, error=error)
        return commands.outcome_of("judge", verdict, plan)

    def _clear_shared_memory(self) -> None:
        """Remove what a child has left in shared memory, if that is private to this runner."""
        if not self._has_own_mounts:
            return
        for path in namespaces.SHARED_MEMORY.iterdir():
            if path.is_dir() and not path.is_symlink():
                remove_tree(path)
            else:
                path.unlink()


def _filled(command: str, case: str, area: Area) -> str:
    return commands.filled(command, case=f"{area.view}/{case}", output=f"{area.home}/{_OUTPUT}")


def main() -> None:
    """Read the plan from standard input, then answer each request to build or to evaluate."""
    inbox, outbox = claim_pipes()
    adopt_orphans()
    try:
        _serve(inbox, outbox)
    except OSError as error:
        if not speaks_of_no_space(str(error)):
            raise
        _answer(outbox, {"error": str(error), "disk_was_full": True})


def _serve(inbox: BinaryIO, outbox: BinaryIO) -> None:
    fields = json.loads(inbox.readline())
    areas = {name: Area(*fields[name]) for name in ("area", "judge_area")}
    try:
        runner = Runner(Plan(**fields | areas))
    except InputError as error:
        _answer(outbox, {"error": str(error)})
        return
    _answer(outbox, {"notices": runner.notices()})
    for request in map(json.loads, inbox):
        answer = _handle(runner, request)
        news = {"disk_was_full": runner.disk_was_full, "found_cache": runner.caches.take_news()}
        _answer(outbox, answer | news)


def _handle(runner: Runner, request: dict[str, Any]) -> dict[str, Any]:
    if "texts" in request:
        return runner.build(**request)
    if "with_case" in request:
        return runner.fill_caches(**request)
    return runner.evaluate(**request)


def _answer(outbox: BinaryIO, message: dict[str, Any]) -> None:
    outbox.write(json.dumps(message).encode() + b"\n")
    outbox.flush()


if __name__ == "__main__":
    main()
