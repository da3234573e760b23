"""This module lists where a task's cases and hidden files lie, and says which are left open."""

from pathlib import Path

from evolve_evaluator.program.settings import SandboxSettings
from evolve_evaluator.program.task import Task

_RUNS = "runs"


def closed_paths(task: Task, scratch: Path) -> list[Path]:
    """Return the paths that the sandbox must close, even where it opens the system's folders.

    `scratch` is the worker's temporary folder.
    """
    return [*_real_paths(task, [*task.cases.paths(), *task.hidden]), *_copies(task, scratch)]


def notices(task: Task, sandbox: SandboxSettings, scratch: Path) -> list[str]:
    """Return a sentence if the user's own settings let a program get at held-out data."""
    if not (held_out := task.held_out_paths()):
        return []
    if not sandbox.enabled:
        return [
            f"Without the sandbox, programs can read held-out data such as {held_out[0]}, and a "
            "score on it may be a cheat."
        ]
    own, copies = _real_paths(task, held_out), _copies(task, scratch)
    for key, opened in (("read", sandbox.read), ("write", sandbox.write)):
        for path in (Path(each).resolve() for each in opened):
            below = [place for place in (*own, *copies) if place.is_relative_to(path)]
            if reached := below or [place for place in own if path.is_relative_to(place)]:
                return [
                    f"sandbox.{key} lists {path}, so programs can read held-out data in "
                    f"{reached[0]}. To keep it hidden, list only what they need."
                ]
    if sandbox.write:
        return [
            f"A program that is run on held-out data can leave it in {sandbox.write[0]} "
            "(sandbox.write), where later programs can read it."
        ]
    return []


def _real_paths(task: Task, names: list[str]) -> list[Path]:
    """Return where these paths of the task really lie, in its folder and in the original one."""
    folders = filter(None, (task.folder, task.original_folder))
    return [(folder / name).resolve() for folder in folders for name in names]


def _copies(task: Task, scratch: Path) -> list[Path]:
    """Return the folders that hold copies of held-out data: the workers' own, and the runs."""
    if not task.held_out_paths():
        return []
    folder = task.original_folder or task.folder
    earlier = [above / _RUNS for above in (folder, *folder.parents) if (above / _RUNS).is_dir()]
    return [path.resolve() for path in (scratch.parent, Path(_RUNS), *earlier)]
