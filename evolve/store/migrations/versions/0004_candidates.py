"""Format 0004 stores a run's kind once, and its candidates in a form that belongs to no kind.

Before, a program had its text under `formula`, its lines under `nodes`, and minus its score under
`loss`.
"""

import json
from collections.abc import Mapping
from typing import Any

from alembic import op
from sqlalchemy import JSON, Boolean, Column, Float, ForeignKey, Integer, Table, Text, text

revision = "0004"
down_revision = "0003"

_ROWS_AT_A_TIME = 2000
_UNCHANGED = (
    *("id", "origin", "fingerprint", "handicap", "call_id", "proposal", "idea"),
    *("layer", "status", "error", "feedback", "seconds", "outdated"),
)
_FORMULA_METRICS = (
    *("nodes", "screening_loss", "train_loss", "generalization_loss", "weighted_loss", "loss"),
)
_VARYING_SCORES = "\nits scores vary: "


def upgrade() -> None:
    """Move each formula or program into `candidates`, and rewrite the facts to match."""
    connection = op.get_bind()
    stored = connection.execute(text("SELECT name, value FROM facts"))
    facts = {name: json.loads(value) for name, value in stored}
    summary = facts.pop("brief")
    is_program = summary.get("suffix") is not None

    candidates = _create_candidates()
    convert = _program_row if is_program else _formula_row
    formulas = connection.execute(text("SELECT * FROM formulas")).mappings()
    for rows in formulas.partitions(_ROWS_AT_A_TIME):
        converted = [_common_fields(row) | convert(row) for row in rows]
        connection.execute(candidates.insert(), converted)
    op.drop_table("formulas")

    facts |= _program_facts(summary) if is_program else _formula_facts(summary)
    if is_program:
        facts["config"]["seeds"] = []  # They were ignored, and would now be starting programs.
    facts["archive"] = facts.pop("population") | {"case_leaders": {}}
    facts["policy"] = _policy(facts["progress"])
    _rename_in_progress(facts["progress"])
    op.execute("DELETE FROM facts")
    documents = [{"name": name, "value": json.dumps(value)} for name, value in facts.items()]
    connection.execute(text("INSERT INTO facts VALUES (:name, :value)"), documents)


def _create_candidates() -> Table:
    return op.create_table(
        "candidates",
        Column("id", Integer, primary_key=True),
        Column("content", JSON, nullable=False),
        Column("origin", Text, nullable=False),
        Column("parents", JSON, nullable=False),
        Column("change", Float),
        Column("fingerprint", Text, nullable=False),
        Column("handicap", Float, nullable=False),
        Column("call_id", Integer, ForeignKey("calls.id")),
        Column("proposal", Text),
        Column("idea", Text),
        Column("layer", Integer, nullable=False),
        Column("status", Text, nullable=False),
        Column("metrics", JSON, nullable=False),
        Column("error", Text),
        Column("cases", JSON, nullable=False),
        Column("diagnostics", JSON, nullable=False),
        Column("feedback", Text),
        Column("repeats", Integer, nullable=False),
        Column("test_metrics", JSON(none_as_null=True)),
        Column("seconds", Float, nullable=False),
        Column("outdated", Boolean, nullable=False),
    )


def _common_fields(row: Mapping[Any, Any]) -> dict[str, Any]:
    changed = {"content": row["formula"], "parents": json.loads(row["parents"]), "cases": {}}
    return {name: row[name] for name in _UNCHANGED} | changed


def _formula_row(row: Mapping[Any, Any]) -> dict[str, Any]:
    test_losses = {name: row[name] for name in ("test_loss", "test_generalization_loss")}
    return {
        "change": row["change"],
        "metrics": {name: row[name] for name in _FORMULA_METRICS if row[name] is not None},
        "diagnostics": json.loads(row["diagnostics"]),
        "repeats": 1,
        "test_metrics": json.loads(row["test_figures"]) | test_losses if row["tested"] else None,
    }


def _program_row(row: Mapping[Any, Any]) -> dict[str, Any]:
    metrics = {"lines": row["nodes"], "score": _negated(row["loss"])}
    _, varied, scores = (row["feedback"] or "").rpartition(_VARYING_SCORES)
    return {
        "change": _negated(row["change"]),
        "metrics": {name: value for name, value in metrics.items() if value is not None},
        "diagnostics": json.loads(row["metrics"]),
        "repeats": len(scores.split(",")) if varied else 1,
        "test_metrics": {"test_score": _negated(row["test_loss"])} if row["tested"] else None,
    }


def _formula_facts(summary: dict[str, Any]) -> dict[str, Any]:
    summary.pop("suffix", None)
    ranking = {
        "objectives": [_objective("weighted_loss", "min"), _objective("nodes", "min")],
        "size_metric": "nodes",
        "size_price": summary["rules"]["gamma"],
        "min_gain": summary["rules"].get("min_gain", 0.0),
    }
    return {"kind": "formula", "summary": summary, "ranking": ranking}


def _program_facts(summary: dict[str, Any]) -> dict[str, Any]:
    kept = {name: summary[name] for name in ("description", "digest", "suffix")}
    kept["probe"] = summary["probe"] and [_negated(loss) for loss in summary["probe"]]
    ranking = {
        "objectives": [_objective("score", "max"), _objective("lines", "min")],
        "size_metric": "lines",
    }
    return {"kind": "program", "summary": kept, "ranking": ranking}


def _objective(metric: str, direction: str) -> dict[str, str]:
    return {"metric": metric, "direction": direction}


def _policy(progress: dict[str, Any]) -> dict[str, Any]:
    """Build the policy's stored state for an older run, from its calls and its `progress`.

    Each model gets its totals of requests, improvements and cost. The totals by task start empty,
    since the older format did not record improvements by task.
    """
    judged = text("SELECT model, count(*), total(cost) FROM calls WHERE judged GROUP BY model")
    accounts = {}
    for model, requests, cost in op.get_bind().execute(judged):
        improvements = progress["models"][model]["improvements"]
        accounts[model] = {"requests": requests, "improvements": improvements, "cost": cost}
    return {"models": accounts}


def _rename_in_progress(progress: dict[str, Any]) -> None:
    best_loss = progress.pop("best_loss", None)
    progress["best_value"] = _negated(best_loss) if progress.get("maximizing") else best_loss
    progress["may_end_early"] = progress.pop("stops_when_exact", False)
    progress["early_end"] = "an exact formula" if progress.pop("solved", False) else None
    progress["review_notes"] = progress.pop("exact_since", None) or {}


def _negated(value: float | None) -> float | None:
    return None if value is None else 0.0 - value
