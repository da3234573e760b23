"""This is what the loop sees of formulas."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import get_args

from evolve.formulas import comparing, jobs
from evolve.formulas.exactness import review_exactness
from evolve.formulas.prompting.explaining import explain, explain_parts
from evolve.formulas.prompting.prompts import Prompter
from evolve.formulas.scoring.effort import Effort
from evolve.formulas.summary import TEST_SCENARIOS, FormulaSummary
from evolve.llm.prompt import Prompt
from evolve.population.archive import Archive
from evolve.population.candidate import Candidate, Niche
from evolve.population.island import Island
from evolve.population.request import Request, Task
from evolve.population.tactics import Tactics
from evolve.search.kind import Quota, Reply, SelectionContext
from evolve.search.outcomes import BatchResult, FinalResult
from evolve.store.records import Progress, StoredCandidate, TestMetrics
from evolve.workers.pool import Job, Result
from evolve_evaluator.errors import FormulaError
from evolve_evaluator.formula import parse
from evolve_evaluator.formula.syntax.tree import variables


@dataclass(frozen=True)
class FormulaKind:
    """FormulaKind implements the loop's `Kind` for formulas, which are cheap to make and score."""

    summary: FormulaSummary
    effort: Effort
    prompter: Prompter
    tactics = Tactics(tasks=frozenset(get_args(Task)))

    def niche(self, candidate: Candidate) -> Niche:
        """Return the formula's variables."""
        try:
            return variables(parse(candidate.text))
        except FormulaError:
            return frozenset()  # Runs of formats up to 0003 may hold one such as x/ln(0).

    def review(self, archive: Archive, progress: Progress) -> None:
        """For a table, see whether the best formula is exact."""
        if self.summary.exact_loss is not None:
            review_exactness(self.summary.exact_loss, archive, progress)

    def explain(self, parent: Candidate, task: Task) -> Job[Mapping[str, str]] | None:
        """Return a job that analyses `parent` for a prompt, or `None` if diagnostics are off.

        For the task "simplify", the job measures the loss without each part of the formula. For any
        other task, it finds where the formula's errors are.
        """
        job = explain_parts if task == "simplify" else explain
        return self._job(job, parent) if self.prompter.diagnostics else None

    def prompt(self, request: Request) -> Prompt:
        """Write the prompt, with a grammar that restricts a small model's output to formulas."""
        return Prompt(partial(self.prompter.drafts, request), self.prompter.grammar)

    def verdict_prompter(self) -> None:
        """Return no function, since a formula's rules are checked by code."""

    def judge(self, reply: Reply, context: SelectionContext, polish: int) -> Job[BatchResult]:
        """Return a job that scores the reply's formulas, then tries `polish` mutants of them."""
        return self._job(jobs.judge_reply, reply, context.parents, context.island, polish)

    def vary(self, island: Island, quota: Quota) -> Job[BatchResult]:
        """Return a job that tries a batch of mutants on the island."""
        return self._job(jobs.mutate, island, quota)

    def rescore(self, candidate: Candidate) -> Job[Candidate]:
        """Return a job that scores and vets the formula, without fitting it."""
        return self._job(jobs.score, candidate.text)

    def test(self, candidates: Sequence[Candidate]) -> Job[list[TestMetrics]]:
        """Return a job that measures each formula's test losses and further figures."""
        return self._job(jobs.test, [each.text for each in candidates])

    def compare(
        self, best: StoredCandidate, start: StoredCandidate, seconds: float
    ) -> Job[FinalResult] | None:
        """Return a job that finds the gain's interval, unless the stored losses are exact."""
        if self.summary.noisy or TEST_SCENARIOS in (best.test_metrics or {}):
            return self._job(comparing.compare, best, start, self.summary.noisy, seconds)
        return None

    def files(self, best: Candidate) -> dict[str, bytes]:
        """Return no file, since a formula is short enough to be printed."""
        return {}

    def _job(self, function: Callable[..., Result], *args: object) -> Job[Result]:
        return partial(jobs.run_job, self.summary.rules, self.effort, partial(function, *args))
