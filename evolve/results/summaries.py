"""These tables and sentences sum a run up, for the terminal and the report alike."""

from collections import Counter

from evolve.results.presentation import Presentation, Rows
from evolve.results.reading import Lineage
from evolve.search.outcomes import INTERNAL_ERROR, KEPT
from evolve.store.records import Progress
from evolve_evaluator.files.text import count_of
from evolve_evaluator.rules import LAYERS


def stops_by_layer(progress: Progress) -> list[Counter[str]]:
    """Count, for each layer and by reason, the candidates that ended there and were not kept."""
    layers: list[Counter[str]] = [Counter() for _ in range(LAYERS)]
    for key, count in progress.tally.items():
        layer, _, reason = key.partition(":")
        if reason != KEPT:
            layers[int(layer) - 1][reason] += count
    return layers


def internal_errors(progress: Progress) -> str | None:
    """Say how many candidates were lost to errors in the search's own code, if any were."""
    if count := progress.ended_as(INTERNAL_ERROR):
        return f"Internal errors cost {count_of(count, 'candidate')}. The rest were scored."
    return None


def model_rows(progress: Progress) -> Rows:
    """Return a table of each model's calls, valid proposals, improvements, tokens and cost."""
    rows = [["model", "calls", "valid", "improvements", "tokens in", "tokens out", "cost"]]
    for name, used in progress.models.items():
        counts = used.calls, used.valid, used.improvements, used.input_tokens, used.output_tokens
        cost = "unknown" if used.cost is None else f"{used.cost:.4g}"
        rows.append([name, *(f"{count:,}" for count in counts), cost])
    return rows


def contribution_rows(lineage: Lineage, shown: Presentation) -> Rows:
    """Return a table of the steps and the gain that each origin, such as mutation, contributed."""
    error = lineage.steps[-1].standard_error
    return [["origin", "steps", shown.gain]] + [
        [origin, str(steps), shown.show_gain(gain, error)]
        for origin, (steps, gain) in lineage.contributions().items()
    ]


def model_credit(lineage: Lineage, shown: Presentation) -> str:
    """Say in a sentence what the best candidate owes to a model."""
    best, proposal = lineage.steps[-1], lineage.last_proposal
    if proposal is None:
        return (
            f"The best {shown.noun} owes nothing to a model: none of its ancestors came from one."
        )
    words = "  # ".join(filter(None, (proposal.proposal, proposal.idea)))
    source = f"what {proposal.origin} wrote in call {proposal.call_id}" + (
        f": {words}" if words else "."
    )
    if proposal.text == best.text:
        fitted = "" if proposal.proposal in (None, best.text) else ", once fitted,"
        return f"The best {shown.noun}{fitted} is {source}"
    steps = len(lineage.steps) - 1 - lineage.steps.index(proposal)
    before, after = (shown.show(each.loss, each.standard_error) for each in (proposal, best))
    change = f"the {shown.measure} from {before} to {after}"
    return f"{count_of(steps, 'step')} without a model took {change}, starting from {source}"
