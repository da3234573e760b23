"""This module draws tables from known laws, and judges whether a formula is such a law."""

import csv
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from evolve_evaluator.formula import Array, Call, Expr, parse
from evolve_evaluator.formula.numeric.values import raw_values
from evolve_evaluator.formula.syntax.tree import size

_FRESH_ROWS = 2000
_TOLERANCE = 1e-5
_SHARE_OF_ROWS = 0.95
_FACTOR_TOLERANCE = 0.01


class Span(NamedTuple):
    """A Span is the range from which a variable is drawn, uniformly or log-uniformly."""

    low: float
    high: float
    logarithmic: bool = False

    def draw(self, count: int, rng: np.random.Generator, stretch: float = 0.0) -> Array:
        """Draw `count` values, with the upper end raised by `stretch` times the span's width."""
        high = self.high + stretch * (self.high - self.low)
        if self.logarithmic:
            return np.exp(rng.uniform(np.log(self.low), np.log(high), count))
        return rng.uniform(self.low, high, count)


class Law(NamedTuple):
    """A Law is a known formula, with the span of each of its variables."""

    name: str
    tree: Expr
    spans: dict[str, Span]


class Trial(NamedTuple):
    """A Trial says how a table is drawn: its noise, unrelated columns, rows and seed."""

    noise: float = 0.0
    """The noise's standard deviation is this fraction of the target's root mean square."""
    decoys: int = 0
    rows: int = 1000
    seed: int = 0


class Table(NamedTuple):
    """A Table holds data drawn from a law, and judges formulas against that law."""

    law: Expr
    spans: dict[str, Span]
    inputs: dict[str, Array]
    target: Array
    noisy: bool

    def is_law(self, tree: Expr) -> bool:
        """Return whether a formula acts as the law, and is at most twice its size."""
        return size(tree) <= 2 * size(self.law) and self.acts_as_law(tree)

    def acts_as_law(self, tree: Expr) -> bool:
        """Return whether a formula agrees with the law to 1e-5 on 95% of fresh rows.

        It must also do so with each range stretched upward by half. Under noise, an overall factor
        within 1% is forgiven.
        """
        rng = np.random.default_rng(1)
        for stretch in (0.0, 0.5):
            inputs = {n: span.draw(_FRESH_ROWS, rng, stretch) for n, span in self.spans.items()}
            with np.errstate(all="ignore"):
                wanted = raw_values(self.law, inputs)
                ratios = (raw_values(tree, inputs) / wanted)[np.isfinite(wanted) & (wanted != 0)]
                factor = np.median(np.nan_to_num(ratios)) if self.noisy else 1.0
                agreeing = np.mean(np.abs(ratios / factor - 1) < _TOLERANCE)
                if abs(factor - 1) > _FACTOR_TOLERANCE or agreeing < _SHARE_OF_ROWS:
                    return False
        return True

    def save(self, path: Path) -> None:
        """Write the table as CSV, with the target in the column `y`."""
        columns = np.column_stack([*self.inputs.values(), self.target])
        header = ",".join([*self.inputs, "y"])
        np.savetxt(path, columns, "%.17g", ",", header=header, comments="")


def read_laws(path: Path) -> list[Law]:
    """Read laws from a CSV file with the columns `name`, `formula` and `variables`.

    A cell of `variables` lists their spans, such as `m:1:5 r:1e-9:1e-6:log`.
    """
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    laws = []
    for row in rows:
        fields = [each.split(":") for each in row["variables"].split()]
        spans = {name: Span(float(low), float(high), bool(log)) for name, low, high, *log in fields}
        laws.append(Law(row["name"], parse(row["formula"], spans), spans))
    return laws


def table_of(law: Law, trial: Trial) -> Table:
    """Draw a table from a law, with its columns shuffled and renamed `v1`, `v2` and so on."""
    rng = np.random.default_rng([trial.seed, zlib.crc32(law.name.encode())])
    known = law.spans | {f"decoy {n}": Span(1, 5) for n in range(trial.decoys)}
    names = {str(old): f"v{n}" for n, old in enumerate(rng.permutation(list(known)), 1)}
    spans = {new: known[old] for old, new in names.items()}
    inputs = {name: span.draw(trial.rows, rng) for name, span in spans.items()}
    tree = _renamed(law.tree, names)
    target = raw_values(tree, inputs)
    target = target + trial.noise * np.sqrt(np.mean(target**2)) * rng.standard_normal(trial.rows)
    return Table(tree, spans, inputs, target, trial.noise > 0)


def _renamed(tree: Expr, names: Mapping[str, str]) -> Expr:
    if isinstance(tree, Call):
        return Call(tree.op, tuple(_renamed(arg, names) for arg in tree.args))
    return names[tree] if isinstance(tree, str) else tree
