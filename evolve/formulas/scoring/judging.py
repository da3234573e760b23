"""One candidate's way through a search: the cascade, with fitting and tidying between layers."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from evolve.config.sections import SearchSettings
from evolve.formulas.scoring.fitter import Fitter
from evolve.population.candidate import Candidate, best_of, loosened
from evolve.population.islands import Island
from evolve.search.kind import Outcome
from evolve_evaluator.cascade import Cascade, Verdict, rejected
from evolve_evaluator.errors import FormulaError
from evolve_evaluator.formula import Expr, Formula, to_text
from evolve_evaluator.formula.fitting.constants import Loss
from evolve_evaluator.formula.syntax.tree import constants, size, variables, with_constants
from evolve_evaluator.problem import Split

_FAR_WORSE = 9.0
"""A model's formula goes on while it trails its parent or its rival by less than this multiple."""
_SCREENING_NOISE = 0.06
"""A mutant goes on while it misses the bar by less than this fraction of the loss."""
_NOTABLE_PRUNING = 4
UNFIT = "unfit to deploy"


class Judge:
    def __init__(self, cascade: Cascade, settings: SearchSettings) -> None:
        self.cascade = cascade
        self.settings = settings
        self.fitter = Fitter(cascade, settings)
        self._vet = getattr(cascade.problem, "vet", None) if settings.vets else None

    def mutant(self, tree: Expr, island: Island, thorough: bool = False) -> Outcome:
        """Stop a mutant as soon as it is plain that `island` has no place for it."""
        if self.fitter.effort.frugal:
            # Digits cannot be dropped later, since each try costs a call of the loss.
            tree = with_constants(tree, [float(f"{number:.3g}") for number in constants(tree)])
        tree = self.fitter.simplified(tree)
        if early := self._layer_one(tree, island):
            return early
        bar = island.bar(size(tree), variables(tree))
        limit = self._limit(bar[0], bar[1] + _SCREENING_NOISE) if bar else math.inf
        fitted = self.fitter.attempt(Split.SCREENING, tree, limit)
        # Most end here, before their fit is simplified and its domain checked.
        if (
            self.fitter.samples
            and limit < self.fitter.exact_loss(Split.SCREENING, fitted) < math.inf
        ):
            return stopped(rejected(tree, 2, "it is behind its rival"), "behind its rival")
        outcome, tree = self._screen_and_score(
            self.fitter.accepted(tree, fitted), limit, "its rival"
        )
        if outcome.reason != "scored":
            return outcome
        loss = outcome.candidate.weighted_loss or 0.0
        hoped = replace(outcome.candidate, handicap=self.fitter.hoped_handicap(tree, loss))
        if not island.admits(hoped, self.fitter.tolerance(loss)):
            return Outcome(outcome.candidate, "outranked")
        # Tidying costs more than vetting, and seldom mends what that finds.
        if unfit := self._unfit(tree, outcome.candidate, island):
            return unfit
        tidy, outcome = self._tidied(
            tree, outcome, island, partial(self.fitter.loss, Split.TRAINING), thorough
        )
        if not island.admits(outcome.candidate):
            return Outcome(outcome.candidate, "outranked")
        unfit = None if tidy == tree else self._unfit(tidy, outcome.candidate, island)
        return unfit or self._finished(tidy, outcome, island)

    def proposal(
        self, tree: Expr, parents: Sequence[Candidate], island: Island, hurried: bool
    ) -> Outcome:
        """A model's formula was paid for, so it is fitted with care unless it is far behind."""
        tree = self.fitter.simplified(tree)
        if early := self._layer_one(tree, island):
            return early
        bar, written = island.bar(size(tree), variables(tree)), size(tree)
        others = [*parents[:1], *([bar[0]] if bar else [])]
        limit = max((self._limit(each, _FAR_WORSE) for each in others), default=math.inf)
        tree = tree if hurried else self.fitter.fit_from_many_starts(tree)
        tree = self.fitter.fit(Split.SCREENING, tree, limit)
        outcome, tree = self._screen_and_score(tree, limit, "its parent")
        if outcome.reason != "scored":
            return outcome
        if not hurried or is_promising(outcome.candidate, island):
            closer = self.fitter.fit_closely(tree)
            refit = outcome if closer == tree else self._scored(closer)
            if refit.reason == "scored" and refit.candidate.rank < outcome.candidate.rank:
                outcome, tree = refit, closer
        # A part that helps only in rare cases looks useless on a sample.
        whole_loss = partial(self.fitter.exact_loss, Split.TRAINING)
        tidy, tidied = self._tidied(tree, outcome, island, whole_loss, thorough=True)
        unfit = self._unfit(tidy, tidied.candidate, island)
        candidate, reason = unfit or self._finished(tidy, tidied, island)
        if candidate.size <= written - _NOTABLE_PRUNING:
            # Or the model cannot tell a useless part from one that its fit switched off.
            candidate = replace(candidate, feedback=outcome.candidate.text)
        return Outcome(candidate, reason)

    def candidate(self, verdict: Verdict) -> Candidate:
        """A formula that was scored as it is written: a seed, or one that is scored again."""
        if verdict.loss is None:
            return Candidate(0, verdict, "")
        return self._outcome(self.cascade.parse(verdict.formula), verdict).candidate

    def rescored(self, verdict: Verdict) -> Candidate:
        """Any of those that are scored again may reach the front, so each is vetted."""
        candidate = self.candidate(verdict)
        if verdict.loss is None:
            return candidate
        unfit = self._unfit(self.cascade.parse(verdict.formula), candidate, Island())
        return unfit.candidate if unfit else candidate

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

    def _limit(self, other: Candidate, fraction: float) -> float:
        """The screening loss that is behind `other`'s by that fraction."""
        assert other.verdict.screening_loss is not None
        limit = loosened(other.verdict.screening_loss, fraction)
        return limit if self.settings.relative_limits else math.inf

    def _screen_and_score(self, tree: Expr, limit: float, other: str) -> tuple[Outcome, Expr]:
        screened = self.cascade.screen(tree)
        if screened.error or screened.screening_loss is None:
            return self._outcome(tree, screened), tree
        if screened.screening_loss > limit:
            error = f"the screening loss {screened.screening_loss:.4g} is far behind {other}"
            verdict = replace(screened, status="rejected", error=error)
            return stopped(verdict, f"behind {other}"), tree
        # Without a gradient the full fit is dear, so it waits until the formula has earned it.
        if self.fitter.samples and self.fitter.risk(tree) is None:
            tree = self.fitter.fit(Split.TRAINING, tree, math.inf)
            return self._scored(tree), tree
        return self._scored(tree, screened), tree

    def _scored(self, tree: Expr, screened: Verdict | None = None) -> Outcome:
        """Layers 2 to 4 for a tree whose constants are settled."""
        if risk := self.fitter.risk(tree):
            return stopped(rejected(tree, 2, risk), "may be undefined")
        verdict = screened or self.cascade.screen(tree)
        if not verdict.error:
            verdict = self.cascade.complete(tree, verdict)
        return self._outcome(tree, verdict)

    def _tidied(
        self,
        tree: Expr,
        scored: Outcome,
        island: Island,
        training_loss: Loss,
        thorough: bool,
    ) -> tuple[Expr, Outcome]:
        """Prune and round, then score what will be printed."""

        def lacks_a_safeguard(pruned: Expr) -> bool:
            verdict = replace(scored.candidate.verdict, nodes=size(pruned))
            return bool(self._unfit(pruned, replace(scored.candidate, verdict=verdict), island))

        tidy = tree if self.fitter.samples else self.fitter.fit(Split.TRAINING, tree, math.inf)
        if self.settings.tidying and not self.fitter.effort.frugal:
            tidy = self.fitter.tidied(tidy, training_loss, lacks_a_safeguard, thorough)
        if tidy != tree:
            rescored = self._scored(tidy)
            if rescored.reason == "scored":
                return tidy, rescored
        return tree, scored

    def _unfit(self, tree: Expr, candidate: Candidate, island: Island) -> Outcome | None:
        """A rejection, if the candidate could reach the front and fails the problem's vetting."""
        if not (self._vet and island.would_lead(candidate)):
            return None
        try:
            self.cascade.guarded(partial(self._vet, Formula(tree), candidate.verdict.train_loss))
        except FormulaError as error:
            verdict = replace(candidate.verdict, status="rejected", loss=None, error=str(error))
            return stopped(verdict, UNFIT)
        return None

    def _finished(self, tree: Expr, scored: Outcome, island: Island) -> Outcome:
        verdict = self.cascade.diagnose(tree, scored.candidate.verdict)
        unvetted = bool(self._vet) and not island.would_lead(scored.candidate)
        return Outcome(replace(scored.candidate, verdict=verdict, unvetted=unvetted), scored.reason)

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
            handicap=self.fitter.handicap(tree, weighted),
        )
        return Outcome(candidate, "scored")


def is_promising(candidate: Candidate, island: Island) -> bool:
    """Whether it matches the island's best, and so is worth more work even in a hurry."""
    return candidate.overall_rank <= best_of(island.members).overall_rank


def stopped(verdict: Verdict, reason: str) -> Outcome:
    return Outcome(Candidate(0, verdict, ""), reason)
