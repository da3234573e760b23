"""In a search, a formula is fitted and tidied between the layers of the cascade."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from evolve.config.sections import SearchSettings
from evolve.formulas.scoring.fitter import Fitter
from evolve.formulas.scoring.verdicts import evaluation_of, verdict_of
from evolve.formulas.summary import ranking_under
from evolve.population.candidate import Candidate
from evolve.population.island import Island
from evolve.population.ranking import Ranking, worsen_by
from evolve.search.outcomes import SCORED, Outcome
from evolve_evaluator.cascade import Cascade, Verdict, rejected
from evolve_evaluator.errors import FormulaError
from evolve_evaluator.formula import Expr, Formula, to_text
from evolve_evaluator.formula.algebra.folding import is_folded
from evolve_evaluator.formula.syntax.tree import constants, size, variables, with_constants
from evolve_evaluator.problem import Split

_FAR_WORSE = 9.0
"""A model's formula goes on while it trails its parent or its rival by less than this multiple."""
_SCREENING_NOISE = 0.06
"""A mutant goes on while it misses its island's threshold by less than this fraction."""
_NOTABLE_PRUNING = 4
"""A model is told how its formula looked before pruning, if that took this many nodes."""
UNFIT = "unfit to deploy"
_UNDEFINED = "may be undefined"
MISTAKES = ("unreadable", "too large", "runtime error", _UNDEFINED, UNFIT)
"""A model can be asked to repair a formula that was stopped for one of these reasons."""


class Judge:
    """A Judge takes a formula through the cascade, and fits, tidies and vets it on the way.

    Each step is taken only while the formula still has a chance of a place on its island.
    """

    def __init__(self, cascade: Cascade, settings: SearchSettings) -> None:
        self.cascade = cascade
        self.settings = settings
        self.fitter = Fitter(cascade, settings)
        self._vet = cascade.problem.vet if settings.vets else None

    @property
    def ranking(self) -> Ranking:
        """Return how formulas are ranked under the cascade's present rules."""
        return ranking_under(self.cascade.rules)

    def mutant(self, tree: Expr, island: Island, thorough: bool = False) -> Outcome:
        """Judge a tree that no model wrote, and stop as soon as `island` has no place for it."""
        if self.fitter.effort.frugal:
            # Digits cannot be dropped later, since each try costs a call of the loss.
            tree = with_constants(tree, [float(f"{number:.3g}") for number in constants(tree)])
        tree = self.fitter.simplified(tree)
        if early := self._layer_one(tree, island):
            return early
        limit = math.inf
        if threshold := island.admission_threshold(size(tree), variables(tree)):
            limit = self._screening_limit(threshold.rival, threshold.slack + _SCREENING_NOISE)
        fitted = self.fitter.attempt(Split.SCREENING, tree, limit)
        # Most end here, before their fit is simplified and its domain checked.
        if (
            self.fitter.samples
            and limit < self.fitter.exact_loss(Split.SCREENING, fitted) < math.inf
        ):
            return stopped(rejected(tree, 2, "it is behind its rival"), "behind its rival")
        tree = self.fitter.accepted(tree, fitted)
        tree, outcome = self._screen_and_score(tree, limit, "its rival")
        if outcome.reason != SCORED:
            return outcome
        return self._compete(tree, outcome, island, thorough)

    def proposal(
        self, tree: Expr, parents: Sequence[Candidate], island: Island, hurried: bool
    ) -> Outcome:
        """Fit, score and tidy a formula that a model wrote.

        A model's call is costly, so its formula is fitted more thoroughly than a mutant, and may
        trail its parent much further before it is dropped. If `hurried`, the slowest fits are cut
        back.
        """
        tree = self.fitter.simplified(tree)
        if early := self._layer_one(tree, island):
            return early
        written_size = size(tree)
        rivals = list(parents[:1])
        if threshold := island.admission_threshold(written_size, variables(tree)):
            rivals.append(threshold.rival)
        limit = max((self._screening_limit(each, _FAR_WORSE) for each in rivals), default=math.inf)
        if not hurried:
            tree = self.fitter.fit_from_many_starts(tree)
        tree = self.fitter.fit(Split.SCREENING, tree, limit)
        tree, outcome = self._screen_and_score(tree, limit, "its parent")
        if outcome.reason != SCORED:
            return outcome
        if not hurried or is_promising(outcome.candidate, island):
            tree, outcome = self._fitted_closely(tree, outcome)
        # A part that helps only in rare cases looks useless on a sample.
        whole_loss = partial(self.fitter.exact_loss, Split.TRAINING)
        tidy, tidied = self._tidied(tree, outcome, island, whole_loss, thorough=True)
        unfit = self._unfit(tidy, tidied.candidate, island)
        candidate, reason = unfit or self._finished(tidy, tidied, island)
        if size(tidy) <= written_size - _NOTABLE_PRUNING:
            # Otherwise the model cannot tell a useless part from one that its fit switched off.
            evaluation = replace(candidate.evaluation, feedback=outcome.candidate.text)
            candidate = replace(candidate, evaluation=evaluation)
        return Outcome(candidate, reason)

    def candidate(self, verdict: Verdict) -> Candidate:
        """Make a candidate of a formula that was scored as it is written, such as a seed."""
        if verdict.loss is None:
            return Candidate(verdict.formula, evaluation_of(verdict))
        return self._outcome(self.cascade.parse(verdict.formula), verdict).candidate

    def rescored(self, verdict: Verdict) -> Candidate:
        """Make a candidate of a formula that was scored again, and vet it for the front."""
        candidate = self.candidate(verdict)
        if not candidate.scored:
            return candidate
        unfit = self._unfit(self.cascade.parse(verdict.formula), candidate, Island(self.ranking))
        return unfit.candidate if unfit else candidate

    def _compete(self, tree: Expr, scored: Outcome, island: Island, thorough: bool) -> Outcome:
        """Vet and tidy a scored mutant, as long as the island would take it."""
        loss = scored.candidate.evaluation.metrics["weighted_loss"]
        hoped = replace(scored.candidate, handicap=self.fitter.hoped_handicap(tree, loss))
        if not island.admits(hoped, self.fitter.tolerance(loss)):
            return Outcome(scored.candidate, "outranked")
        # Tidying costs more than vetting, and seldom mends what that finds.
        if unfit := self._unfit(tree, scored.candidate, island):
            return unfit
        training_loss = partial(self.fitter.loss, Split.TRAINING)
        tidy, tidied = self._tidied(tree, scored, island, training_loss, thorough)
        if not island.admits(tidied.candidate):
            return Outcome(tidied.candidate, "outranked")
        if tidy != tree and (unfit := self._unfit(tidy, tidied.candidate, island)):
            return unfit
        return self._finished(tidy, tidied, island)

    def _layer_one(self, tree: Expr, island: Island) -> Outcome | None:
        """Return a rejection if the tree is too large, or acts like a member of the island."""
        if too_large := self.cascade.check_size(tree):
            return stopped(too_large, "too large")
        if not self.settings.tidying:
            return None
        try:
            fingerprint = self.cascade.fingerprint(tree)
        except FormulaError:
            return None  # Layer 2 reports it.
        if island.knows(fingerprint, size(tree)):
            return stopped(rejected(tree, 1, "it acts the same as a known formula"), "repeat")
        return None

    def _screening_limit(self, rival: Candidate, fraction: float) -> float:
        """Return the rival's screening loss made worse by `fraction`, as a limit for a new formula.

        The limit is infinite if the setting `relative_limits` is off.
        """
        if not self.settings.relative_limits:
            return math.inf
        return worsen_by(rival.evaluation.metrics["screening_loss"], fraction)

    def _screen_and_score(self, tree: Expr, limit: float, rival: str) -> tuple[Expr, Outcome]:
        """Reject `tree` if its screening loss is over `limit`, or else fit it and score it in full.

        Return the tree as fitted, and its outcome. `rival` names, for the rejection's message, the
        formula that the limit came from.
        """
        screened = self.cascade.screen(tree)
        if screened.error or screened.screening_loss is None:
            return tree, self._outcome(tree, screened)
        if screened.screening_loss > limit:
            error = f"the screening loss {screened.screening_loss:.4g} is far behind {rival}"
            verdict = replace(screened, status="rejected", error=error)
            return tree, stopped(verdict, f"behind {rival}")
        # Without a gradient the full fit is dear, so it waits until the formula has earned it.
        if self.fitter.samples and self.fitter.risk(tree) is None:
            tree = self.fitter.fit(Split.TRAINING, tree, math.inf)
            return tree, self._scored(tree)
        return tree, self._scored(tree, screened)

    def _scored(self, tree: Expr, screened: Verdict | None = None) -> Outcome:
        """Run layers 2 to 4 on a tree whose constants are settled.

        Every formula that the search makes gets its loss here, so none whose text would not parse
        back can become a parent or a result.
        """
        if not is_folded(tree):
            return stopped(rejected(tree, 2, "a constant part of it is not finite"), _UNDEFINED)
        if risk := self.fitter.risk(tree):
            return stopped(rejected(tree, 2, risk), _UNDEFINED)
        verdict = screened or self.cascade.screen(tree)
        if not verdict.error:
            verdict = self.cascade.complete(tree, verdict)
        return self._outcome(tree, verdict)

    def _fitted_closely(self, tree: Expr, scored: Outcome) -> tuple[Expr, Outcome]:
        """Fit a scored tree with many more steps, and take that fit if it ranks better."""
        closer, rank = self.fitter.fit_closely(tree), self.ranking.rank
        if closer != tree:
            refit = self._scored(closer)
            if refit.reason == SCORED and rank(refit.candidate) < rank(scored.candidate):
                return closer, refit
        return tree, scored

    def _tidied(
        self,
        tree: Expr,
        scored: Outcome,
        island: Island,
        training_loss: Callable[[Expr], float],
        thorough: bool,
    ) -> tuple[Expr, Outcome]:
        """Prune and round a scored tree, then score what will be printed."""

        def lacks_a_safeguard(pruned: Expr) -> bool:
            evaluation = scored.candidate.evaluation
            smaller = replace(evaluation, metrics={**evaluation.metrics, "nodes": size(pruned)})
            return bool(self._unfit(pruned, replace(scored.candidate, evaluation=smaller), island))

        tidy = tree if self.fitter.samples else self.fitter.fit(Split.TRAINING, tree, math.inf)
        if self.settings.tidying and not self.fitter.effort.frugal:
            tidy = self.fitter.tidied(tidy, training_loss, lacks_a_safeguard, thorough)
        if tidy != tree:
            rescored = self._scored(tidy)
            if rescored.reason == SCORED:
                return tidy, rescored
        return tree, scored

    def _unfit(self, tree: Expr, candidate: Candidate, island: Island) -> Outcome | None:
        """Return a rejection if the candidate fails the problem's `vet`, a check before deployment.

        Only a candidate that no member of `island` beats at its size or smaller is checked.
        """
        if not (self._vet and island.would_lead(candidate)):
            return None
        train_loss = candidate.evaluation.metrics["train_loss"]
        try:
            self.cascade.guarded(partial(self._vet, Formula(tree), train_loss))
        except FormulaError as error:
            verdict = replace(verdict_of(candidate), status="rejected", loss=None, error=str(error))
            return stopped(verdict, UNFIT)
        return None

    def _finished(self, tree: Expr, scored: Outcome, island: Island) -> Outcome:
        """Add the problem's diagnostics to a candidate, and flag it if vetting was skipped."""
        candidate = scored.candidate
        diagnostics = self.cascade.diagnose(tree, verdict_of(candidate)).diagnostics
        evaluation = replace(candidate.evaluation, diagnostics=diagnostics)
        unvetted = bool(self._vet) and not island.would_lead(candidate)
        return Outcome(replace(candidate, evaluation=evaluation, unvetted=unvetted), scored.reason)

    def _outcome(self, tree: Expr, verdict: Verdict) -> Outcome:
        """Make a candidate of a tree with its verdict, with a niche and a fingerprint if scored."""
        if verdict.train_loss is None or verdict.generalization_loss is None:
            measured = verdict.layer == 2 and verdict.screening_loss is not None
            return stopped(verdict, "over the limit" if measured else "runtime error")
        try:
            fingerprint = self.cascade.fingerprint(tree)
        except FormulaError:
            fingerprint = to_text(tree)
        weighted = self.cascade.rules.weighted(verdict.train_loss, verdict.generalization_loss)
        candidate = Candidate(
            verdict.formula,
            evaluation_of(verdict, weighted),
            niche=variables(tree),
            fingerprint=fingerprint,
            handicap=self.fitter.handicap(tree, weighted),
        )
        return Outcome(candidate, SCORED)


def is_promising(candidate: Candidate, island: Island) -> bool:
    """Return whether a formula ranks at least as well as the island's best."""
    return island.ranking.overall_rank(candidate) <= island.ranking.overall_rank(island.best)


def stopped(verdict: Verdict, reason: str) -> Outcome:
    """Return the outcome of a formula that was rejected for that reason."""
    return Outcome(Candidate(verdict.formula, evaluation_of(verdict)), reason)
