"""One program's way through the layers: checked here, then scored by the task's evaluator."""

import ast
import contextlib
import hashlib
import math
import re
import statistics
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path

from evolve.population.candidate import Candidate
from evolve.search.kind import Outcome
from evolve_evaluator.cascade import Verdict
from evolve_evaluator.files.text import shorten
from evolve_evaluator.program.evaluation import Evaluation, Evaluator
from evolve_evaluator.program.settings import ProgramSettings
from evolve_evaluator.program.syntax import parse_python
from evolve_evaluator.rules import Status

REPEATS = 5
"""A new best whose score varies gets the mean of this many."""
_DEFINED = re.compile(
    r"(?m)^[ \t]*(?:def|class|import|from|fn|func|function|#include)[ \t<]+([\w.]+)"
)


class Judge:
    """What a worker keeps from job to job."""

    def __init__(
        self, evaluator: Evaluator, settings: ProgramSettings, announce: Callable[[str], str | None]
    ) -> None:
        self.evaluator, self.settings, self.announce = evaluator, settings, announce
        self.is_python = Path(settings.file or "").suffix.lower() == ".py"
        self._notices: list[str] = []

    def take_notices(self) -> list[str]:
        notices, self._notices = self._notices, []
        return notices

    def judge(self, text: str, best: Candidate | None, known: Collection[str] = ()) -> Outcome:
        """A program that would beat `best`, or any if there is none, is evaluated again."""
        try:
            fingerprint = self.fingerprint(text)
        except SyntaxError as error:
            place = f" in line {error.lineno}, `{shorten(error.text, 100)}`" if error.text else ""
            return stopped(text, f"SyntaxError{place}: {error.msg}", "does not parse")
        if len(text) > (limit := self.settings.max_characters):
            cause = f"it has {len(text):,} characters, over {limit:,} (program.max_characters)"
            return stopped(text, cause, "too large")
        if fingerprint in known:
            return stopped(text, "it is the same as a program that was tried before", "repeat")
        evaluation = self.evaluate(text)
        if best is None or rank_of(evaluation) < best.rank:
            evaluation = self.confirmed(text, evaluation, best)
        return outcome_of(text, evaluation, fingerprint)

    def fingerprint(self, text: str) -> str:
        """Comments and layout do not change it."""
        if not self.is_python:
            return _hash("\n".join(filter(None, map(str.rstrip, text.split("\n")))))
        tree = parse_python(text)
        with contextlib.suppress(RecursionError):
            text = ast.dump(tree)
        return _hash(text)

    def evaluate(self, text: str, test: bool = False) -> Evaluation:
        if fatal := self.announce(_hash(text)):
            return Evaluation(2, None, fatal)
        return self.evaluator.evaluate(text, test)

    def confirmed(self, text: str, first: Evaluation, best: Candidate | None) -> Evaluation:
        """As it is if a second score agrees. Else with the mean of more, while that still leads."""
        result, scores = first, [first.score]
        while result.score is not None and len(scores) < REPEATS:
            again = self.evaluate(text)
            if again.score is None:
                return replace(again, error=f"when it was evaluated again, {again.error}")
            if len(scores) == 1 and math.isclose(result.score, again.score):
                break
            if len(scores) == 1:
                self._notices.append(
                    "The task is noisy: one program got two different scores. A new best is "
                    f"ranked by the mean of up to {REPEATS} evaluations."
                )
            scores.append(again.score)
            # Luck must not carry it past a threshold either.
            worse = max(result, again, key=lambda each: rank_of(each)[0])
            result = replace(worse, score=statistics.fmean(s for s in scores if s is not None))
            if best and rank_of(result) >= best.rank:
                break
        if len(scores) > 1:
            listed = ", ".join(f"{score:.8g}" for score in scores)
            result = replace(result, feedback=f"{result.feedback}\nits scores vary: {listed}")
        return result


def rank_of(evaluation: Evaluation) -> tuple[int, float]:
    """As a candidate's, and last of all for a failure."""
    if evaluation.score is None:
        return 9, math.inf
    return outcome_of("", evaluation, "").candidate.rank


def outcome_of(text: str, evaluation: Evaluation, fingerprint: str) -> Outcome:
    loss = None if evaluation.score is None else 0.0 - evaluation.score
    status: Status = "rejected" if loss is None else "penalized" if evaluation.error else "ok"
    verdict = Verdict(
        text, _lines(text), evaluation.layer, status, loss=loss, error=evaluation.error
    )
    candidate = Candidate(
        0,
        verdict,
        "",
        niche=niche_of(text),
        fingerprint=fingerprint,
        weighted_loss=loss,
        metrics=evaluation.metrics,
        feedback=evaluation.feedback,
    )
    return Outcome(candidate, "failed" if loss is None else "scored")


def stopped(text: str, error: str, reason: str) -> Outcome:
    """In layer 1. Without a text, the reply gave no program."""
    verdict = Verdict(text, _lines(text) if text else None, 1, "rejected", error=error)
    return Outcome(Candidate(0, verdict, "", metrics={}), reason)


def niche_of(text: str) -> frozenset[str]:
    """The names that it defines or imports. Programs with other ones take another approach."""
    return frozenset(_DEFINED.findall(text))


def _lines(text: str) -> int:
    return max(1, sum(bool(line.strip()) for line in text.split("\n")))


def _hash(text: str) -> str:
    return hashlib.blake2b(text.encode(errors="replace"), digest_size=8).hexdigest()
