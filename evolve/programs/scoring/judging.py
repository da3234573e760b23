"""A program is checked here in layer 1, and then passed on to the layers that run it."""

import ast
import contextlib
import math
import re
import statistics
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import PurePath

from evolve.population.candidate import Candidate, Content, Evaluation
from evolve.programs.scoring.bench import Bench, short_hash
from evolve.programs.scoring.cascade import Cascade, count_lines
from evolve.programs.summary import is_text, main_suffix, objectives_of, ranking_by
from evolve.search.outcomes import SCORED, Outcome
from evolve_evaluator.files.text import shorten
from evolve_evaluator.program.encoding import saved_as
from evolve_evaluator.program.syntax import parse_python

REPEATS = 5
"""A new best whose score varies gets the mean of up to this many scores."""
_NOISY = (
    "The task is noisy: one program got two different scores. A new best is ranked by the mean of "
    f"up to {REPEATS} evaluations."
)
_DEFINED = re.compile(
    r"(?m)^[ \t]*(?:def|class|import|from|fn|func|function|#include)[ \t<]+([\w.]+)"
)


class Judge:
    """A Judge checks programs and has them evaluated. A worker keeps one from job to job."""

    def __init__(self, bench: Bench, context: Mapping[str, str]) -> None:
        """Set up a judge that runs programs on a bench. `context` has files that may not change."""
        self.bench = bench
        self.context = context
        self.task = task = bench.evaluator.task
        self.settings = task.settings
        self.suffix = main_suffix(task.paths)
        objectives = objectives_of(task.settings.objectives)
        self.ranking = ranking_by(objectives, bool(task.cases.validation))
        self._notices: list[str] = []

    def take_notices(self) -> list[str]:
        """Return the notices for the user that have gathered since the last call."""
        notices, self._notices = self._notices, []
        return notices

    def texts_of(self, content: Content) -> dict[str, str]:
        """Return the text of each of the task's files, which is empty where a program has none."""
        if isinstance(content, str):
            return dict.fromkeys(self.task.paths, content)
        return {path: content.get(path, "") for path in self.task.paths}

    def judge(
        self, content: Content, best: Candidate | None, known: Collection[str] = ()
    ) -> Outcome:
        """Check and evaluate a program, unless its fingerprint is among those `known`.

        If the program beats `best`, or there is no best yet, it is evaluated again to rule out
        luck.
        """
        texts = self.texts_of(content)
        for path, text in texts.items():
            if fault := self._fault_in(path, text):
                error, reason = fault
                return stopped(content, f"{path}: {error}" if len(texts) > 1 else error, reason)
        if self.fingerprint(content) in known:
            return stopped(content, "it is the same as a program that was tried before", "repeat")
        candidate = self.evaluate(content, best)
        if self.beats(candidate, best):
            candidate = self.confirmed(candidate, best)
        return self.outcome(candidate)

    def _fault_in(self, path: str, text: str) -> tuple[str, str] | None:
        """Return the error for which layer 1 stops a file, and a word or two for its kind."""
        try:
            _fingerprint(text, PurePath(path).suffix)
            text.encode(saved_as(path, text, self.task.encodings))
        except UnicodeEncodeError as error:
            character = ascii(error.object[error.start])
            return f"its encoding, {error.encoding}, lacks {character}", "does not parse"
        except SyntaxError as error:
            place = f" in line {error.lineno}, `{shorten(error.text, 100)}`" if error.text else ""
            return f"SyntaxError{place}: {error.msg}", "does not parse"
        if (limit := self.settings.max_characters) and len(text) > limit:
            cause = f"it has {len(text):,} characters, over {limit:,} (program.max_characters)"
            return cause, "too large"
        return None

    def fingerprint(self, content: Content) -> str:
        """Return a hash of a program that its layout, and Python's comments, do not change."""
        texts = self.texts_of(content)
        hashes = [_fingerprint(text, PurePath(path).suffix) for path, text in texts.items()]
        return hashes[0] if len(hashes) == 1 else short_hash(" ".join(hashes))

    def evaluate(self, content: Content, rival: Candidate | None = None) -> Candidate:
        """Run a program once through layers 2 to 4, or until it is far behind the `rival`."""
        return Candidate(content, self._cascade(content, rival).evaluate())

    def test_score(self, content: Content) -> float | None:
        """Return a program's first objective on the test data, or None if it fails there."""
        return self._cascade(content, None).test_score()

    def _cascade(self, content: Content, rival: Candidate | None) -> Cascade:
        evaluation = rival.evaluation if rival else None
        return Cascade(self.bench, self.ranking, self.texts_of(content), evaluation)

    def confirmed(self, first: Candidate, best: Candidate | None) -> Candidate:
        """Evaluate a would-be best again, and average its metrics if its scores differ.

        The repeats end early once the mean no longer beats `best`.
        """
        candidate, evaluations = first, [first.evaluation]
        goal = self.ranking.goal.metric
        while len(evaluations) < REPEATS and self.beats(candidate, best):
            again = self.evaluate(first.content).evaluation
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

    def outcome(self, candidate: Candidate) -> Outcome:
        """Return the outcome of an evaluated program, with its niche and fingerprint filled in."""
        niche = niche_of(candidate.text, self.suffix)
        fingerprint = self.fingerprint(candidate.content)
        complete = replace(candidate, niche=niche, fingerprint=fingerprint)
        return Outcome(complete, SCORED if candidate.scored else "failed")


def _mean_of(evaluations: Sequence[Evaluation]) -> Evaluation:
    """Average the metrics of repeated evaluations of one program.

    The rest comes from the one that was stopped earliest, so luck carries it past no threshold.
    """
    worst = max(evaluations, key=lambda each: each.failure_tier)
    means = {
        name: statistics.mean(each.metrics[name] for each in evaluations) for name in worst.metrics
    }
    return replace(worst, metrics=means, repeats=len(evaluations))


def stopped(content: Content, error: str, reason: str) -> Outcome:
    """Return the outcome of a program that is rejected in layer 1, before it is ever run.

    An empty `content` means that the model's reply gave no program.
    """
    texts = {"": content} if isinstance(content, str) else content
    metrics = {"lines": count_lines(texts)} if content else {}
    return Outcome(Candidate(content, Evaluation(1, "rejected", metrics, error)), reason)


def niche_of(text: str, suffix: str) -> frozenset[str]:
    """Return a program's niche: the names that it defines or imports.

    Programs that differ in these names are taken to follow different approaches. All texts that are
    no code share one niche.
    """
    return frozenset() if is_text(suffix) else frozenset(_DEFINED.findall(text))


@lru_cache(2048)
def _fingerprint(text: str, suffix: str) -> str:
    """Return the fingerprint of one file, or raise `SyntaxError`. Most files seldom change."""
    if suffix.lower() != ".py":
        return short_hash("\n".join(filter(None, map(str.rstrip, text.split("\n")))))
    tree = parse_python(text)
    with contextlib.suppress(RecursionError):
        text = ast.dump(tree)
    return short_hash(text)
