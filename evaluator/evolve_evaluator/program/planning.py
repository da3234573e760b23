"""This module works out the runner's plan and environment for a task."""

import ast
import os
import re
import site
import sys
from collections.abc import Iterable
from pathlib import Path

import evolve_evaluator
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import read_text
from evolve_evaluator.processes.children import OWN_PYTHONPATH
from evolve_evaluator.program import secrecy
from evolve_evaluator.program.plan import Method, Plan
from evolve_evaluator.program.sandbox import gpus
from evolve_evaluator.program.sandbox.readable import private_paths
from evolve_evaluator.program.settings import SandboxSettings
from evolve_evaluator.program.syntax import opening_imports, parse_python
from evolve_evaluator.program.task import Task
from evolve_evaluator.program.workspace.layout import Workspace

_KEPT_VARIABLES = re.compile(r"PATH|LANG|LC_\w+|TZ|(DY)?LD_LIBRARY_PATH|CC|CXX|\w+_NUM_THREADS")
"""An evaluation in the sandbox keeps these environment variables."""
_FILE_ENDING = re.compile(r"\.[A-Za-z]\w+")
_MOST_CASES_SHOWN = 2000
_MOST_BYTES_SHOWN = 100_000_000


def plan_for(
    task: Task, evaluator: ast.Module, space: Workspace, sandbox: SandboxSettings, timeout: float
) -> Plan:
    """Return the plan by which a runner evaluates a task's programs in that workspace."""
    settings = task.settings
    private = []
    if sandbox.enabled:
        private = [*private_paths(task.folder), *secrecy.closed_paths(task, space.top.parent)]
    roots = _import_roots(task) if settings.keeps_names else []
    closed_roots = _roots_with_held_out_data(task)
    return Plan(
        method=_method(task, evaluator),
        evaluator=str(space.evaluator),
        takes_dict=bool(task.function and task.function.takes_dict),
        imports=opening_imports(evaluator),
        build=settings.build,
        check=settings.check,
        command=settings.command,
        judge=settings.judge,
        places={name: str(path) for name, path in space.places.items()},
        encodings=dict(task.encodings),
        import_roots=list(dict.fromkeys([*roots, *closed_roots])),
        folder=str(task.folder),
        training_cases=_shown_to_the_check(task),
        hidden=list(task.hidden),
        closed_roots=[str((task.original_folder or task.folder) / root) for root in closed_roots],
        linked=[path.relative_to(task.folder).as_posix() for path in space.linked],
        thresholds=list(settings.thresholds) if settings.stages else None,
        needs_score=not settings.objectives,
        unscored_metrics=list(settings.unscored_metrics),
        timeout=timeout,
        workspace=str(space.top),
        area=space.area,
        judge_area=space.judge_area,
        view_snapshot=str(space.view_snapshot),
        home_snapshot=str(space.home_snapshot),
        private=list(map(str, private)),
        confined=sandbox.enabled,
        read=[*sandbox.read, *map(str, space.originals)],
        write=list(sandbox.write),
        network=sandbox.network,
        gpu=sandbox.gpu,
        disk_mb=sandbox.disk_mb,
    )


def _method(task: Task, evaluator: ast.Module) -> Method:
    if task.function:
        return "pickled"
    if task.settings.command:
        return "command"
    if not _is_script(evaluator):
        return "functions"
    if task.settings.has_cases:
        raise InputError(
            f"{task.settings.evaluator} is a script, which takes no case. Give it a function "
            "evaluate(program_path, case), or drop the cases."
        )
    return "script"


def _shown_to_the_check(task: Task) -> list[str]:
    """Return the training cases for a build or a check to read, unless there are too many."""
    names = [case.name for case in task.cases.training if not case.pickled]
    size = sum((task.folder / name).stat().st_size for name in names)
    return names if len(names) <= _MOST_CASES_SHOWN and size <= _MOST_BYTES_SHOWN else []


def _import_roots(task: Task) -> list[str]:
    """Return the folders of the task from which Python could import the program's modules.

    A library is often installed too. Its tests would then pass on that copy, whatever a candidate
    had changed, unless the view's copy comes first.
    """
    modules = [task.folder / name for name in task.paths if name.endswith(".py")]
    on_path = [Path(entry).resolve() for entry in sys.path if entry]
    roots = [root for root in on_path if any(root in module.parents for module in modules)]
    for module in modules:
        roots.append(next(each for each in module.parents if not (each / "__init__.py").exists()))
    inside = [root for root in dict.fromkeys(roots) if root.is_relative_to(task.folder)]
    return [root.relative_to(task.folder).as_posix() for root in inside]


def _roots_with_held_out_data(task: Task) -> list[str]:
    """Return the folders of the task that are on Python's path, and hold held-out data.

    The sandbox would open each package there whole, such as `tests` with its answers.
    """
    folder = task.original_folder or task.folder
    above = {parent for name in task.held_out_paths() for parent in (folder / name).parents}
    on_path = [Path(entry).resolve() for entry in sys.path if entry]
    roots = [root for root in on_path if root in above and root.is_relative_to(folder)]
    return [root.relative_to(folder).as_posix() for root in roots]


def make_writable_paths(paths: Iterable[str]) -> None:
    """Make the missing paths of `sandbox.write`, since only what exists can be opened.

    A name with an ending such as `.csv` becomes an empty file, and any other a folder.
    """
    listed = set(map(Path, paths))
    for path in listed:
        if os.path.lexists(path) or not listed.isdisjoint(path.parents):
            continue
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            holds_others = any(path in each.parents for each in listed)
            if _FILE_ENDING.fullmatch(path.suffix) and not holds_others:
                path.touch()
            else:
                path.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(
                f"sandbox.write lists {path}, which cannot be made: {error.strerror}. "
                "Make it yourself, or list another path."
            ) from None


def parsed_evaluator(task: Task) -> ast.Module:
    """Return the syntax tree of a task's evaluator, which is empty if it has no such file."""
    if not task.settings.evaluator:
        return ast.Module([], [])
    path = Path(task.settings.evaluator)
    try:
        return parse_python(read_text(path))
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}.") from None


def names_in(tree: ast.Module) -> set[str]:
    """Return the name of every function, variable and import that a module may define."""
    nodes = list(ast.walk(tree))
    fields = (getattr(node, key, None) for node in nodes for key in ("name", "asname", "id"))
    return {name for name in fields if isinstance(name, str)}


def _is_script(tree: ast.Module) -> bool:
    """Return whether an evaluator is a script, which takes the argument `results_dir`."""
    nodes = list(ast.walk(tree))
    if any(isinstance(node, ast.Constant) and node.value == "--results_dir" for node in nodes):
        functions = [n for n in tree.body if isinstance(n, ast.FunctionDef | ast.AsyncFunctionDef)]
        return not any(f.name == "evaluate_stage1" for f in functions)
    names = names_in(tree)
    return "results_dir" in names and not names & {"evaluate", "evaluate_stage1"}


def environment(sandbox: SandboxSettings, home: Path, tools: Path) -> dict[str, str]:
    """Return the environment variables for the runner process.

    If the sandbox is on, only a few of this process's variables are passed on: harmless ones such
    as PATH, and those that `sandbox.env` names. PATH begins with this Python, and then `tools`.
    """
    kept = {name: value for name, value in os.environ.items() if _is_passed_on(name, sandbox)}
    paths = [os.environ.get(OWN_PYTHONPATH), str(Path(evolve_evaluator.__path__[0]).parent)]
    first = [str(Path(sys.executable).parent), str(tools)]
    if sandbox.enabled:
        kept["HOME"] = str(home)
    return kept | {
        "TMPDIR": str(home),
        "PATH": os.pathsep.join([*first, kept.get("PATH", os.defpath)]),
        "PYTHONPATH": os.pathsep.join(filter(None, paths)),
        "PYTHONUSERBASE": site.getuserbase(),
        "PYTHONHASHSEED": "0",
        "PYTHONDONTWRITEBYTECODE": "1",
    }


def _is_passed_on(variable: str, sandbox: SandboxSettings) -> bool:
    if not sandbox.enabled or variable in sandbox.env or _KEPT_VARIABLES.fullmatch(variable):
        return True
    return sandbox.gpu and bool(gpus.VARIABLES.fullmatch(variable))
