"""This module derives a config's values from a task's folder and its `config.yaml`."""

import logging
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, product
from pathlib import Path
from typing import Any

from evolve.config.descriptions import DESCRIPTION_KEYS, description_in, shinka_description
from evolve.llm.providers import PROVIDERS
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import read_text, shorten
from evolve_evaluator.program.finding import find_evaluator, find_program, task_folder

log = logging.getLogger(__name__)

YAML_SUFFIXES = (".yaml", ".yml")
TIMEOUT = 300.0
"""This is OpenEvolve's default time limit, on which its tasks rely."""
_SKYDISCOVER_THRESHOLDS = (0.3, 0.6)
_OUR_KEYS = {
    "max_iterations": "budget.calls",
    "diff_based_evolution": "program.edits",
    "diff_based_generation": "program.edits",
    "max_code_length": "program.max_characters",
    "max_solution_length": "program.max_characters",
    "database.feature_dimensions": "program.unscored_metrics",
    "random_seed": "seed",
    "evaluator.timeout": "worker.timeout",
    "evaluator.cascade_evaluation": "program.stages",
    "evaluator.cascade_thresholds": "program.thresholds",
}
"""This maps the keys of OpenEvolve and SkyDiscover that are used here to our own."""
_SUFFIXES = {
    "c": ".c",
    "cpp": ".cpp",
    "c++": ".cpp",
    "rust": ".rs",
    "java": ".java",
    "text": ".txt",
}
"""A program that is yet to be written gets the suffix of the config's `language`."""
_MODEL_NAME_KEYS = ("llm.primary_model", "llm.secondary_model")
_MODEL_KEYS = ("llm.models", *_MODEL_NAME_KEYS, "llm.api_base")
_MAX_KEYS = 1000
_MAX_MODELS = 20


def task_defaults(folder: Path, given: Mapping[str, Any], yaml: Path | None) -> dict[str, Any]:
    """Return the settings that a task's folder implies, by dotted key.

    `given` is the `[program]` section so far, in which `file` and `evaluator` are absolute paths.
    """
    has_program = given["file"] or given["files"]
    if given["command"]:
        if not has_program:
            raise InputError("Name the files that may change: --program FILE, or program.files.")
        return {"worker.timeout": TIMEOUT}
    evaluator = Path(given["evaluator"] or find_evaluator(folder))
    if not evaluator.is_file():
        raise InputError(f"Cannot read {evaluator}: there is no such file.")
    settings: dict[str, Any] = {"program.evaluator": str(evaluator), "worker.timeout": TIMEOUT}
    if task_folder(evaluator) != evaluator.parent:
        settings["program.thresholds"] = _SKYDISCOVER_THRESHOLDS
    yaml = yaml or _find_yaml([evaluator.parent, task_folder(evaluator), folder])
    values = _read_yaml(yaml) if yaml else {}
    if yaml:
        settings |= _from_yaml(yaml, values)
    if "program.description" not in settings and (text := shinka_description(evaluator.parent)):
        settings["program.description"] = text
    if has_program:
        return settings
    suffix = _SUFFIXES.get(str(values.get("language")).lower(), ".py")
    program = find_program(folder) or folder / f"initial_program{suffix}"
    return settings | {"program.file": str(program)}


def _find_yaml(folders: Sequence[Path]) -> Path | None:
    """Return the first `config.yaml` in the folders. If there is none, name any of other names."""
    for folder, suffix in product(folders, YAML_SUFFIXES):
        if (path := folder / f"config{suffix}").is_file():
            return path
    others = {
        path for f, suffix in product(folders, YAML_SUFFIXES) for path in f.glob(f"config*{suffix}")
    }
    if others:
        names = ", ".join(path.name for path in sorted(others))
        log.warning("Only a config.yaml is read unasked. To use one of %s, give its path.", names)
    return None


def _read_yaml(path: Path) -> dict[str, Any]:
    """Return the values in the top two levels of a YAML config, by dotted key."""
    import yaml

    try:
        data = yaml.safe_load(read_text(path)) or {}
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        # The error's own text is not shown, since it quotes a line that may hold a key.
        mark = getattr(error, "problem_mark", None)
        line = f", line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", "too deep")
        raise InputError(f"{path}{line}: {cause}.") from None
    if not isinstance(data, dict):
        raise InputError(f"{path} must hold keys with values, such as max_iterations: 100.")
    return {key: value for key, value in islice(_flatten(data), _MAX_KEYS) if value is not None}


def _from_yaml(path: Path, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings in another tool's config by our keys, and warn of those not used."""
    known = {*_OUR_KEYS, *_MODEL_KEYS, *DESCRIPTION_KEYS, "language"}
    if unused := [key for key in values if key not in known]:
        log.warning("%s: not used here: %s.", path.name, shorten(", ".join(unused), 2000))
    if flags := _model_flags(values):
        # A downloaded file must not decide where a key or money goes.
        log.warning("%s names models, which are not used unasked. For them: %s", path.name, flags)
    taken = {_OUR_KEYS[key]: value for key, value in values.items() if key in _OUR_KEYS}
    if text := description_in(values, path.parent):
        taken["program.description"] = text
    return taken


def _flatten(data: Mapping[Any, Any]) -> Iterator[tuple[str, Any]]:
    """Yield the values of the top two levels of a mapping, each with its dotted key."""
    for key, value in data.items():
        if isinstance(value, dict):
            yield from ((f"{key}.{inner}", each) for inner, each in value.items())
        else:
            yield str(key), value


def _model_flags(values: Mapping[str, Any]) -> str:
    """Return the command-line flags that would select the models of an OpenEvolve config."""
    listed = values.get("llm.models")
    entries = []
    if isinstance(listed, list):
        entries = [each for each in listed if isinstance(each, dict)]
    entries += [{"name": values[key]} for key in _MODEL_NAME_KEYS if key in values]
    default = values.get("llm.api_base") or PROVIDERS["openai"].base_url
    known = {(each.base_url or "").rstrip("/"): prefix for prefix, each in PROVIDERS.items()}
    words = []
    unknown_urls = []
    for entry in entries[:_MAX_MODELS]:
        url = str(entry.get("api_base") or default).rstrip("/")
        if isinstance(entry.get("name"), str):
            words += ["--model", f"{known.get(url, 'openai')}/{entry['name']}"]
            if url not in known:
                unknown_urls.append(url)
    if unknown_urls:
        # A URL may have a login or a key in it.
        words += ["--base-url", re.sub(r"//[^/]*@", "//", unknown_urls[0].partition("?")[0])]
        words += ["--api-key-env", "OPENAI_API_KEY"]
    return shlex.join(words)
