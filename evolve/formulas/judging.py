"""One candidate's way through a search: the cascade, with fitting and tidying between layers."""

import math
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

from evolve.config.schema import SearchSettings
from evolve.formulas.effort import Effort
from evolve.population.candidate import Candidate, loosened
from evolve.population.islands import Island
from evolve_evaluator.cascade import Cascade, Verdict, rejected
from evolve_evaluator.errors import FormulaError
from evolve_evaluator.formula import Expr, fitting, to_text
from evolve_evaluator.formula.fitting import Sample
from evolve_evaluator.formula.intervals import bounds
from evolve_evaluator.formula.simplify import simplify
from evolve_evaluator.formula.tree import constants, operators, size, variables, with_constants
from evolve_evaluator.problem import Split

_FAR_WORSE = 9.0
"""A model's formula goes on while it trails its parent by less than this multiple of the loss."""
_SCREENING_NOISE = 0.06
"""A mutant goes on while it misses the bar by less than this fraction of the loss."""
_TOLERANCE = 0.003
"""The fraction of its loss that a formula may pay to lose a part, and again to lose digits."""
_HOPELESS = 0.25
"""A tidier formula that screens worse by this fraction is not tried on the training data."""
_GRADIENT_STEPS = {Split.SCREENING: 5, Split.TRAINING: 8}
_BLIND_EVALUATIONS = {Split.SCREENING: 24, Split.TRAINING: 30}


class Outcome(NamedTuple):
    candidate: Candidate
    reason: str
    """Why it went no further, in a word or two; `scored` if it has a loss."""


class Judge:
    def __init__(self, cascade: Cascade, settings: SearchSettings) -> None:
        self.cascade = cascade
        self.settings = settings
        self.effort = Effort()
        self._short_fit = lru_cache(5000)(partial(self._fit, Split.SCREENING))

    @cached_property
    def samples(self) -> dict[Split, Sample]:
        sample = getattr(self.cascade.problem, "sample", None)
        if sample is None or not self.settings.fitting:
            return {}
        return {split: sample(split) for split in (Split.SCREENING, Split.TRAINING)}

    def mutant(self, tree: Expr, island: Island) -> Outcome:
        """Stop a mutant as soon as it is plain that `island` has no place for it."""
        if self.effort.frugal:
            # Digits cannot be dropped later, since each try costs a call of the loss.
            tree = with_constants(tree, [float(f"{number:.3g}") for number in constants(tree)])
        tree = self._simplified(tree)
        if early := self._layer_one(tree, island):
            return early
        bar = island.bar(size(tree), variables(tree))
        limit = _screening_limit(bar[0], bar[1] + _SCREENING_NOISE) if bar else math.inf
        outcome, tree = self._fit_and_score(tree, limit, "its rival")
        if outcome.reason != "scored":
            return outcome
        if not island.admits(outcome.candidate, self._tolerance(outcome.candidate.rank[1])):
            return Outcome(outcome.candidate, "outranked")
        return self._finished(tree, outcome)

    def proposal(self, tree: Expr, parent: Candidate, island: Island) -> Outcome:
        """A model's formula was paid for, so it is scored in full unless it is far behind."""
        tree = self._simplified(tree)
        if early := self._layer_one(tree, island):
            return early
        limit = _screening_limit(parent, _FAR_WORSE)
        outcome, tree = self._fit_and_score(tree, limit, "its parent")
        return self._finished(tree, outcome) if outcome.reason == "scored" else outcome

    def candidate(self, verdict: Verdict) -> Candidate:
        """A formula that was scored as it is written: a seed, or one that is scored again."""
        if verdict.loss is None:
            return Candidate(0, verdict, "")
        return self._outcome(self.cascade.parse(verdict.formula), verdict).candidate

    def _layer_one(self, tree: Expr, island: Island) -> Outcome | None:
        if too_large := self.cascade.check_size(tree):
            return stopped(too_large, "too large")
        try:
            repeat = self.settings.tidying and island.knows(
                self.cascade.fingerprint(tree), size(tree)
            )
        except FormulaError:
            return None  # Layer 2 reports it.
        if repeat:
            error = "it acts the same as a known formula"
            return stopped(rejected(tree, 1, error), "repeat")
        return None

    def _fit_and_score(self, tree: Expr, limit: float, other: str) -> tuple[Outcome, Expr]:
        if not self.settings.relative_limits:
            limit = math.inf
        tree = self._short_fit(tree, limit)
        screened = self.cascade.screen(tree)
        if screened.error or screened.screening_loss is None:
            return self._outcome(tree, screened), tree
        if screened.screening_loss > limit:
            error = f"the screening loss {screened.screening_loss:.4g} is far behind {other}"
            verdict = replace(screened, status="rejected", error=error)
            return stopped(verdict, f"behind {other}"), tree
        # Without a gradient the full fit is dear, so it waits until the formula has earned it.
        if self.samples and self._risk(tree) is None:
            tree = self._fit(Split.TRAINING, tree, math.inf)
            return self._scored(tree), tree
        return self._scored(tree, screened), tree

    def _scored(self, tree: Expr, screened: Verdict | None = None) -> Outcome:
        """Layers 2 to 4 for a tree whose constants are settled."""
        if risk := self._risk(tree):
            return stopped(rejected(tree, 2, risk), "may be undefined")
        verdict = screened or self.cascade.screen(tree)
        if not verdict.error:
            verdict = self.cascade.complete(tree, verdict)
        return self._outcome(tree, verdict)

    def _finished(self, tree: Expr, scored: Outcome) -> Outcome:
        """Prune and round, then score what will be printed."""
        tidy = tree if self.samples else self._fit(Split.TRAINING, tree, math.inf)
        if self.settings.tidying and not self.effort.frugal:
            tidy = self._tidied(tidy)
        if tidy != tree:
            rescored = self._scored(tidy)
            if rescored.reason == "scored":
                tree, scored = tidy, rescored
        verdict = self.cascade.diagnose(tree, scored.candidate.verdict)
        return Outcome(replace(scored.candidate, verdict=verdict), scored.reason)

    def _tidied(self, tree: Expr) -> Expr:
        def loss_of(other: Expr) -> float:
            if self._loss(Split.SCREENING, other) > hopeless:
                return math.inf
            loss = self._loss(Split.TRAINING, other)
            return math.inf if loss <= limit and self._risk(other) else loss

        loss = self._loss(Split.TRAINING, tree)
        # The floor lets an exact law, whose loss is rounding noise, shed its digits too.
        allowance = max(self._tolerance(loss) * abs(loss), 1e-3 * self.cascade.rules.gamma)
        hopeless = loosened(self._loss(Split.SCREENING, tree), _HOPELESS) + allowance
        limit = loss + allowance
        tree = self._simplified(fitting.prune(tree, loss_of, limit))
        limit = self._loss(Split.TRAINING, tree) + allowance
        return self._simplified(fitting.round_constants(tree, loss_of, limit))

    def _tolerance(self, loss: float) -> float:
        """The fraction of `loss` that is too little to matter.

        A loss may hold a large constant, as a profit does. A fraction of that says nothing, so the
        price of nodes and the gain since the seed set a ceiling.
        """
        rules = self.cascade.rules
        if rules.min_gain or not loss:
            return _TOLERANCE
        gain = 0.0 if self.effort.seed_loss is None else self.effort.seed_loss - loss
        return min(_TOLERANCE, max(100 * rules.gamma, 1e-4 * gain) / abs(loss))

    def _fit(self, split: Split, tree: Expr, goal: float) -> Expr:
        if not self.settings.fitting or self.effort.frugal:
            return tree
        if sample := self.samples.get(split):
            fit = partial(fitting.fit_by_gradient, tree, sample, _GRADIENT_STEPS[split], goal)
        else:
            loss_of = partial(self._loss, split)
            fit = partial(fitting.fit_without_gradient, tree, loss_of, _BLIND_EVALUATIONS[split])
        try:
            fitted = self._simplified(self.cascade.guarded(fit))
        except FormulaError:
            return tree  # The cascade reports what is wrong with it.
        return tree if self._risk(fitted) and not self._risk(tree) else fitted

    def _loss(self, split: Split, tree: Expr) -> float:
        """The loss on the quickest data that stands for `split`; infinite if there is none."""
        try:
            if sample := self.samples.get(split):
                return self.cascade.guarded(partial(fitting.tree_loss, tree, sample))
            return self.cascade.loss(tree, split)
        except FormulaError:
            return math.inf

    def _simplified(self, tree: Expr) -> Expr:
        if not self.settings.tidying:
            return tree
        simpler = simplify(tree)
        # x*x becomes x**2, which a problem without pow must not get.
        return simpler if operators(simpler) <= set(self.cascade.operators) else tree

    def _risk(self, tree: Expr) -> str | None:
        domains = getattr(self.cascade.problem, "domains", None)
        try:
            if domains and self.settings.domain_check:
                bounds(tree, domains)
        except FormulaError as error:
            return str(error)
        return None

    def _outcome(self, tree: Expr, verdict: Verdict) -> Outcome:
        if verdict.train_loss is None or verdict.generalization_loss is None:
            measured = verdict.layer == 2 and verdict.screening_loss is not None
            return stopped(verdict, "over the limit" if measured else "runtime error")
        try:
            fingerprint = self.cascade.fingerprint(tree)
        except FormulaError:
            fingerprint = to_text(tree)
        weighted = self.cascade.rules.weighted(verdict.train_loss, verdict.generalization_loss)
        candidate = Candidate(
            0,
            verdict,
            "",
            niche=variables(tree),
            fingerprint=fingerprint,
            weighted_loss=weighted,
        )
        return Outcome(candidate, "scored")


def _screening_limit(other: Candidate, fraction: float) -> float:
    assert other.verdict.screening_loss is not None
    return loosened(other.verdict.screening_loss, fraction)


def stopped(verdict: Verdict, reason: str) -> Outcome:
    return Outcome(Candidate(0, verdict, ""), reason)
