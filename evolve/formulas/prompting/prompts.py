"""A request becomes the messages for a model here, in drafts from the fullest to the shortest."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, get_args

from evolve.config.sections import LlmSettings, SearchSettings
from evolve.config.templates import Templates
from evolve.formulas.prompting.grammar import formula_grammar
from evolve.formulas.scoring.verdicts import verdict_of
from evolve.formulas.summary import FormulaSummary, ranking_under
from evolve.llm.prompt import Messages, count_tokens
from evolve.population.candidate import Candidate
from evolve.population.parents import relative_gains
from evolve.population.ranking import Ranking
from evolve.population.request import Attempt, Request, Task
from evolve_evaluator.files.text import short_number


class _Detail(NamedTuple):
    """A _Detail says how many members of the front, attempts and so on a draft shows."""

    front: int
    attempts: int
    earlier: int
    headings: int
    opening: int
    """At 3 the opening is whole. 2 drops ranges and data, 1 the meanings, and 0 the description."""


_DETAILS = [
    _Detail(8, 9, 8, 99, 3),
    _Detail(6, 6, 4, 99, 3),
    _Detail(5, 3, 2, 99, 3),
    _Detail(3, 3, 1, 99, 3),
    _Detail(2, 3, 1, 2, 3),
    _Detail(1, 3, 1, 1, 3),
    _Detail(0, 2, 0, 0, 2),
    _Detail(0, 1, 0, 0, 1),
    _Detail(0, 0, 0, 0, 0),
]
_SMALL_FROM = 5
"""A small model gets only the drafts from this index on."""
_LARGER_THAN_BEST = 5
"""Formulas larger than the best have more to teach, so their gains weigh this much more."""
_USUAL_TOKENS = 3000
_LEAST_REQUEST_TOKENS = 1200
"""The request may always take this many, so that a long description cannot crowd it out."""


class Prompter:
    """A Prompter renders a run's templates into the messages that ask a model for formulas."""

    def __init__(
        self,
        templates: Mapping[str, str],
        summary: FormulaSummary,
        settings: LlmSettings,
        search: SearchSettings,
    ) -> None:
        self.grammar = formula_grammar(summary.variables, summary.operators)
        self.diagnostics = settings.diagnostics
        self._ranking = ranking_under(summary.rules)
        self._templates = Templates(
            templates,
            {"loss": summary.show, "number": short_number, "rounded": _rounded},
            problem=summary,
            count=settings.formulas,
            fitting=search.fitting,
            search=search,
        )
        self._openings: dict[tuple[int, bool], Messages] = {}

    def check(self, seed: Candidate) -> None:
        """Render every template once, so that a mistake shows before anything is spent."""
        scored = Attempt(replace(seed, proposal=seed.text), seed, seed)
        metrics = {name: value for name, value in seed.evaluation.metrics.items() if name != "loss"}
        failure = replace(seed.evaluation, status="rejected", metrics=metrics, error="it failed")
        failed = Attempt(replace(scored.candidate, evaluation=failure))
        for task in get_args(Task):
            some, latest = (seed, seed), (scored, failed)
            request = Request(task, 0, some, seed, some, some, latest, (scored,), failed)
            for small, chat in ((False, True), (True, True), (True, False)):
                next(self.drafts(request, small, chat))

    def drafts(self, request: Request, small: bool, chat: bool) -> Iterator[Messages]:
        """Yield ever shorter wordings of a request, for a small, a chat or a base model."""
        for index, detail in enumerate(_DETAILS):
            if not chat:
                yield self._completion(request, detail)
            elif not small or index >= _SMALL_FROM:
                opening = self._opening(detail.opening, small)
                body = [{"role": "user", "content": self._request(request, detail, small)}]
                room = max(_USUAL_TOKENS - count_tokens(opening), _LEAST_REQUEST_TOKENS)
                if count_tokens(body) <= room or index >= _SMALL_FROM:
                    yield opening + body

    def _request(self, request: Request, detail: _Detail, small: bool) -> str:
        parents = request.parents or (request.best,)
        latest = request.latest[: detail.attempts]
        shown = {each.text for each in (*parents, *(a.candidate for a in latest))}
        others = [
            each for each in _distinct([request.best, *request.rivals]) if each.text not in shown
        ]
        front_ids = [each.id for each in request.front]
        explanation = dict(list(request.explanation.items())[: detail.headings])
        return self._templates.render(
            "request.j2",
            # Templates from before `derive` need a parent, and know only the other tasks.
            task="explore" if request.task == "derive" else request.task,
            fresh=request.task == "derive",
            approach=request.approach,
            stalled=request.stalled,
            small=small,
            best=_view(request.best),
            front=[_view(each) for each in _spread(request, self._ranking, detail.front)],
            whole_front=[_view(each) for each in request.front] if detail.front else [],
            parents=[_view(each) for each in parents],
            explanation=explanation,
            attempts=[_attempt(each, request.front) for each in latest],
            earlier=[
                _attempt(a, request.front)
                for a in request.earlier
                if a.candidate.id not in front_ids
            ][: detail.earlier],
            others=[_view(each) for each in others[: detail.front]],
            errors=[_attempt(a, request.front) for a in latest if not a.candidate.scored],
            tried=[_attempt(a, request.front) for a in latest if a.candidate.scored],
            broken=request.broken and _attempt(request.broken, request.front),
            diagnostics=self.diagnostics and not small and detail.headings > 0,
        )

    def _completion(self, request: Request, detail: _Detail) -> Messages:
        """Write a list of ever better formulas, for a base model to continue."""
        tried = [a.candidate for a in (*request.latest, *request.earlier) if a.candidate.scored]
        some = [request.best, *request.parents, *request.front[: detail.front]]
        ranked = sorted(
            _distinct([*some, *tried[: detail.attempts]]), key=self._ranking.overall_rank
        )
        text = self._templates.render("completion.j2", formulas=[c.text for c in reversed(ranked)])
        return [{"role": "user", "content": text}]

    def _opening(self, level: int, small: bool) -> Messages:
        """Return the messages that are the same in every request, so that servers cache them."""
        if (level, small) not in self._openings:
            system = self._templates.render(
                "system.j2",
                small=small,
                diagnostics=self.diagnostics,
                ranges=level > 2 and not small,
                meanings=level > 1,
                description=level > 0,
            )
            turns = self._templates.render("examples.j2").split("\n---\n") if small else []
            self._openings[level, small] = [{"role": "system", "content": system}] + [
                {"role": "assistant" if index % 2 else "user", "content": turn.strip()}
                for index, turn in enumerate(turns[: len(turns) // 2 * 2])
            ]
        return self._openings[level, small]


def _rounded(formula: str) -> str:
    """Round each number in `formula` that has six or more decimals to four digits.

    A formula that was rejected before it was tidied still has all the digits from its fit.
    """
    return re.sub(r"\d+\.\d{6,}", lambda match: short_number(float(match[0]), 4), formula)


def _distinct(candidates: Sequence[Candidate]) -> list[Candidate]:
    return list({each.text: each for each in candidates}.values())


def _spread(request: Request, ranking: Ranking, count: int) -> list[Candidate]:
    """Pick up to `count` members of the Pareto front to show in a prompt, in the front's order.

    They are the best formula, and those that improve most on the next smaller member.
    """
    front, best = request.front, request.best
    gains = relative_gains(front, ranking)

    def interest(member: Candidate) -> float:
        if member.id == best.id:
            return math.inf
        is_larger = ranking.size(member) > ranking.size(best)
        return gains.get(member.id, 0.0) * (_LARGER_THAN_BEST if is_larger else 1)

    chosen = sorted(front, key=interest, reverse=True)[:count]
    return [each for each in front if each in chosen]


def _view(candidate: Candidate) -> dict[str, Any]:
    """Return a formula as templates see it."""
    verdict = verdict_of(candidate)
    return {
        "id": candidate.id,
        "formula": verdict.formula,
        "nodes": verdict.nodes,
        "L1": verdict.train_loss,
        "L2": verdict.generalization_loss,
        "loss": candidate.evaluation.metrics.get("weighted_loss"),
        "L": verdict.loss,
        "screening_loss": verdict.screening_loss,
        "fitness": verdict.fitness,
        "layer": verdict.layer,
        "error": verdict.error,
        "diagnostics": verdict.diagnostics,
        "change": candidate.change,
        "proposal": candidate.proposal,
        "idea": candidate.idea,
        "unpruned": candidate.evaluation.feedback,
    }


def _attempt(attempt: Attempt, front: Sequence[Candidate]) -> dict[str, Any]:
    """Return an attempt as templates see it.

    Its `bar` is the formula that it had to beat: the front's largest member with no more nodes.
    """
    candidate, parent, polished = attempt
    nodes = candidate.evaluation.metrics.get("nodes", 0)
    no_larger = [each for each in front if each.evaluation.metrics["nodes"] <= nodes]
    bar = no_larger[-1] if no_larger else None
    related = {"parent": parent, "polished": polished, "bar": bar}
    return _view(candidate) | {name: each and _view(each) for name, each in related.items()}
