"""Arrays as a table, so that a fit is a run like any other, which can be kept and resumed."""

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
    """Gives the `[table]` settings that read it. The target gets its `title`, if that is free."""
    *_, target_name, weights_name = legal_names([*inputs, title, "weight"])
    columns = {**inputs, target_name: target} | ({} if weights is None else {weights_name: weights})
    with path.open("w", encoding="utf-8") as file:
        file.write(",".join(columns) + "\n")
        for start in range(0, len(target), _ROWS_PER_CHUNK):
            file.write(_lines([each[start : start + _ROWS_PER_CHUNK] for each in columns.values()]))
    return {
        "file": str(path),
        "target": target_name,
        "inputs": list(inputs),
        "weights": None if weights is None else weights_name,
    }


def varying(names: Sequence[str], matrix: Array) -> dict[str, Array]:
    return {name: x for name, x in zip(names, matrix.T, strict=True) if not is_constant(x)}


def _lines(columns: Sequence[Array]) -> str:
    # Each number has the digits of its own type, from which a run reads the data's precision.
    cells = [np.asarray(column).astype(str).tolist() for column in columns]
    return "".join(",".join(row) + "\n" for row in zip(*cells, strict=True))
