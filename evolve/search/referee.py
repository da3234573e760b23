"""In a run with rules, a would-be best stays out of the archive until a model has read it."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace

from evolve.population.candidate import Candidate, Evaluation
from evolve.population.front import front_of
from evolve.population.request import Request
from evolve.search.outcomes import BatchResult
from evolve.search.state import SearchState
from evolve.search.verdicts import verdict_among
from evolve.store.records import Exchange

_BROKE_A_RULE = "it breaks a rule: "
_MOST_ASKED = 2
"""An answer without a verdict is asked for once more."""
_REMINDERS = 5
"""A request recalls the reasons of this many earlier failures, however old they are."""


@dataclass(frozen=True)
class Held:
    """A Held is a reply that has been evaluated, and whose result is not yet stored."""

    call_id: int
    exchange: Exchange
    result: BatchResult

    @property
    def candidate(self) -> Candidate:
        """Return the reply's candidate. A kind with rules takes exactly one from each reply."""
        [candidate] = self.result.candidates
        return candidate


class Referee:
    """A Referee holds back each result that would change the best, and acts on its verdict.

    It stores nothing of a held result. So a resumed run evaluates the reply again, and then finds
    any verdict among the stored calls.
    """

    def __init__(self, state: SearchState) -> None:
        self.held: list[Held] = []
        self._state = state
        self._broken = state.store.errors_starting_with(_BROKE_A_RULE)
        """This has the error of each candidate that broke a rule, by its fingerprint."""

    def next_to_read(self) -> Held:
        """Return the best of the held results. If that one passes, the others need no reading."""
        return min(
            self.held, key=lambda each: self._state.archive.ranking.overall_rank(each.candidate)
        )

    def release(self, being_read: Collection[int]) -> None:
        """Store each held result that has its verdict, or needs none.

        `being_read` has the ids of the calls about which a request for a verdict is out.
        """
        for held in self.held:
            if held.call_id not in being_read and (result := self._decided(held)):
                self.held.remove(held)
                self._state.record_judgement(held.call_id, held.exchange, result)
                # That may have changed the best, and with it what the others need.
                self.release(being_read)
                return

    def with_reminders(self, request: Request) -> Request:
        """Add to a request why candidates broke the rules, where its attempts no longer say so."""
        shown = {each.candidate.evaluation.error for each in request.latest}
        errors = [each for each in dict.fromkeys(self._broken.values()) if each not in shown]
        if not errors:
            return request
        reasons = [f"- {each.removeprefix(_BROKE_A_RULE)}" for each in errors[-_REMINDERS:]]
        return replace(request, explanation={"How earlier ideas broke a rule": "\n".join(reasons)})

    def _decided(self, held: Held) -> BatchResult | None:
        """Return the result to store for a reply, or None if that depends on a verdict to come."""
        candidate = held.candidate
        if not candidate.scored:
            return held.result
        answers = self._state.store.verdict_exchanges(held.call_id)
        verdict = verdict_among(answers)
        if verdict and verdict.passed:
            return held.result
        if verdict:
            self._broken[candidate.fingerprint] = _BROKE_A_RULE + verdict.reason
        # Replies that were out together may hold the same program, which gets no second chance.
        if error := self._broken.get(candidate.fingerprint):
            return self._rejected(held, error, "broke a rule")
        if len(answers) >= _MOST_ASKED:
            held.result.notices.append(
                f"A would-be best was rejected, since {answers[-1].model} gave no verdict on it. "
                "The first model that is not small is asked: put a stronger one first."
            )
            return self._rejected(held, "its reading gave no verdict on the rules", "no verdict")
        return None if self._would_be_best(candidate) else held.result

    def _would_be_best(self, candidate: Candidate) -> bool:
        archive = self._state.archive
        front = front_of([*archive.front, candidate], archive.ranking)
        return archive.ranking.best_of(front) is candidate

    def _rejected(self, held: Held, error: str, reason: str) -> BatchResult:
        """Return a reply's result with its candidate rejected, and without its worthless score."""
        old, size = held.candidate.evaluation, self._state.archive.ranking.size_metric
        evaluation = Evaluation(old.layer, "rejected", {size: old.metrics[size]}, error)
        # A repair would be asked to keep the idea, which is what broke the rule.
        candidate = replace(held.candidate, evaluation=evaluation, change=None, mendable=False)
        tally = Counter([f"{old.layer}:{reason}"])
        return replace(held.result, candidates=[candidate], tally=tally)
