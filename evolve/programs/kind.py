"""This is what the loop sees of programs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from evolve.llm.prompt import Prompt
from evolve.population.archive import Archive
from evolve.population.candidate import Candidate, Niche
from evolve.population.island import Island
from evolve.population.request import Request, Task
from evolve.population.tactics import Tactics
from evolve.programs import jobs
from evolve.programs.prompting.prompts import Prompter
from evolve.programs.prompting.verdicts import VerdictPrompter
from evolve.programs.scoring import final
from evolve.programs.scoring.judging import niche_of
from evolve.programs.summary import ProgramSummary, files_of
from evolve.programs.tuning import tunable_paths
from evolve.search.kind import Quota, Reply, SelectionContext
from evolve.search.outcomes import BatchResult, FinalResult
from evolve.store.records import Progress, StoredCandidate, TestMetrics
from evolve.workers.pool import Job
from evolve_evaluator.program.encoding import encoding_of, saved_as

_UNCLEAR_TRIALS = 60
"""On a noisy task, tuning gives up on a program after this many trials without a clear gain."""


@dataclass
class ProgramKind:
    """ProgramKind implements the loop's `Kind` for programs, each of which is dear to evaluate."""

    summary: ProgramSummary
    prompter: Prompter
    verdicts: VerdictPrompter | None
    """There is none unless the task has rules."""
    has_models: bool
    _tuning_is_futile: bool = False
    tactics = Tactics(
        # Size is no goal here, and every reply needs a parent to be applied to.
        tasks=frozenset({"refine", "combine", "explore", "repair"}),
        edits_parent=True,
        greedy_islands=True,
        vary_from_best=True,
        vary_only_when_idle=True,
    )

    def niche(self, candidate: Candidate) -> Niche:
        """Return the names that the program defines or imports."""
        return niche_of(candidate.text, self.summary.suffix)

    def review(self, archive: Archive, progress: Progress) -> None:
        """Stop tuning a best that it cannot clearly improve. Without a model, that ends the run."""
        notes, trials = progress.review_notes, progress.ended_as(jobs.UNCLEAR)
        if trials and notes.get("best") != archive.best.id:
            notes.update(best=archive.best.id, trials_before=trials)
        self._tuning_is_futile = trials - notes.get("trials_before", 0) >= _UNCLEAR_TRIALS
        if self._tuning_is_futile and not self.has_models:
            progress.early_end = "no further gain that tuning can tell from noise"

    def explain(self, parent: Candidate, task: Task) -> Job[Mapping[str, str]] | None:
        """Return no job, since the evaluator's feedback says all that can be known."""
        return None

    def prompt(self, request: Request) -> Prompt:
        """Write the prompt that asks for an edit or a rewrite of the request's parent."""
        return Prompt(partial(self.prompter.drafts, request))

    def verdict_prompter(self) -> Callable[[Candidate], Prompt] | None:
        """Return the function that asks whether a program keeps the rules, if there are any."""
        return self.verdicts.prompt if self.verdicts else None

    def judge(self, reply: Reply, context: SelectionContext, polish: int) -> Job[BatchResult]:
        """Return a job that applies the reply to its parent, and evaluates the program."""
        light = replace(context, island=_bare(context.island))
        return jobs.shared(partial(jobs.judge_reply, reply, light))

    def vary(self, island: Island, quota: Quota) -> Job[BatchResult] | None:
        """Return a job that tunes numbers, if the island's best has any in Python."""
        if self._tuning_is_futile:
            return None
        if self.verdicts:
            return None  # Each small gain would cost a call, to have it read.
        if island.members and tunable_paths(files_of(island.best.content, self.summary.paths)):
            return partial(jobs.tune, island, quota)
        return None

    def rescore(self, candidate: Candidate) -> Job[Candidate]:
        """Return a job that evaluates the program anew."""
        return jobs.shared(partial(jobs.score, candidate.content))

    def test(self, candidates: Sequence[Candidate]) -> Job[list[TestMetrics]]:
        """Return a job that gives each program its test score."""
        return jobs.shared(partial(jobs.test, candidates))

    def compare(
        self, best: StoredCandidate, start: StoredCandidate, seconds: float
    ) -> Job[FinalResult] | None:
        """Return a job that measures the gain of the best over the start."""
        return jobs.shared(partial(final.compare, best, start, seconds))

    def files(self, best: Candidate) -> dict[str, bytes]:
        """Return the best program, as the file or folder `best_program`, once one works."""
        if not best.scored:
            return {}
        summary = self.summary
        if isinstance(best.content, str):
            encoding = encoding_of(best.content, summary.suffix)
            return {f"best_program{summary.suffix}": best.content.encode(encoding)}
        return {
            f"best_program/{path}": text.encode(saved_as(path, text, summary.encodings))
            for path, text in best.content.items()
        }


def _bare(island: Island) -> Island:
    """Return an island without its members' texts, as a worker needs only their sizes and ranks."""
    members = [
        replace(
            each, content="", evaluation=replace(each.evaluation, diagnostics={}, feedback=None)
        )
        for each in island.members
    ]
    return Island.holding(members, island.ranking)
