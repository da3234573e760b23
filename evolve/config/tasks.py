"""From a task's folder, and OpenEvolve's `config.yaml` in it, to the values of a config."""

import logging
import re
import shlex
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from evolve.llm.providers import PROVIDERS
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import read_text, shorten
from evolve_evaluator.program.task import find_evaluator, find_program

log = logging.getLogger(__name__)

YAML_SUFFIXES = (".yaml", ".yml")
_TIMEOUT = 300.0
"""OpenEvolve's default, on which its tasks rely."""
_TAKEN = {
    "prompt.system_message": "program.description",
    "max_iterations": "budget.calls",
    "diff_based_evolution": "program.edits",
    "max_code_length": "program.max_characters",
    "random_seed": "seed",
    "evaluator.timeout": "worker.timeout",
    "evaluator.cascade_evaluation": "program.stages",
    "evaluator.cascade_thresholds": "program.thresholds",
}
_MODEL_KEYS = ("llm.models", "llm.primary_model", "llm.secondary_model", "llm.api_base")
_MAX_KEYS = 1000


def task_defaults(folder: Path, given: Mapping[str, Any], yaml: Path | None) -> dict[str, Any]:
    """By dotted key. `given` is what the user says of the program, with absolute paths."""
    evaluator = Path(given.get("evaluator") or find_evaluator(folder))
    program = Path(given.get("file") or find_program(folder))
    for path in (program, evaluator):
        if not path.is_file():
            raise InputError(f"Cannot read {path}: there is no such file.")
    beside = (evaluator.parent / f"config{suffix}" for suffix in YAML_SUFFIXES)
    yaml = yaml or next(filter(Path.is_file, beside), None)
    return {
        "program.file": str(program),
        "program.evaluator": str(evaluator),
        "worker.timeout": _TIMEOUT,
        **(_from_yaml(yaml) if yaml else {}),
    }


def _from_yaml(path: Path) -> dict[str, Any]:
    import yaml

    try:
        data = yaml.safe_load(read_text(path)) or {}
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        # Not the error's own text, which quotes a line that may hold a key.
        mark, cause = getattr(error, "problem_mark", None), getattr(error, "problem", "too deep")
        raise InputError(f"{path}{f', line {mark.line + 1}' if mark else ''}: {cause}.") from None
    if not isinstance(data, dict):
        raise InputError(f"{path} must hold keys with values, such as max_iterations: 100.")
    values = {key: value for key, value in islice(_flat(data), _MAX_KEYS) if value is not None}
    if unused := [key for key in values if key not in _TAKEN and key not in _MODEL_KEYS]:
        log.warning("%s: not used here: %s.", path.name, shorten(", ".join(unused), 2000))
    if flags := _model_flags(values):
        # A downloaded file must not decide where a key or money goes.
        log.warning("%s names models, which are not used unasked. For them: %s", path.name, flags)
    taken = {_TAKEN[key]: value for key, value in values.items() if key in _TAKEN}
    if taken.get("program.description") == "system_message":
        del taken["program.description"]  # The name of OpenEvolve's own template.
    return taken


def _flat(data: Mapping[Any, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in data.items():
        if isinstance(value, dict):
            yield from ((f"{key}.{inner}", each) for inner, each in value.items())
        else:
            yield str(key), value


def _model_flags(values: Mapping[str, Any]) -> str:
    listed = values.get("llm.models")
    entries = (
        [each for each in listed if isinstance(each, dict)] if isinstance(listed, list) else []
    )
    entries += [{"name": values[key]} for key in _MODEL_KEYS[1:3] if key in values]
    default = values.get("llm.api_base") or PROVIDERS["openai"].base_url
    known = {(each.base_url or "").rstrip("/"): prefix for prefix, each in PROVIDERS.items()}
    words, elsewhere = [], []
    for entry in entries[:20]:
        url = str(entry.get("api_base") or default).rstrip("/")
        if isinstance(entry.get("name"), str):
            words += ["--model", f"{known.get(url, 'openai')}/{entry['name']}"]
            elsewhere += [url] * (url not in known)
    for url in elsewhere[:1]:
        # A URL may have a login or a key in it.
        words += ["--base-url", re.sub(r"//[^/]*@", "//", url.partition("?")[0])]
        words += ["--api-key-env", "OPENAI_API_KEY"]
    return shlex.join(words)
