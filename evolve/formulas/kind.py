"""Formulas, as the loop sees them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from evolve.formulas import jobs
from evolve.formulas.prompting.explaining import explain, explain_parts
from evolve.formulas.prompting.prompts import Prompter
from evolve.formulas.scoring.effort import Effort
from evolve.llm.prompt import Prompt
from evolve.population.candidate import Candidate, Niche
from evolve.population.islands import Island
from evolve.population.parents import Request, Task
from evolve.search.kind import BatchResult, Quota, Reply, Standing
from evolve.store.records import TestResult
from evolve.workers.pool import Job, Result
from evolve_evaluator.formula import parse
from evolve_evaluator.formula.syntax.tree import variables
from evolve_evaluator.rules import Rules


@dataclass(frozen=True)
class FormulaKind:
    rules: Rules
    effort: Effort
    prompter: Prompter
    costly = False

    def niche(self, text: str) -> Niche:
        return variables(parse(text))

    def adapt(self, request: Request) -> Request:
        return request

    def explain(self, parent: Candidate, task: Task) -> Job[Mapping[str, str]] | None:
        job = explain_parts if task == "simplify" else explain
        return self._job(job, parent) if self.prompter.diagnostics else None

    def prompt(self, request: Request) -> Prompt:
        return Prompt(partial(self.prompter.drafts, request), self.prompter.grammar)

    def judge(self, reply: Reply, standing: Standing, polish: int) -> Job[BatchResult]:
        return self._job(jobs.judge_reply, reply, standing.parents, standing.island, polish)

    def vary(self, island: Island, quota: Quota) -> Job[BatchResult]:
        return self._job(jobs.mutate, island, quota)

    def score(self, text: str) -> Job[Candidate]:
        return self._job(jobs.score, text)

    def test(self, texts: Sequence[str]) -> Job[list[TestResult]]:
        return self._job(jobs.test, texts)

    def files(self, best: Candidate) -> dict[str, str]:
        return {}

    def _job(self, function: Callable[..., Result], *args: object) -> Job[Result]:
        return partial(jobs.under, self.rules, self.effort, partial(function, *args))
