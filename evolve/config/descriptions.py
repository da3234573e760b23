"""This module finds the text that describes another tool's task, wherever that tool keeps it."""

import ast
import contextlib
import logging
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import read_text
from evolve_evaluator.program.syntax import parse_python

log = logging.getLogger(__name__)

_SHINKA_KEY = "task_sys_msg"
_SHINKA_KEYS = (_SHINKA_KEY, f"evo_config.{_SHINKA_KEY}", f"evo.{_SHINKA_KEY}")
DESCRIPTION_KEYS = ("prompt.system_message", "prompt.template_dir", *_SHINKA_KEYS)
_DEFAULT_TEMPLATE = "system_message"
_LONGEST_NAME = 200
_LIKE_A_NAME = re.compile(r"[\w./-]+", re.ASCII)


def description_in(values: Mapping[str, Any], folder: Path) -> str | None:
    """Return the description in the values of a YAML config that lies in `folder`.

    `prompt.system_message` is the text itself, a file, or a template in `prompt.template_dir`.
    """
    message = str(values.get("prompt.system_message", _DEFAULT_TEMPLATE))
    if len(message) > _LONGEST_NAME or "\n" in message.strip():
        return message
    templates = folder / str(values.get("prompt.template_dir", ""))
    if not templates.is_dir():
        log.warning("prompt.template_dir is read from the config's folder, and is not there.")
    for path in (templates / f"{message}.txt", templates / message, folder / message):
        if _is_shared_file(path, folder):
            return read_text(path)
    if message == _DEFAULT_TEMPLATE:
        return next((str(values[key]) for key in _SHINKA_KEYS if key in values), None)
    if _LIKE_A_NAME.fullmatch(message):
        log.warning("prompt.system_message is %s, but the task's folder has no such text.", message)
        return None
    return message


def _is_shared_file(path: Path, folder: Path) -> bool:
    """Return whether `path` is a file in `folder` that is not hidden.

    A downloaded config must not be able to send any other file to a model.
    """
    with contextlib.suppress(OSError, ValueError):
        parts = path.resolve().relative_to(folder.resolve()).parts
        return path.is_file() and not any(part.startswith(".") for part in parts)
    return False


def shinka_description(folder: Path) -> str | None:
    """Return ShinkaEvolve's `task_sys_msg`, from `run_evo.py` or a YAML file in `folder`."""
    import yaml

    with contextlib.suppress(InputError, SyntaxError):
        if text := next(_task_messages(parse_python(read_text(folder / "run_evo.py"))), None):
            return text
    for path in sorted(folder.glob("[!.]*.y*ml")):
        with contextlib.suppress(InputError, yaml.YAMLError, RecursionError, ValueError):
            source = read_text(path)
            if _SHINKA_KEY in source and (text := _task_message_in(yaml.safe_load(source))):
                return text
    return None


def _task_message_in(data: object) -> str | None:
    """Return the `task_sys_msg` at the top of a YAML document, or in one of its sections."""
    if isinstance(data, dict):
        for section in (data, *data.values()):
            if isinstance(section, dict) and isinstance(section.get(_SHINKA_KEY), str):
                return str(section[_SHINKA_KEY])
    return None


def _task_messages(script: ast.Module) -> Iterator[str]:
    """Yield each string that a script gives as `task_sys_msg`, without running the script."""
    assigned: dict[str, ast.expr] = {}
    given: list[ast.expr] = []
    for node in ast.walk(script):
        match node:
            case ast.Assign([ast.Name(name)], value):
                assigned[name] = value
            case ast.Assign([ast.Subscript(slice=ast.Constant("task_sys_msg"))], value):
                given.append(value)
            case ast.keyword("task_sys_msg", value):
                given.append(value)
    for value in given:
        literal = assigned.get(value.id) if isinstance(value, ast.Name) else value
        if isinstance(literal, ast.Constant) and isinstance(literal.value, str):
            yield literal.value
        else:
            log.warning(
                "run_evo.py computes its task_sys_msg, which cannot be read without running it."
            )
