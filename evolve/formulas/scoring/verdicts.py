"""The cascade gives a formula a Verdict, and the loop wants an Evaluation. These convert them."""

from evolve.population.candidate import Candidate, Evaluation
from evolve_evaluator.cascade import Verdict


def evaluation_of(verdict: Verdict, weighted_loss: float | None = None) -> Evaluation:
    """Turn a verdict into an evaluation, whose metrics are its size and the losses that it has."""
    measured = {
        "nodes": verdict.nodes,
        "screening_loss": verdict.screening_loss,
        "train_loss": verdict.train_loss,
        "generalization_loss": verdict.generalization_loss,
        "weighted_loss": weighted_loss,
        "loss": verdict.loss,
    }
    metrics = {name: value for name, value in measured.items() if value is not None}
    return Evaluation(
        verdict.layer, verdict.status, metrics, verdict.error, diagnostics=verdict.diagnostics
    )


def verdict_of(candidate: Candidate) -> Verdict:
    """Return the verdict that a formula's evaluation was made from."""
    evaluation = candidate.evaluation
    metrics = evaluation.metrics
    return Verdict(
        formula=candidate.text,
        nodes=int(metrics["nodes"]) if candidate.readable else None,
        layer=evaluation.layer,
        status=evaluation.status,
        screening_loss=metrics.get("screening_loss"),
        train_loss=metrics.get("train_loss"),
        generalization_loss=metrics.get("generalization_loss"),
        loss=metrics.get("loss"),
        error=evaluation.error,
        diagnostics=evaluation.diagnostics,
    )
