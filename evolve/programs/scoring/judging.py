"""A program is checked here in layer 1, and then scored by the task's evaluator."""

import ast
import contextlib
import hashlib
import math
import re
import statistics
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path

from evolve.population.candidate import Candidate, Evaluation
from evolve.programs.summary import is_text, objectives_of, ranking_by
from evolve.search.outcomes import SCORED, Outcome
from evolve_evaluator.errors import suggestion
from evolve_evaluator.files.text import shorten
from evolve_evaluator.program.encoding import encoding_of
from evolve_evaluator.program.evaluation import Evaluator, Result
from evolve_evaluator.program.settings import ProgramSettings
from evolve_evaluator.program.syntax import parse_python
from evolve_evaluator.rules import Status

REPEATS = 5
"""A new best whose score varies gets the mean of up to this many scores."""
_NOISY = (
    "The task is noisy: one program got two different scores. A new best is ranked by the mean of "
    f"up to {REPEATS} evaluations."
)
NO_SUCH_METRIC = "the evaluator gave no number for the objective"
_DEFINED = re.compile(
    r"(?m)^[ \t]*(?:def|class|import|from|fn|func|function|#include)[ \t<]+([\w.]+)"
)


class Judge:
    """A Judge checks programs and has them evaluated. A worker keeps one from job to job."""

    def __init__(
        self, evaluator: Evaluator, settings: ProgramSettings, announce: Callable[[str], str | None]
    ) -> None:
        """Set up a judge that runs programs through `evaluator`.

        `announce` is called with a name for each thing that is about to be tried. It returns an
        error message if that thing has already killed a worker, and None otherwise.
        """
        self.evaluator = evaluator
        self.settings = settings
        self.announce = announce
        self.suffix = Path(settings.file or "").suffix
        self.ranking = ranking_by(objectives_of(settings.objectives))
        self._notices: list[str] = []

    def take_notices(self) -> list[str]:
        """Return the notices for the user that have gathered since the last call."""
        notices, self._notices = self._notices, []
        return notices

    def judge(self, text: str, best: Candidate | None, known: Collection[str] = ()) -> Outcome:
        """Check and evaluate a program, unless its fingerprint is among those `known`.

        If the program beats `best`, or there is no best yet, it is evaluated again to rule out
        luck.
        """
        try:
            fingerprint = self.fingerprint(text)
            text.encode(encoding_of(text, self.suffix))
        except UnicodeEncodeError as error:
            character = ascii(error.object[error.start])
            return stopped(
                text, f"its encoding, {error.encoding}, lacks {character}", "does not parse"
            )
        except SyntaxError as error:
            place = f" in line {error.lineno}, `{shorten(error.text, 100)}`" if error.text else ""
            return stopped(text, f"SyntaxError{place}: {error.msg}", "does not parse")
        if len(text) > (limit := self.settings.max_characters):
            cause = f"it has {len(text):,} characters, over {limit:,} (program.max_characters)"
            return stopped(text, cause, "too large")
        if fingerprint in known:
            return stopped(text, "it is the same as a program that was tried before", "repeat")
        candidate = self.evaluate(text)
        if self.beats(candidate, best):
            candidate = self.confirmed(candidate, best)
        return self.outcome(candidate, fingerprint)

    def fingerprint(self, text: str) -> str:
        """Return a hash of a program that its layout, and Python's comments, do not change."""
        if self.suffix.lower() != ".py":
            return _hash("\n".join(filter(None, map(str.rstrip, text.split("\n")))))
        tree = parse_python(text)
        with contextlib.suppress(RecursionError):
            text = ast.dump(tree)
        return _hash(text)

    def evaluate(self, text: str, test: bool = False) -> Candidate:
        """Run the task's evaluator, or its test, once on a program."""
        metrics: dict[str, float] = {"lines": _lines(text)}
        if fatal := self.announce(_hash(text)):
            return Candidate(text, Evaluation(2, "rejected", metrics, fatal, feedback=""))
        result = self.evaluator.evaluate(text, test)
        error = result.error
        status: Status = "rejected"
        if result.score is not None:
            values = _numbers(result) | metrics
            if not self.settings.objectives:
                values["score"] = result.score + 0.0
            names = [objective.metric for objective in self.ranking.objectives]
            if missing := [name for name in names if name not in values]:
                error = f"{NO_SUCH_METRIC} {missing[0]}; {suggestion(missing[0], values)}"
            else:
                metrics |= {name: values[name] for name in names}
                status = "penalized" if error else "ok"
        evaluation = Evaluation(
            result.layer,
            status,
            metrics,
            error,
            diagnostics=result.metrics,
            feedback=result.feedback,
        )
        return Candidate(text, evaluation)

    def confirmed(self, first: Candidate, best: Candidate | None) -> Candidate:
        """Evaluate a would-be best again, and average its metrics if its scores differ.

        The repeats end early once the mean no longer beats `best`.
        """
        candidate, evaluations = first, [first.evaluation]
        goal = self.ranking.goal.metric
        while len(evaluations) < REPEATS and self.beats(candidate, best):
            again = self.evaluate(first.text).evaluation
            if again.status == "rejected":
                error = f"when it was evaluated again, {again.error}"
                return replace(first, evaluation=replace(again, error=error))
            evaluations.append(again)
            if len(evaluations) == 2:
                if math.isclose(first.evaluation.metrics[goal], again.metrics[goal]):
                    return replace(first, evaluation=replace(first.evaluation, repeats=2))
                self._notices.append(_NOISY)
            candidate = replace(first, evaluation=_mean_of(evaluations))
        listed = ", ".join(f"{each.metrics[goal]:.8g}" for each in evaluations)
        feedback = f"{candidate.evaluation.feedback}\nits scores vary: {listed}"
        return replace(candidate, evaluation=replace(candidate.evaluation, feedback=feedback))

    def beats(self, candidate: Candidate, rival: Candidate | None) -> bool:
        """Return whether a program has a score, and ranks ahead of the rival if that has one."""
        if not (candidate.scored and rival and rival.scored):
            return candidate.scored
        return self.ranking.rank(candidate) < self.ranking.rank(rival)

    def outcome(self, candidate: Candidate, fingerprint: str) -> Outcome:
        """Return the outcome of an evaluated program, with its niche and fingerprint filled in."""
        niche = niche_of(candidate.text, self.suffix)
        complete = replace(candidate, niche=niche, fingerprint=fingerprint)
        return Outcome(complete, SCORED if candidate.scored else "failed")


def _numbers(result: Result) -> dict[str, float]:
    """Return the evaluator's numbers, and those that were measured under other names."""
    public = result.metrics.get("public")  # ShinkaEvolve's evaluators nest their metrics.
    given = (public if isinstance(public, dict) else {}) | result.metrics
    own = {name: x for name, x in given.items() if isinstance(x, int | float)}
    # Adding zero turns True into 1.0, and -0.0, which would print with its sign, into 0.0.
    return {name: value + 0.0 for name, value in (result.measured | own).items()}


def _mean_of(evaluations: Sequence[Evaluation]) -> Evaluation:
    """Average the metrics of repeated evaluations of one program.

    The rest comes from the one that was stopped earliest, so luck carries it past no threshold.
    """
    worst = max(evaluations, key=lambda each: each.failure_tier)
    means = {
        name: statistics.mean(each.metrics[name] for each in evaluations) for name in worst.metrics
    }
    return replace(worst, metrics=means, repeats=len(evaluations))


def stopped(text: str, error: str, reason: str) -> Outcome:
    """Return the outcome of a program that is rejected in layer 1, before it is ever run.

    An empty `text` means that the model's reply gave no program.
    """
    metrics = {"lines": _lines(text)} if text else {}
    return Outcome(Candidate(text, Evaluation(1, "rejected", metrics, error)), reason)


def niche_of(text: str, suffix: str) -> frozenset[str]:
    """Return a program's niche: the names that it defines or imports.

    Programs that differ in these names are taken to follow different approaches. All texts that are
    no code share one niche.
    """
    return frozenset() if is_text(suffix) else frozenset(_DEFINED.findall(text))


def _lines(text: str) -> int:
    return max(1, len([line for line in text.split("\n") if line.strip()]))


def _hash(text: str) -> str:
    return hashlib.blake2b(text.encode(errors="replace"), digest_size=8).hexdigest()
