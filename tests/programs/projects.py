"""These helpers write tasks with commands and cases, and the replies that edit them."""

import json
from pathlib import Path

from tests.programs.evaluators import write_files

SOLVER = 'read n\necho "$n"\n'
"""This shell script scores the number in its case."""


def write_project(texts, /, folder="project", top="", **program):
    """Write files and a config whose `[program]` has these keys, and return the folder."""
    keys = {"description": "Score high.", **program}
    lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items() if value is not None]
    config = "\n".join([top or "workers = 1", "[program]", *lines, ""])
    write_files(texts | {"config.toml": config}, folder)
    return folder


def numbered_cases(numbers, folder="train"):
    return {f"{folder}/{index:02}.in": f"{number}\n" for index, number in enumerate(numbers)}


def write_solver(numbers=range(1, 11), beside=None, top="", **program):
    """Write a task whose program, solve.sh, is run on a case for each of the numbers."""
    keys = {"files": ["solve.sh"], "command": "sh solve.sh < {case}", "cases": "train/*.in"}
    texts = {"solve.sh": SOLVER} | numbered_cases(numbers) | (beside or {})
    return write_project(texts, top=top, **keys | program)


def solver(body):
    """Return a reply that rewrites solve.sh to do this with the case's number, `n`."""
    return f"Idea: another way\n```sh\nread n\n{body}\n```"


def edit(old, new, path=""):
    return f"{path}\n<<<<<<< SEARCH\n{old}\n=======\n{new}\n>>>>>>> REPLACE\n"


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}
