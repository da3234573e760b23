"""A request becomes the messages for a model here, in drafts from the fullest to the shortest."""

import difflib
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from evolve.config.templates import Templates
from evolve.llm.prompt import Messages
from evolve.population.candidate import Candidate
from evolve.population.request import Attempt, Request
from evolve.programs.summary import ProgramSummary, show_score
from evolve_evaluator.files.text import abridge
from evolve_evaluator.program.blocks import Parts, has_markers, split
from evolve_evaluator.program.encoding import plain_line_ends
from evolve_evaluator.program.settings import ProgramSettings


class _Detail(NamedTuple):
    """A _Detail says how many attempts a draft shows, and how many characters of each text."""

    attempts: int
    text: int
    """One feedback, error or description may have this many characters."""
    frame: int
    """Each piece of a program outside its blocks may have this many characters."""
    block: int
    """All of a program's blocks together may have this many characters."""


_WHOLE = 10**9
_DETAILS = [
    _Detail(8, 4000, 12_000, _WHOLE),
    _Detail(4, 1500, 3000, _WHOLE),
    _Detail(2, 600, 600, _WHOLE),
    _Detail(1, 300, 200, _WHOLE),
    *(_Detail(0, 300, 100, 500 * 2**power) for power in range(7, -1, -1)),
]
_LANGUAGES = {
    ".py": "python",
    ".rs": "rust",
    ".jl": "julia",
    ".js": "javascript",
    ".cc": "cpp",
    ".txt": "text",
    ".md": "markdown",
}


class Prompter:
    """A Prompter renders a run's templates into the messages that ask a model for a program."""

    def __init__(
        self,
        templates: Mapping[str, str],
        summary: ProgramSummary,
        settings: ProgramSettings,
        seed: Candidate,
        **rules: Any,
    ) -> None:
        """Set up the templates, with each of `rules`, such as a time limit, as a variable."""
        suffix = summary.suffix.lower()
        self._description = summary.description
        self._objectives = summary.objectives
        self._templates = Templates(
            templates,
            {"score": show_score},
            language=_LANGUAGES.get(suffix, suffix.lstrip(".")),
            blocks=len(split(seed.text).blocks) if has_markers(seed.text) else 0,
            program=settings,
            noun=summary.noun,
            objectives=summary.objectives if settings.objectives else (),
            **rules,
        )

    def check(self, seed: Candidate) -> None:
        """Render every template once, so that a mistake shows before anything is spent."""
        other, tried = replace(seed, id=-1), (Attempt(seed, seed),)
        for task in ("refine", "combine", "explore", "repair"):
            request = Request(task, 0, (other, seed), seed, latest=tried, broken=tried[0])
            next(self.drafts(request, False, True))

    def drafts(self, request: Request, _small: bool, chat: bool) -> Iterator[Messages]:
        """Yield the prompt for a request in ever shorter wordings.

        Unless the model can `chat`, the system message and the user's are joined into one.
        """
        for detail in _DETAILS:
            description = abridge(self._description, min(8 * detail.text, detail.block))
            system = self._templates.render("program_system.j2", description=description)
            text = self._request(request, detail)
            messages = [{"role": "system", "content": system}, {"role": "user", "content": text}]
            yield messages if chat else [{"role": "user", "content": f"{system}\n\n{text}"}]

    def _request(self, request: Request, detail: _Detail) -> str:
        parent, best = request.parents[0], request.best
        attempts = [*request.latest, *request.earlier][: detail.attempts]
        others = {each.id: each for each in (best, *request.parents[1:]) if each.id != parent.id}
        return self._templates.render(
            "program_request.j2",
            task=request.task,
            approach=request.approach,
            stalled=request.stalled,
            best=self._view(best, detail),
            parent=self._view(parent, detail),
            others=[
                self._view(each, detail) | _beside(each, parent, detail) for each in others.values()
            ],
            attempts=[self._attempt(each, detail) for each in attempts],
            broken=request.broken and self._attempt(request.broken, detail),
            abridged=detail.block < _WHOLE,
        )

    def _view(self, candidate: Candidate, detail: _Detail) -> dict[str, Any]:
        """Return a program as templates see it."""
        evaluation, goal = candidate.evaluation, self._objectives[0]
        values = {}
        if candidate.scored:
            values = {each.metric: evaluation.metrics[each.metric] for each in self._objectives}
        longest_fence = max(map(len, re.findall("`+", candidate.text)), default=0)
        return {
            "id": candidate.id,
            "code": _code(plain_line_ends(candidate.text), detail),
            "fence": "`" * max(3, 1 + longest_fence),
            "score": values.get(goal.metric),
            "loss": goal.loss(candidate) if candidate.scored else None,
            "objectives": values,
            "origin": candidate.origin,
            "idea": candidate.idea,
            "layer": evaluation.layer,
            "error": abridge(evaluation.error or "", detail.text),
            "feedback": abridge(evaluation.feedback or "", detail.text),
            "reply": abridge(candidate.proposal or "", 3 * detail.text),
        }

    def _attempt(self, attempt: Attempt, detail: _Detail) -> dict[str, Any]:
        without_code = detail._replace(block=0)
        parent = attempt.parent and self._view(attempt.parent, without_code)
        return self._view(attempt.candidate, without_code) | {"parent": parent}


def _beside(other: Candidate, parent: Candidate, detail: _Detail) -> dict[str, Any]:
    """Return the template values that show a second program, `other`, beside the parent.

    They hold the code of its EVOLVE-BLOCKs, or its diff from the parent if that is much shorter.
    """
    old, new = plain_line_ends(parent.text), plain_line_ends(other.text)
    code = "".join(split(new).blocks)
    lines = difflib.unified_diff(old.split("\n"), new.split("\n"), lineterm="", n=1)
    diff = "\n".join(list(lines)[2:])
    shorter = len(diff) < len(code) / 2
    room = _WHOLE if detail.attempts > 2 else 4 * detail.text
    return {"code": abridge(diff if shorter else code, room).rstrip(), "is_diff": shorter}


def _code(text: str, detail: _Detail) -> str:
    if not (text and detail.block):
        return ""
    frame, blocks = split(text)
    shown = Parts([abridge(piece, detail.frame) for piece in frame], blocks)
    return shown.joined([abridge(each, detail.block // len(blocks)) for each in blocks]).rstrip()
