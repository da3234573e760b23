"""Mangled input for the three readers. For a long run: python -m tests.fuzz TARGET SECONDS."""

import contextlib
import itertools
import json
import random
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from evolve.export.latex import to_latex
from evolve.formulas.prompting.replies import read_reply
from evolve_evaluator.errors import InputError
from evolve_evaluator.formula import parse, to_text
from evolve_evaluator.formula.algebra.simplify import simplify
from evolve_evaluator.formula.syntax.tree import size
from evolve_evaluator.radar.methods import NAMED_FORMULAS
from evolve_evaluator.radar.tracks_file import read_tracks
from evolve_evaluator.table.problem import TableProblem
from evolve_evaluator.table.settings import TableSettings
from tests.evaluator.test_sheets import SAVED
from tests.formulas.test_replies import REAL, VARIABLES
from tests.support import ROOT

PIECES = [
    *"()[]{}+-*/^,;.:=\"'`$#|\\_ \t\n\r\0\x1b\xa0\ufeff\u2028é²٣−×",
    *[
        "**",
        "1e308",
        "1e-320",
        "0",
        "X9",
        "max(",
        "nan",
        "inf",
        "\\frac",
        "<think>",
        "```",
        "\\ud800",
    ],
    *["1.234", "1,234", '{"formula": "', "a = ", "Idea: ", "range_m", "\\left|"],
]


def mangled(text, corpus, rng):
    for _ in range(rng.randint(1, 6)):
        start = rng.randint(0, len(text))
        end = min(len(text), start + rng.choice([0, 0, 1, 3, 20]))
        other = rng.choice(corpus)
        insert = rng.choice(
            [
                "",
                rng.choice(PIECES),
                rng.choice(PIECES),
                other[rng.randint(0, len(other)) :][:40],
                text[start:end] * rng.choice([2, 150]),
            ]
        )
        text = text[:start] + insert + text[end:]
    return text


def check_formula(text, folder, rng):
    tree = parse(text, VARIABLES)
    to_latex(tree)
    for each in (tree, simplify(tree)) if size(tree) <= 100 else (tree,):
        assert reparsed(to_text(each), VARIABLES) == each


def reparsed(text, variables):
    try:
        return parse(text, variables)
    except InputError as error:
        raise AssertionError(f"{text} was written here and cannot be read") from error


def check_reply(text, folder, rng):
    proposals = read_reply(text, VARIABLES, rng.random() < 0.3, ["X9"])
    assert proposals
    for proposal in proposals:
        assert not {*b"\0\n\x1b"} & {*f"{proposal.text}{proposal.idea}".encode()}


def check_csv(text, folder, rng):
    path = Path(folder, "fuzz.csv")
    data = text.encode(rng.choice(["utf-8", "utf-8", "utf-16", "cp1252"]), "replace")
    path.write_bytes(data[: rng.choice([len(data), rng.randint(0, len(data))])])
    with contextlib.suppress(InputError):
        file = read_tracks(path)
        assert all(len(column) == len(file.ids) for column in file.tracks)
    problem = TableProblem(TableSettings(file=str(path), target="range_m"))
    for formula in (*problem.seeds, *problem.variables):
        reparsed(formula, problem.variables)


TRACKS = (ROOT / "examples" / "tracks.csv").read_text()
TRACKS += TRACKS.partition("\n")[2]
TARGETS = {
    "formula": (check_formula, [*NAMED_FORMULAS.values(), "-np.log(x9)^-2 + min(X1, 2, .5e3)"]),
    "reply": (
        check_reply,
        [reply["content"] for reply in REAL]
        + [json.dumps([{"formula": "X1*X2", "idea": "a"}] * 2), "a = X1+X2\nreturn a*a  # b"]
        + [
            r"$$\frac{\sqrt{X_9}}{|X_{2}|}$$",
            "Idea: a\n1. **X1*X2** - more of it\nscore = (X1\n+ X2)",
        ],
    ),
    "csv": (
        check_csv,
        [TRACKS, TRACKS.replace(",", ";").replace(".", ",")] * 8
        + [text for text in SAVED.values() if isinstance(text, str)],
    ),
}


def fuzz(target, seeds, folder):
    """Check one mangled input for each seed, and return the most CPU seconds that one took.

    Any error other than an `InputError` is a fault, and is raised with its seed and input.
    """
    check, corpus = TARGETS[target]
    slowest = 0.0
    for seed in seeds:
        rng = random.Random(seed)
        text, began = mangled(rng.choice(corpus), corpus, rng), time.process_time()
        try:
            with contextlib.suppress(InputError), np.errstate(all="ignore"):
                check(text, folder, rng)
        except Exception as error:
            error.add_note(f"{target}, seed {seed}: {text[:600]!r}")
            raise
        slowest = max(slowest, time.process_time() - began)
    return slowest


if __name__ == "__main__":
    deadline, counter = time.monotonic() + float(sys.argv[2]), itertools.count()
    with tempfile.TemporaryDirectory() as scratch:
        longest = fuzz(
            sys.argv[1],
            itertools.takewhile(lambda _: time.monotonic() < deadline, counter),
            scratch,
        )
    print(f"{next(counter):,} inputs, no fault; the slowest took {longest:.2f} s")
