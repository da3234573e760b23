"""One candidate's way through a search: the cascade, with fitting and tidying between layers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

from evolve.config.schema import SearchSettings
from evolve.formulas.effort import Effort
from evolve.population.candidate import Candidate, loosened, trailing
from evolve.population.islands import Island
from evolve_evaluator.cascade import Cascade, Verdict, rejected
from evolve_evaluator.errors import FormulaError
from evolve_evaluator.formula import Expr, fitting, to_text
from evolve_evaluator.formula.domain import Domain
from evolve_evaluator.formula.fitting import Sample
from evolve_evaluator.formula.simplify import simplify
from evolve_evaluator.formula.tree import constants, operators, size, variables, with_constants
from evolve_evaluator.problem import Split

_FAR_WORSE = 9.0
"""A model's formula goes on while it trails its parent or its rival by less than this multiple."""
_SCREENING_NOISE = 0.06
"""A mutant goes on while it misses the bar by less than this fraction of the loss."""
_TOLERANCE = 0.003
"""The fraction of its loss that a formula may pay to lose a part, and again to lose digits."""
_HOPELESS = 0.25
"""A tidier formula that screens worse by this fraction is not tried on the training data."""
_GRADIENT_STEPS = {Split.SCREENING: 5, Split.TRAINING: 8}
_BLIND_EVALUATIONS = {Split.SCREENING: 24, Split.TRAINING: 30}
_STARTS = 16, 6
"""For a model's formula: how many other first values are tried, and with how many steps each."""
_CLOSE_STEPS = 80
_PROMISING = 0.5
"""A formula that trails its rival by less than this fraction is worth more work."""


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
        return self._finished(tree, outcome, partial(self.loss, Split.TRAINING))

    def proposal(
        self, tree: Expr, parents: Sequence[Candidate], island: Island, hurried: bool
    ) -> Outcome:
        """A model's formula was paid for, so it is fitted with care unless it is far behind."""
        tree = self._simplified(tree)
        if early := self._layer_one(tree, island):
            return early
        bar = island.bar(size(tree), variables(tree))
        others = [*parents[:1], *([bar[0]] if bar else [])]
        limit = max((_screening_limit(each, _FAR_WORSE) for each in others), default=math.inf)
        if not hurried and (sample := self.samples.get(Split.SCREENING)):
            tree = self._refitted(
                tree, partial(fitting.fit_from_many_starts, tree, sample, *_STARTS)
            )
        outcome, tree = self._fit_and_score(tree, limit, "its parent")
        if outcome.reason != "scored":
            return outcome
        if not hurried or is_promising(outcome.candidate, island):
            closer = self._fit_closely(tree)
            refit = outcome if closer == tree else self._scored(closer)
            if refit.reason == "scored" and refit.candidate.rank < outcome.candidate.rank:
                outcome, tree = refit, closer
        # A part that helps only in rare cases looks useless on a sample.
        return self._finished(tree, outcome, self.whole_loss)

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
        if self.samples and self.risk(tree) is None:
            tree = self._fit(Split.TRAINING, tree, math.inf)
            return self._scored(tree), tree
        return self._scored(tree, screened), tree

    def _scored(self, tree: Expr, screened: Verdict | None = None) -> Outcome:
        """Layers 2 to 4 for a tree whose constants are settled."""
        if risk := self.risk(tree):
            return stopped(rejected(tree, 2, risk), "may be undefined")
        verdict = screened or self.cascade.screen(tree)
        if not verdict.error:
            verdict = self.cascade.complete(tree, verdict)
        return self._outcome(tree, verdict)

    def _finished(self, tree: Expr, scored: Outcome, training_loss: fitting.Loss) -> Outcome:
        """Prune and round, then score what will be printed."""
        tidy = tree if self.samples else self._fit(Split.TRAINING, tree, math.inf)
        if self.settings.tidying and not self.effort.frugal:
            tidy = self._tidied(tidy, training_loss)
        if tidy != tree:
            rescored = self._scored(tidy)
            if rescored.reason == "scored":
                tree, scored = tidy, rescored
        verdict = self.cascade.diagnose(tree, scored.candidate.verdict)
        return Outcome(replace(scored.candidate, verdict=verdict), scored.reason)

    def _tidied(self, tree: Expr, training_loss: fitting.Loss) -> Expr:
        def loss_of(other: Expr) -> float:
            if self.loss(Split.SCREENING, other) > hopeless:
                return math.inf
            loss = training_loss(other)
            return math.inf if loss <= limit and self.risk(other) else loss

        loss = training_loss(tree)
        # The floor lets an exact law, whose loss is rounding noise, shed its digits too.
        allowance = max(self._tolerance(loss) * abs(loss), 1e-3 * self.cascade.rules.gamma)
        hopeless = loosened(self.loss(Split.SCREENING, tree), _HOPELESS) + allowance
        limit = loss + allowance
        tree = self._simplified(fitting.prune(tree, loss_of, limit))
        limit = training_loss(tree) + allowance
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
        if sample := self.samples.get(split):
            fit = partial(fitting.fit_by_gradient, tree, sample, _GRADIENT_STEPS[split], goal)
        else:
            loss_of = partial(self.loss, split)
            fit = partial(fitting.fit_without_gradient, tree, loss_of, _BLIND_EVALUATIONS[split])
        return self._refitted(tree, fit)

    def refit(self, tree: Expr) -> Expr:
        """From several starts, where gradients make that cheap; else not at all."""
        if not self.samples:
            return tree
        sample = self.samples[Split.SCREENING]
        tree = self._refitted(tree, partial(fitting.fit_from_many_starts, tree, sample, 4, 6))
        return self._fit(Split.TRAINING, tree, math.inf)

    def _fit_closely(self, tree: Expr) -> Expr:
        if sample := self.samples.get(Split.TRAINING):
            sample = getattr(self.cascade.problem, "whole_sample", sample)
            fit = partial(fitting.fit_by_gradient, tree, sample, _CLOSE_STEPS, converged=1e-5)
        else:
            loss_of = partial(self.loss, Split.TRAINING)
            fit = partial(fitting.fit_without_gradient, tree, loss_of, _CLOSE_STEPS)
        return self._refitted(tree, fit)

    def _refitted(self, tree: Expr, fit: Callable[[], Expr]) -> Expr:
        """What `fit` makes of `tree`, unless fitting is off, fails, or leaves the domain."""
        if not self.settings.fitting or self.effort.frugal:
            return tree
        try:
            fitted = self._simplified(self.cascade.guarded(fit))
        except FormulaError:
            return tree  # The cascade reports what is wrong with it.
        return tree if self.risk(fitted) and not self.risk(tree) else fitted

    def loss(self, split: Split, tree: Expr) -> float:
        """The loss on the quickest data that stands for `split`; infinite if there is none."""
        try:
            if sample := self.samples.get(split):
                return self.cascade.guarded(partial(fitting.tree_loss, tree, sample))
            return self.cascade.loss(tree, split)
        except FormulaError:
            return math.inf

    def whole_loss(self, tree: Expr) -> float:
        try:
            return self.cascade.loss(tree, Split.TRAINING)
        except FormulaError:
            return math.inf

    def _simplified(self, tree: Expr) -> Expr:
        if not self.settings.tidying:
            return tree
        simpler = simplify(tree)
        # x*x becomes x**2, which a problem without pow must not get.
        return simpler if operators(simpler) <= set(self.cascade.operators) else tree

    def risk(self, tree: Expr) -> str | None:
        return self._domain.risk(tree) if self._domain else None

    @cached_property
    def _domain(self) -> Domain | None:
        problem = self.cascade.problem
        if not (self.settings.domain_check and (limits := getattr(problem, "domains", None))):
            return None
        return Domain(limits, getattr(problem, "domain_points", None))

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


def is_promising(candidate: Candidate, island: Island) -> bool:
    bar = island.bar(candidate.size, candidate.niche)
    return bar is None or candidate.rank <= trailing(bar[0], _PROMISING)


def _screening_limit(other: Candidate, fraction: float) -> float:
    assert other.verdict.screening_loss is not None
    return loosened(other.verdict.screening_loss, fraction)


def stopped(verdict: Verdict, reason: str) -> Outcome:
    return Outcome(Candidate(0, verdict, ""), reason)
