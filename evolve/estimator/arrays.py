"""Arrays are written as a table, so that a fit is an ordinary run that can be kept and resumed."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from evolve_evaluator.formula import Array
from evolve_evaluator.table.choosing import is_constant
from evolve_evaluator.table.loading import legal_names

_ROWS_PER_CHUNK = 10_000


def write_table(
    path: Path, inputs: Mapping[str, Array], title: str, target: Array, weights: Array | None
) -> dict[str, Any]:
    """Write the arrays as a CSV file, and return the `[table]` settings that read it.

    The target's column is named `title`, unless an input has that name.
    """
    *_, target_name, weights_name = legal_names([*inputs, title, "weight"])
    columns = {**inputs, target_name: target}
    if weights is not None:
        columns[weights_name] = weights
    with path.open("w", encoding="utf-8") as file:
        file.write(",".join(columns) + "\n")
        for start in range(0, len(target), _ROWS_PER_CHUNK):
            file.write(
                _csv_lines([each[start : start + _ROWS_PER_CHUNK] for each in columns.values()])
            )
    return {
        "file": str(path),
        "target": target_name,
        "inputs": list(inputs),
        "weights": None if weights is None else weights_name,
    }


def varying_columns(names: Sequence[str], matrix: Array) -> dict[str, Array]:
    """Return the columns of `matrix` that are not constant, by name."""
    return {name: x for name, x in zip(names, matrix.T, strict=True) if not is_constant(x)}


def _csv_lines(columns: Sequence[Array]) -> str:
    # Each number has the digits of its own type, from which a run reads the data's precision.
    cells = [np.asarray(column).astype(str).tolist() for column in columns]
    return "".join(",".join(row) + "\n" for row in zip(*cells, strict=True))
