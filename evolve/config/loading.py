"""This module builds a `Config` from a file and overrides, and explains any mistake in them."""

import enum
import logging
import os
import tomllib
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError

from evolve.config.schema import FUNCTION, PROGRAM, Config, is_python_file
from evolve.config.shipped import shipped_folder
from evolve.config.task_flags import TaskFlags
from evolve.config.tasks import YAML_SUFFIXES, task_defaults
from evolve_evaluator.errors import FormulaError, InputError, suggestion
from evolve_evaluator.files.text import read_text, shorten
from evolve_evaluator.formula import parse
from evolve_evaluator.program.finding import holds_a_task, looks_like_a_task

log = logging.getLogger(__name__)

_NO_FLAGS = TaskFlags()


def load_config(source: str | os.PathLike[str] | None, flags: TaskFlags = _NO_FLAGS) -> Config:
    """Read a config from a TOML file, a shipped config's name, a task's folder or its YAML file.

    `source` may be None if the `flags` describe a task. With neither, the config is that of the
    radar problem.
    """
    if source is None and flags:
        path = flags.folder()
    elif source and flags and Path(source).is_dir() and not Path(source, "config.toml").exists():
        path = Path(source)
    else:
        path = _find_config(Path("radar" if source is None else source))
    by_default = source is None and not flags
    if by_default and (Path("config.toml").is_file() or looks_like_a_task(Path())):
        log.warning(
            "This is the radar problem. For the one in this folder, add a dot: evolve run ."
        )
    is_yaml = path.suffix.lower() in YAML_SUFFIXES and path.is_file()
    is_task = is_yaml or path.is_dir()
    folder = path.resolve() if path.is_dir() else path.resolve().parent
    data = {} if is_task else _read_toml(path)
    config = validate({"python_path": str(folder), **data}, str(path))
    if not (is_task or flags or _configures_a_task(path, data)):
        return _resolve_paths(config, folder)
    if "problem" in data:
        if not flags:
            raise InputError(f"{path} has both a problem and a [program]. Keep one of them.")
        config = config.model_copy(update={"seeds": ()})  # They are that problem's formulas.
    folder_of_task = (folder / Path(config.program.folder or "").expanduser()).resolve()
    if not folder_of_task.is_dir():
        raise InputError(f"{path}: program.folder, {folder_of_task}, is not a folder.")
    program = config.program.model_copy(update={"folder": str(folder_of_task)})
    config = config.model_copy(update={"problem": PROGRAM, "program": program})
    config = _resolve_paths(config, folder)
    named = flags.settings(folder_of_task)
    given = config.program.model_dump() | named
    defaults = task_defaults(folder_of_task, given, path if is_yaml else None)
    unset = {key: value for key, value in defaults.items() if not _has_key(data, key)}
    flagged = {f"program.{key}": value for key, value in named.items()}
    return with_overrides(config, unset | flagged, f"The task in {folder}")


def _configures_a_task(path: Path, data: Mapping[str, Any]) -> bool:
    """Return whether a TOML config is for a program: it says so, or it lies in a task's folder."""
    if "program" in data:
        return True
    is_for_formulas = any(key in data for key in ("problem", "radar", "table", "cascade"))
    return path.name == "config.toml" and not is_for_formulas and holds_a_task(path.parent)


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        if path.suffix.lower() == ".py":
            raise InputError(
                f"{path} is no config. For a program, give its folder, or --program FILE "
                "--evaluator FILE. For a formula's problem, `evolve init` writes a config."
            ) from None
        hint = " Write a Windows path with / or in 'single quotes'." if "\\" in text else ""
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None


def _has_key(data: Mapping[str, Any], key: str) -> bool:
    """Return whether the TOML data sets a dotted key."""
    section, _, name = key.rpartition(".")
    return name in (data.get(section, {}) if section else data)


def with_overrides(config: Config, settings: Mapping[str, Any], where: str = "Settings") -> Config:
    """Return `config` with some values replaced, each named by its dotted key.

    New relative paths start from the working directory. `where` opens any error message.
    """
    data = config.model_dump(mode="json")
    for key, value in settings.items():
        _assign(data, key, value)
    changed = validate(data, where)
    if changed.program.is_complete and changed.problem not in (PROGRAM, FUNCTION):
        # The seeds so far are formulas.
        seeds = changed.seeds if "seeds" in settings else ()
        program = changed.program.model_copy(update={"folder": changed.program.folder or "."})
        changed = changed.model_copy(
            update={"problem": PROGRAM, "seeds": seeds, "program": program}
        )
    return _resolve_paths(changed, Path.cwd(), config)


def parse_assignments(assignments: Sequence[str]) -> dict[str, Any]:
    """Parse `KEY=VALUE` texts, reading each value as TOML if it can be, and else as a string."""
    settings = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise InputError("--set takes KEY=VALUE, as in --set search.islands=8.")
        try:
            settings[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            settings[key] = text
    return settings


def validate(data: Mapping[str, Any], where: str) -> Config:
    """Build a `Config` from nested data, or raise an `InputError` that opens with `where`."""
    try:
        return Config.model_validate(_as_toml_value(data))
    except ValidationError as error:
        fault = error.errors()[0]
    key = ".".join(map(str, fault["loc"]))
    if fault["type"] == "extra_forbidden":
        raise InputError(f"{where}: unknown key {key}; {_suggest_key(fault['loc'])}")
    cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "should")
    cause = cause.replace("a valid tuple", "a list").replace("a valid dictionary", "a table")
    # A table is not echoed: it may hold a key that was pasted in by mistake.
    plain = isinstance(fault["input"], str | int | float) and "key" not in key and "url" not in key
    given = f" = {shorten(repr(fault['input']), 60)}" if plain else ""
    raise InputError(f"{where}: {key}{given}: {cause}.")


def _as_toml_value(value: Any) -> Any:
    """Convert paths, enum members and NumPy values to what TOML would have given."""
    if isinstance(value, Mapping):
        return {_as_toml_value(key): _as_toml_value(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_as_toml_value(each) for each in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, enum.Enum):
        return value.value
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _find_config(source: Path) -> Path:
    """Return the file or the task's folder that a path, or a shipped config's name, stands for."""
    if source.is_file():
        return source
    if (source / "config.toml").is_file():
        return source / "config.toml"
    if source.is_dir() and looks_like_a_task(source):
        return source
    named = {path.stem: path for path in sorted(shipped_folder("configs").glob("*.toml"))}
    if (name := str(source).removesuffix(".toml")) in named:
        return named[name]
    if source.is_dir():
        raise InputError(
            f"{source} holds no config.toml, and no initial_program.* with an evaluator.py. "
            "`evolve init` writes examples."
        )
    raise InputError(f"No config {source}. Give a TOML file, or one of {', '.join(named)}.")


def _assign(data: Any, key: str, value: Any) -> None:
    """Set a dotted key in nested data, where a number in the key indexes a list."""
    *sections, last = key.split(".")
    try:
        for name in sections:
            data = data[int(name)] if isinstance(data, list) else data.setdefault(name, {})
        data[int(last) if isinstance(data, list) else last] = value
    except (ValueError, IndexError, TypeError, AttributeError):
        hint = " Models are numbered from 0, as in models.0.temperature." if "model" in key else ""
        raise InputError(f"There is no setting {key}.{hint}") from None


def _suggest_key(location: Sequence[str | int]) -> str:
    """Suggest a key for an unknown one: the same name in another section, or a similar name."""
    *sections, name = (part for part in location if isinstance(part, str))
    keys = _dotted_keys(Config, "")
    prefix = "".join(f"{section}." for section in sections)
    if elsewhere := [key for key in keys if key.rpartition(".")[2] == name]:
        return f"did you mean {elsewhere[0]}?"
    siblings = [key.removeprefix(prefix) for key in keys if key.startswith(prefix)]
    return suggestion(name, [key for key in siblings if "." not in key])


def _dotted_keys(model: type[BaseModel], prefix: str) -> list[str]:
    """Return the dotted keys of a settings class, with those of its sections."""
    keys = []
    for name, field in model.model_fields.items():
        keys.append(prefix + name)
        for kind in (field.annotation, *typing.get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                keys += _dotted_keys(kind, f"{prefix}{name}.")
    return keys


def _resolve_paths(config: Config, folder: Path, before: Config | None = None) -> Config:
    """Return `config` with its seed files read, and its relative paths resolved against `folder`.

    `before` is the config as it was before some overrides. The paths of its problem, tables,
    program and evaluator are left as they are.
    """
    settled: tuple[str | None, ...] = ()
    if before is not None:
        settled = (
            before.problem,
            before.python_path,
            before.table.file,
            before.table.test_file,
            before.program.folder,
            before.program.file,
            before.program.evaluator,
            *before.seeds,
        )

    def absolute(path: str | None, start: Path = folder) -> str | None:
        if path is None or path in settled:
            return path
        return str((start / Path(path).expanduser()).resolve())

    if config.problem == PROGRAM:
        seeds = [str(absolute(path)) for path in config.seeds]
    else:
        seeds = [seed for entry in config.seeds for seed in _read_seeds(entry, folder)]
    files = {key: absolute(getattr(config.table, key)) for key in ("file", "test_file")}
    task = {"folder": absolute(config.program.folder)}
    start = Path(task["folder"]) if task["folder"] and before is None else folder
    task |= {key: absolute(getattr(config.program, key), start) for key in ("file", "evaluator")}
    opened = {key: tuple(map(absolute, getattr(config.sandbox, key))) for key in ("read", "write")}
    problem = absolute(config.problem) if is_python_file(config.problem) else config.problem
    return config.model_copy(
        update={
            "program": config.program.model_copy(update=task),
            "sandbox": config.sandbox.model_copy(update=opened),
            "problem": problem,
            "python_path": absolute(config.python_path),
            "seeds": tuple(seeds),
            "llm": config.llm.model_copy(update={"prompts": absolute(config.llm.prompts)}),
            "table": config.table.model_copy(update=files),
        }
    )


def _read_seeds(entry: str, folder: Path) -> list[str]:
    """Return the formulas of one entry of `seeds`: the entry itself, or a `.txt` file's lines."""
    if not entry.lower().endswith(".txt"):
        return [entry]
    path = folder / entry
    if not path.exists() and (shipped_folder("seeds") / path.name).exists():
        path = shipped_folder("seeds") / path.name
    seeds = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if formula := line.partition("#")[0].strip():
            try:
                parse(formula)
            except FormulaError as error:
                raise InputError(f"{path}, line {number}, {error}") from None
            seeds.append(formula)
    if not seeds:
        raise InputError(f"{path} holds no formula. Write one on each line.")
    return seeds
