"""List the public names, commands, flags, config keys and JSON fields, one on each line.

To record a release: python -m tests.surface > tests/data/release-N/surface.txt
"""

import dataclasses
import inspect
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import typer.main

import evolve
from evolve.cli import app
from evolve.config.schema import Config


def surface():
    with tempfile.TemporaryDirectory() as folder:
        return {*_python(), *_commands(typer.main.get_command(app), "evolve"), *_stored(folder)}


def _python():
    for name in evolve.__all__:
        value = getattr(evolve, name)
        yield f"python {name}"
        if dataclasses.is_dataclass(value):
            yield from (f"python {name}.{field.name}" for field in dataclasses.fields(value))
        elif inspect.isfunction(value):
            for index, each in enumerate(inspect.signature(value).parameters.values()):
                place = "keyword" if each.kind is each.KEYWORD_ONLY else index
                default = "required" if each.default is each.empty else repr(each.default)
                yield f"python {name}({each.name}) {place} {default}"


def _commands(command, path):
    yield path
    yield from (f"{path} {flag}" for each in command.params for flag in each.opts)
    for name, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{path} {name}")


def _stored(folder):
    """Yield the config's keys, and the fields of each command's JSON output."""
    yield from _keys("config", Config(models=[{"name": "a/b"}]).model_dump(mode="json"))
    Path(folder, "t.csv").write_text("x,y\n" + "".join(f"{n},{n * n}\n" for n in range(20)))
    # Without proposers, the best formula has ancestors to show.
    config = 'problem = "table"\ntable = {file="t.csv", target="y"}\nsearch = {proposers=[]}'
    Path(folder, "config.toml").write_text(config)
    for command in ("run . --candidates 30", "show", "runs", "check .", "score x --config ."):
        words = [sys.executable, "-P", "-m", "evolve", *command.split(), "--json"]
        output = subprocess.run(words, cwd=folder, capture_output=True, check=True).stdout
        yield from _keys(f"json {command.split()[0]}", json.loads(output))


def _keys(path, value):
    if isinstance(value, list):
        for each in value[:1]:
            yield from _keys(path, each)
    elif isinstance(value, dict) and not path.endswith(("diagnostics", "contributions")):
        for key, each in value.items():
            yield f"{path} {key}"
            yield from _keys(f"{path} {key}", each)


if __name__ == "__main__":
    print("\n".join(sorted(surface())))
