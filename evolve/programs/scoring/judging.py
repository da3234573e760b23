"""A program is checked here in layer 1, and then passed on to the layers that run it."""

import ast
import contextlib
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import PurePath

from evolve.population.candidate import Candidate, Content, Evaluation
from evolve.programs.scoring.bench import Bench, short_hash
from evolve.programs.scoring.cascade import Cascade, count_lines
from evolve.programs.scoring.contest import FALSE_WINS, Contest
from evolve.programs.summary import is_text, main_suffix, objectives_of, ranking_by
from evolve.search.outcomes import SCORED, Outcome
from evolve_evaluator.files.text import shorten
from evolve_evaluator.program.encoding import saved_as
from evolve_evaluator.program.syntax import parse_python

_DEFINED = re.compile(
    r"(?m)^[ \t]*(?:def|class|import|from|fn|func|function|#include)[ \t<]+([\w.]+)"
)


class Judge:
    """A Judge checks programs and has them evaluated. A worker keeps one from job to job."""

    def __init__(self, bench: Bench, context: Mapping[str, str]) -> None:
        """Set up a judge that runs programs on a bench. `context` has files that may not change."""
        self.bench = bench
        self.context = context
        self.task = task = bench.task
        self.settings = task.settings
        self.suffix = main_suffix(task.paths)
        objectives = objectives_of(task.settings.objectives)
        self.ranking = ranking_by(objectives, bool(task.cases.validation))
        self.has_test = bool(task.cases.test) or bench.evaluator.has_test
        self._notices: set[str] = set()
        self.contest = Contest(bench, self.ranking, self._notices.add)

    def take_notices(self) -> list[str]:
        """Return the notices for the user that have gathered since the last call."""
        notices = sorted(self._notices)
        self._notices.clear()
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

        If it may beat `best`, or there is no best yet, it is evaluated again to rule out luck.
        """
        texts = self.texts_of(content)
        for path, text in texts.items():
            if fault := self._fault_in(path, text):
                error, reason = fault
                return stopped(content, f"{path}: {error}" if len(texts) > 1 else error, reason)
        if self.fingerprint(content) in known:
            return stopped(content, "it is the same as a program that was tried before", "repeat")
        return self.outcome(self.settled(self.evaluate(content, best), best))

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

    def evaluate(self, content: Content, rival: Candidate | None) -> Candidate:
        """Run a program once through layers 2 to 4, or until it is far behind the `rival`."""
        self.bench.runs = self.bench.retries = 0
        self.bench.keep_built(*([self.texts_of(rival.content)] if rival else []))
        texts, evaluation = self.texts_of(content), rival.evaluation if rival else None
        return Candidate(content, Cascade(self.bench, self.ranking, texts, evaluation).evaluate())

    def settled(
        self, candidate: Candidate, best: Candidate | None, false_wins: float = FALSE_WINS
    ) -> Candidate:
        """Evaluate a program again if it may beat the best, until luck is ruled out."""
        rival = (self.texts_of(best.content), best.evaluation) if best and best.scored else None
        texts = self.texts_of(candidate.content)
        evaluation = self.contest.settle(texts, candidate.evaluation, rival, false_wins)
        return replace(candidate, evaluation=evaluation)

    def cascade(self, candidate: Candidate) -> Cascade:
        """Return the layers for a program that was evaluated before, to repeat or to test it."""
        texts = self.texts_of(candidate.content)
        return Cascade(self.bench, self.ranking, texts, candidate.evaluation)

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
    """Return the fingerprint of one file, or raise `SyntaxError` if Python cannot parse it."""
    if suffix.lower() != ".py":
        return short_hash("\n".join(filter(None, map(str.rstrip, text.split("\n")))))
    tree = parse_python(text)
    with contextlib.suppress(RecursionError):
        text = ast.dump(tree)
    return short_hash(text)
