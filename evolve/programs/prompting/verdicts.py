"""This module writes the request that asks a model whether a program keeps the user's rules."""

import difflib
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from evolve.config.templates import Templates, load_templates
from evolve.llm.prompt import Messages, Prompt
from evolve.population.candidate import Candidate
from evolve.programs.prompting.excerpts import fence_for, listing
from evolve.programs.summary import ProgramSummary, files_of
from evolve_evaluator.files.text import abridge
from evolve_evaluator.program.encoding import plain_line_ends

_TEMPLATE = "program_verdict.j2"
_SMALL_PROGRAM = 50_000
"""A program of up to this many characters is shown whole, beside its change."""
_CONTEXT_LINES = 5
_ROOMS = [1000 * 2**power for power in range(8, -1, -1)]
"""In the ever shorter drafts, the change and the description may each have this many characters."""


class VerdictPrompter:
    """A VerdictPrompter shows a model the description, the rules and a program's change.

    The change is that from the start, since a parent that was never read may break a rule too.
    Nothing else of the author's reply is shown.
    """

    def __init__(
        self,
        templates: Mapping[str, str],
        summary: ProgramSummary,
        rules: Sequence[str],
        start: Candidate,
    ) -> None:
        """Set up the template, and render it once so that a mistake shows before a call."""
        if _TEMPLATE not in templates:
            templates = load_templates(None)  # A run keeps the templates that it began with.
        self._templates = Templates(templates, {}, rules=rules, noun=summary.noun)
        self._summary = summary
        self._start = self._files(start)
        list(self.prompt(start).drafts(False, True))

    def prompt(self, candidate: Candidate) -> Prompt:
        """Write the prompt that asks for a verdict on a program."""
        files = self._files(candidate)
        return Prompt(partial(self._drafts, files, _change(self._start, files)))

    def _drafts(
        self, files: Mapping[str, str], change: str, _small: bool, _chat: bool
    ) -> Iterator[Messages]:
        if sum(map(len, files.values())) <= _SMALL_PROGRAM:
            yield self._messages(change, listing(files, files, 0), _ROOMS[0])
        for room in _ROOMS:
            yield self._messages(change, "", room)

    def _messages(self, change: str, code: str, room: int) -> Messages:
        text = self._templates.render(
            _TEMPLATE,
            description=abridge(self._summary.description, room),
            change=abridge(change, room),
            fence=fence_for(change),
            abridged=len(change) > room,
            code=code,
        )
        return [{"role": "user", "content": text}]

    def _files(self, candidate: Candidate) -> dict[str, str]:
        files = files_of(candidate.content, self._summary.paths)
        return {path: plain_line_ends(text) for path, text in files.items()}


def _change(start: Mapping[str, str], files: Mapping[str, str]) -> str:
    """Return the whole diff from the start. The one in other requests skips parts of long files."""
    lines: list[str] = []
    for path, text in files.items():
        old, new = start.get(path, "").split("\n"), text.split("\n")
        lines += difflib.unified_diff(old, new, path, path, n=_CONTEXT_LINES, lineterm="")
    return "\n".join(lines)
