"""Programs, as the loop sees them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

from evolve.llm.prompt import Prompt
from evolve.population.candidate import Candidate, Niche, best_of
from evolve.population.islands import Island
from evolve.population.parents import Request, Task
from evolve.programs import jobs
from evolve.programs.judging import niche_of
from evolve.programs.prompts import Prompter
from evolve.programs.tuning import Literals
from evolve.search.kind import BatchResult, Quota, Reply, Standing
from evolve.store.records import TestResult
from evolve.workers.pool import Job


@dataclass(frozen=True)
class ProgramKind:
    suffix: str
    prompter: Prompter
    costly = True

    def niche(self, text: str) -> Niche:
        return niche_of(text)

    def adapt(self, request: Request) -> Request:
        """Size is no goal here, and a reply is always applied to a parent."""
        if broken := request.broken:
            # Where the edit applied, the program that it gave is the one to mend.
            base = broken.candidate if broken.candidate.text else broken.parent
            return replace(request, parents=(base or request.best,))
        if request.task in ("simplify", "derive"):
            task: Task = "refine" if request.task == "simplify" else "explore"
            return replace(request, task=task, parents=(request.best,))
        return request

    def explain(self, parent: Candidate, task: Task) -> Job[Mapping[str, str]] | None:
        return None

    def prompt(self, request: Request) -> Prompt:
        return Prompt(partial(self.prompter.drafts, request))

    def judge(self, reply: Reply, standing: Standing, polish: int) -> Job[BatchResult]:
        return partial(jobs.judge_reply, reply, _without_texts(standing))

    def vary(self, island: Island, quota: Quota) -> Job[BatchResult] | None:
        tunable = self.suffix.lower() == ".py" and _has_numbers(best_of(island.members).text)
        return partial(jobs.tune, island, quota) if tunable else None

    def score(self, text: str) -> Job[Candidate]:
        return partial(jobs.score, text)

    def test(self, texts: Sequence[str]) -> Job[list[TestResult]]:
        return partial(jobs.test, texts)

    def files(self, best: Candidate) -> dict[str, str]:
        return {f"best_program{self.suffix}": best.text}


@lru_cache(16)
def _has_numbers(text: str) -> bool:
    return bool(Literals.of(text).numbers)


def _without_texts(standing: Standing) -> Standing:
    """Of an island's members, a worker needs only their sizes and ranks."""
    members = [
        replace(each, verdict=replace(each.verdict, formula=""), metrics=None, feedback=None)
        for each in standing.island.members
    ]
    return replace(standing, island=Island(members))
