"""Tables about a run, as rows of text, for the terminal and the report alike."""

from collections import Counter

from evolve.results.presentation import Presentation, Rows
from evolve.results.reading import Lineage
from evolve.store.records import Progress


def stops_by_layer(progress: Progress) -> list[Counter[str]]:
    """For each layer, how many candidates ended there without entering the population, and why."""
    layers: list[Counter[str]] = [Counter() for _ in range(4)]
    for key, count in progress.tally.items():
        layer, _, reason = key.partition(":")
        if reason != "kept":
            layers[int(layer) - 1][reason] += count
    return layers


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


def contribution_rows(lineage: Lineage, shown: Presentation) -> Rows:
    return [["origin", "steps", shown.gain]] + [
        [origin, str(steps), shown.show_gain(gain)]
        for origin, (steps, gain) in lineage.contributions().items()
    ]


def model_credit(lineage: Lineage, shown: Presentation) -> str:
    """What the best candidate owes to a model, in a sentence."""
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
        fitted = ", once fitted," * (proposal.proposal not in (None, best.text))
        return f"The best {shown.noun}{fitted} is {source}"
    steps = len(lineage.steps) - 1 - lineage.steps.index(proposal)
    change = f"the {shown.measure} from {shown.show(proposal.loss)} to {shown.show(best.loss)}"
    return f"{steps} step{'s' * (steps > 1)} without a model took {change}, starting from {source}"
