"""Tables about a run, as rows of text, for the terminal and the report alike."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TypeAlias

from evolve.results.reading import Lineage, RunDetails
from evolve.store.records import Baseline, ProblemSummary, Progress, Record, show_loss
from evolve_evaluator.formula import parse
from evolve_evaluator.formula.tree import variables

Rows: TypeAlias = list[list[str]]
"""The first row is the header."""

LAYERS = ("1 syntax and size", "2 screening", "3 training", "4 generalization")


def stops_by_layer(progress: Progress) -> list[Counter[str]]:
    """For each layer, how many candidates ended there without entering the population, and why."""
    layers: list[Counter[str]] = [Counter() for _ in LAYERS]
    for key, count in progress.tally.items():
        layer, _, reason = key.partition(":")
        if reason != "kept":
            layers[int(layer) - 1][reason] += count
    return layers


def legend(formula: str, summary: ProblemSummary) -> Rows:
    used = variables(parse(formula))
    return [["variable", "meaning"]] + [
        [n, text] for n, text in summary.variables.items() if n in used
    ]


def formula_rows(records: Iterable[Record], details: RunDetails) -> Rows:
    return [["id", "nodes", *_test_headers(details), "formula"]] + [
        [str(record.id), str(record.nodes), *_test_cells(record, details), record.formula]
        for record in records
    ]


def baseline_rows(details: RunDetails) -> Rows:
    return [["name", "nodes", *_test_headers(details)]] + [
        [name, str(baseline.nodes or "-"), *_test_cells(baseline, details)]
        for name, baseline in details.run.baselines.items()
    ]


def _test_headers(details: RunDetails) -> list[str]:
    two = any(b.test_generalization_loss is not None for b in details.run.baselines.values())
    return ["test L1", "test L2"] if two else ["test loss"]


def _test_cells(entry: Record | Baseline, details: RunDetails) -> list[str]:
    losses = [entry.test_loss, entry.test_generalization_loss]
    return [details.summary.show(loss) for loss in losses[: len(_test_headers(details))]]


def model_rows(progress: Progress) -> Rows:
    return [["model", "calls", "valid", "improvements", "tokens in", "tokens out", "cost"]] + [
        [
            name,
            *(
                f"{n:,}"
                for n in (u.calls, u.valid, u.improvements, u.input_tokens, u.output_tokens)
            ),
            "unknown" if u.cost is None else f"{u.cost:.4g}",
        ]
        for name, u in progress.models.items()
    ]


def contribution_rows(lineage: Lineage, summary: ProblemSummary) -> Rows:
    return [["origin", "steps", "lowered L by"]] + [
        [origin, str(steps), summary.show(gain)]
        for origin, (steps, gain) in lineage.contributions().items()
    ]


def model_credit(lineage: Lineage, summary: ProblemSummary) -> str:
    """What the best formula owes to a model, in a sentence."""
    best, proposal = lineage.steps[-1], lineage.last_proposal
    if proposal is None:
        return "The best formula owes nothing to a model: none of its ancestors came from one."
    source = f"{proposal.origin} wrote in call {proposal.call_id}: {proposal.proposal}"
    source += f"  # {proposal.idea}" if proposal.idea else ""
    if proposal.formula == best.formula:
        return f"But for fitting and tidying, the best formula is what {source}"
    steps = len(lineage.steps) - 1 - lineage.steps.index(proposal)
    losses = f"from {summary.show(proposal.loss)} to {summary.show(best.loss)}"
    return (
        f"In {steps} step{'s' * (steps > 1)}, mutation took L {losses}, starting from what {source}"
    )


def diagnostic_rows(diagnostics: Mapping[str, float | str], percent: bool) -> Rows:
    """Has no header."""
    return [
        [label, value if isinstance(value, str) else show_loss(value, percent)]
        for label, value in diagnostics.items()
    ]
