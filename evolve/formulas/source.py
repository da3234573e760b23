"""The files that a problem is made of, so that they can be copied, shipped and checked."""

import hashlib
import shutil
import sys
from importlib.machinery import PathFinder
from pathlib import Path

from evolve.config.schema import Config
from evolve_evaluator.errors import InputError


def problem_files(config: Config) -> dict[str, Path]:
    """Each file by the relative name that it has in a copy."""
    if config.problem == "radar":
        return {}
    if config.problem == "table":
        paths = {"data": config.table.file, "test": config.table.test_file}
        return {f"{role}/{Path(path).name}": Path(path) for role, path in paths.items() if path}
    if config.problem_is_file:
        script = Path(config.problem)
        folder, files = script.parent, {script.name: script}
    else:
        folder = Path(config.python_path or ".")
        files = _module_files(config.problem, folder)
    for pattern in config.files:
        if Path(pattern).anchor or ".." in Path(pattern).parts or pattern in ("", "."):
            raise InputError(f"files: {pattern!r} must lie inside {folder}.")
        matches = sorted(path for path in folder.glob(pattern) if path.is_file())
        if not matches:
            raise InputError(f"files: no file in {folder} matches {pattern!r}.")
        files |= {path.relative_to(folder).as_posix(): path for path in matches}
    return files


def main_file(config: Config) -> Path | None:
    """The table, or the file that defines the problem."""
    if config.problem == "table":
        return Path(config.table.file) if config.table.file else None
    if config.problem_is_file:
        return Path(config.problem)
    files = problem_files(config.model_copy(update={"files": ()}))
    return next(reversed(files.values()), None)


def _module_files(name: str, folder: Path) -> dict[str, Path]:
    """A module's source and its packages', found without running any of them."""
    files = {}
    locations, prefix = [*sys.path, str(folder)], ""
    for part in name.split("."):
        spec = PathFinder.find_spec(part, locations)
        if spec is None:
            break
        locations = list(spec.submodule_search_locations or ())
        prefix += f"{part}/" if locations else ""
        if spec.origin:
            files[prefix + Path(spec.origin).name] = Path(spec.origin)
    return files


def relocated(config: Config, folder: Path) -> Config:
    """`config` for the copy of its problem in `folder`."""
    if config.problem == "table":
        copies = {name.partition("/")[0]: str(folder / name) for name in problem_files(config)}
        paths = {"file": copies.get("data"), "test_file": copies.get("test")}
        return config.model_copy(update={"table": config.table.model_copy(update=paths)})
    if config.problem_is_file:
        return config.model_copy(update={"problem": str(folder / Path(config.problem).name)})
    return config.model_copy(update={"python_path": str(folder)})


def copy_problem(config: Config, folder: Path) -> None:
    for name, path in problem_files(config).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if path.resolve() != (folder / name).resolve():
            shutil.copyfile(path, folder / name)


def digest(config: Config) -> str:
    """Changes when any of the problem's files does."""
    total = hashlib.sha256()
    for name, path in sorted(problem_files(config).items()):
        try:
            with path.open("rb") as file:
                total.update(
                    name.encode(errors="replace") + hashlib.file_digest(file, "sha256").digest()
                )
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    return total.hexdigest()
