"""A request becomes the messages for a model here, in drafts from the fullest to the shortest."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from evolve.config.templates import Templates
from evolve.llm.prompt import Messages
from evolve.population.candidate import Candidate, Evaluation
from evolve.population.request import Attempt, Request
from evolve.programs.prompting.comparisons import against_parent, diff, diff_by_file, lost_cases
from evolve.programs.prompting.excerpts import Excerpter, fence_for, language_of, listing
from evolve.programs.prompting.focus import Focus
from evolve.programs.prompting.outline import parts_of
from evolve.programs.summary import ProgramSummary, content_of, files_of, on_training, show_score
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import abridge
from evolve_evaluator.program.blocks import has_markers
from evolve_evaluator.program.encoding import plain_line_ends
from evolve_evaluator.program.settings import ProgramSettings


class _Detail(NamedTuple):
    """A _Detail says how many attempts a draft shows, and how many characters of each text."""

    attempts: int
    text: int
    """One feedback, error or description may have this many characters."""
    frame: int
    """Each piece of a program outside its blocks may have this many characters."""
    code: int
    """A program may have this many characters."""
    context: int
    """The context files may have this many characters. With none, they are only named."""
    context_in_outline: bool = True

    @property
    def names(self) -> int:
        """Return how many characters the names of the files that are not shown may have."""
        return min(2 * self.text, self.code // 4)


_MOST_CODE = 150_000
"""This bounds the fullest draft, which is the one sent where a model's context size is unknown."""
_LEAST_CONTEXT = 30_000
"""In the fullest draft, context files get what the start leaves of `_MOST_CODE`, or this much."""
_LONGEST_RIVAL = 50_000
_MOST_LOST_CASES = 5
_DETAILS = [
    _Detail(8, 4000, 12_000, _MOST_CODE, _MOST_CODE, context_in_outline=False),
    _Detail(8, 4000, 12_000, _MOST_CODE, _LEAST_CONTEXT, context_in_outline=False),
    _Detail(8, 4000, 12_000, _MOST_CODE, 15_000),
    _Detail(4, 1500, 3000, _MOST_CODE, 4000),
    _Detail(2, 600, 600, _MOST_CODE, 0),
    _Detail(1, 300, 200, _MOST_CODE, 0),
    *(_Detail(0, 300, 100, 500 * 2**power, 0) for power in range(7, -1, -1)),
]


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
        self._summary = summary = replace(summary, paths=summary.paths or (f"_{summary.suffix}",))
        self._seed = _plain_files(seed, summary)
        context = {path: plain_line_ends(text) for path, text in summary.context.items()}
        # Neither the turn nor the focus changes, so that servers can cache the system message.
        self._context = Excerpter(context, Focus("", summary.description, context), turn=0)
        self._shows_context = "context" in templates["program_system.j2"]
        self._unlisted_rules = (
            "" if "program.rules" in templates["program_system.j2"] else _listed(settings.rules)
        )
        marked = [text for text in self._seed.values() if has_markers(text)]
        blocks = sum(len(parts_of(text).blocks) for text in marked)
        self._templates = Templates(
            templates,
            {"score": show_score},
            language=language_of(summary.suffix),
            # To a template that knows of one file, blocks mean that nothing else may change.
            blocks=blocks if len(marked) == len(self._seed) else 0,
            has_markers=bool(marked),
            paths=summary.paths,
            several=len(summary.paths) > 1,
            show_path=bool(context or settings.build or settings.check or settings.command),
            cases=summary.case_counts,
            program=settings,
            noun=summary.noun,
            objectives=summary.objectives if settings.objectives else (),
            **rules,
        )

    def check(self, seed: Candidate) -> None:
        """Render the templates for each kind of request, so that a mistake shows before a call."""
        if self._summary.context and not self._shows_context:
            raise InputError(
                "program.context is set, but your program_system.j2 does not show it. "
                "Add {{ context }} to that template."
            )
        other, tried = replace(seed, id=-1), (Attempt(seed, seed),)
        for task in ("refine", "combine", "explore", "repair"):
            request = Request(task, 0, (other, seed), seed, latest=tried, broken=tried[0])
            next(self.drafts(request, False, True))
        for request in _made_up_requests(self._summary):
            list(self.drafts(request, False, True))

    def drafts(self, request: Request, _small: bool, chat: bool) -> Iterator[Messages]:
        """Yield the prompt for a request in ever shorter wordings.

        Unless the model can `chat`, the system message and the user's are joined into one.
        """
        views = _Views(request, self._summary, self._seed)
        for detail in _DETAILS:
            description = abridge(self._summary.description, min(8 * detail.text, detail.code))
            system = self._templates.render(
                "program_system.j2", description=description, context=self._context_files(detail)
            )
            text = self._templates.render("program_request.j2", **views.values(detail))
            # These are added outside the templates, as a user's own may know nothing of rules.
            system += _sections({"Rules that must be kept": self._unlisted_rules})
            text += _sections({k: abridge(v, detail.text) for k, v in request.explanation.items()})
            messages = [{"role": "system", "content": system}, {"role": "user", "content": text}]
            yield messages if chat else [{"role": "user", "content": f"{system}\n\n{text}"}]

    def _context_files(self, detail: _Detail) -> str:
        spare = _MOST_CODE - sum(map(len, self._seed.values()))
        room = min(detail.context, max(spare, _LEAST_CONTEXT))
        if detail.context_in_outline:
            excerpt = self._context.outline(room)
        else:
            excerpt = self._context.excerpt(room, frame=room)
        return listing(self._context.files, excerpt.texts, detail.names)


class _WithCode(dict[str, Any]):
    """This view of a program makes its code only for a template that asks, as that takes time."""

    def __init__(self, view: Mapping[str, Any], make_code: Callable[[], str]) -> None:
        super().__init__({key: view[key] for key in view if key not in ("code", "fence")})
        self._make_code = make_code

    def __missing__(self, key: str) -> str:
        code = self._make_code()
        return {"code": code, "fence": fence_for(code)}[key]


class _Views:
    """_Views give the template values of one request, and keep what all of its drafts share."""

    def __init__(self, request: Request, summary: ProgramSummary, seed: Mapping[str, str]) -> None:
        self._request, self._summary = request, summary
        self._several = len(summary.paths) > 1
        parent, best = request.parents[0], request.best
        self._parent = self._excerpter(parent, seed)
        self._best = self._parent if best.id == parent.id else self._excerpter(best, seed)
        others = {each.id: each for each in (best, *request.parents[1:]) if each.id != parent.id}
        self._others = [(each, *self._beside_parent(each)) for each in others.values()]
        shown = [each for each in others.values() if each.scored]
        self._lost_cases = lost_cases(parent, shown, summary.ranking.goal)

    def values(self, detail: _Detail) -> dict[str, Any]:
        """Return the variables of the request's template."""
        request = self._request
        attempts = [*request.latest, *request.earlier][: detail.attempts]
        excerpt = self._parent.excerpt(detail.code, detail.frame)
        room = _LONGEST_RIVAL if detail.attempts > 2 and not self._several else 4 * detail.text
        return {
            "task": request.task,
            "approach": request.approach,
            "stalled": request.stalled,
            "best": _WithCode(
                self._view(request.best, detail), lambda: self._code(self._best, detail)
            ),
            "parent": self._view(request.parents[0], detail, self._code(self._parent, detail)),
            "others": [
                self._view(each, detail, abridge(code, room).rstrip()) | {"is_diff": is_diff}
                for each, code, is_diff in self._others
            ],
            "attempts": [self._attempt(each, detail) for each in attempts],
            "broken": request.broken and self._attempt(request.broken, detail),
            # One file's block can be rewritten without the lines around it.
            "abridged": excerpt.cut if self._several else excerpt.blocks_cut,
            "lost_cases": self._lost_cases[: min(_MOST_LOST_CASES, 1 + detail.attempts)],
            "unwritten": self._unwritten(),
        }

    def _excerpter(self, candidate: Candidate, seed: Mapping[str, str]) -> Excerpter:
        broken, evaluation = self._request.broken, candidate.evaluation
        faults = [evaluation.error]
        if broken:
            faults += [broken.candidate.evaluation.error, broken.candidate.proposal]
        remarks = f"{evaluation.feedback or ''}\n{self._summary.description}"
        focus = Focus("\n".join(filter(None, faults)), remarks, seed)
        return Excerpter(_plain_files(candidate, self._summary), focus, self._request.number)

    def _beside_parent(self, other: Candidate) -> tuple[str, bool]:
        """Return the code that shows a second program, and whether that is a diff from the parent.

        Of a single file it is the blocks, unless the diff is much shorter.
        """
        old, new = self._parent.files, _plain_files(other, self._summary)
        if self._several:
            return diff_by_file(old, new), True
        text = "".join(new.values())
        changes, blocks = diff("".join(old.values()), text), "".join(parts_of(text).blocks)
        return (changes, True) if len(changes) < len(blocks) / 2 else (blocks, False)

    def _code(self, program: Excerpter, detail: _Detail) -> str:
        excerpt = program.excerpt(detail.code, detail.frame)
        if self._several and any(program.files.values()):
            return listing(program.files, excerpt.texts, detail.names)
        return "".join(excerpt.texts.values()).rstrip()

    def _unwritten(self) -> list[str]:
        """Return the paths of the files that the parent has yet to be given."""
        files = self._parent.files
        if not any(files.values()):
            return list(self._summary.paths)
        return [path for path in self._summary.missing if not files.get(path)]

    def _view(self, candidate: Candidate, detail: _Detail, code: str = "") -> dict[str, Any]:
        """Return a program as templates see it."""
        evaluation, objectives = candidate.evaluation, self._summary.objectives
        goal, values = objectives[0], {}
        if candidate.scored:
            values = {each.metric: evaluation.metrics[each.metric] for each in objectives}
        return {
            "id": candidate.id,
            "code": code,
            "fence": fence_for(code),
            "score": values.get(goal.metric),
            "training_score": evaluation.metrics.get(on_training(goal.metric)),
            "loss": goal.loss(candidate) if candidate.scored else None,
            "objectives": values,
            # Such a score is a mean over fewer cases, or others, than a sound program's.
            "is_partial": bool(self._summary.case_counts.training and evaluation.error),
            "has_cases": bool(evaluation.cases),
            "origin": candidate.origin,
            "idea": candidate.idea,
            "layer": evaluation.layer,
            "error": abridge(evaluation.error or "", detail.text),
            "feedback": abridge(evaluation.feedback or "", detail.text),
            "reply": abridge(candidate.proposal or "", 3 * detail.text),
        }

    def _attempt(self, attempt: Attempt, detail: _Detail) -> dict[str, Any]:
        parent = attempt.parent and self._view(attempt.parent, detail)
        outcome = against_parent(attempt.candidate, attempt.parent, self._summary.ranking)
        return self._view(attempt.candidate, detail) | outcome | {"parent": parent}


def _listed(items: Sequence[str]) -> str:
    return "\n".join(f"- {item}" for item in items)


def _sections(texts: Mapping[str, str]) -> str:
    """Return each text that is not empty under its heading, to be added to a message."""
    return "".join(f"\n\n# {heading}\n\n{text}" for heading, text in texts.items() if text)


def _plain_files(candidate: Candidate, summary: ProgramSummary) -> dict[str, str]:
    files = files_of(candidate.content, summary.paths)
    return {path: plain_line_ends(text) for path, text in files.items()}


def _made_up_requests(summary: ProgramSummary) -> list[Request]:
    """Return requests with what a start may lack: a rival, lost and failed cases, and length."""

    def program(id: int, loss: float, error: str | None = None) -> Candidate:
        goal, *later = summary.objectives
        metrics = {each.metric: each.as_loss(-loss) for each in later}
        value = metrics[goal.metric] = metrics[on_training(goal.metric)] = goal.as_loss(loss)
        cases = {"first": value, "second": None if error else value}
        evaluation = Evaluation(
            3, "penalized" if error else "ok", metrics, error, cases, {}, "text"
        )
        files = dict.fromkeys(summary.paths[:2], f"line of {id}\n" * 100)
        return Candidate(content_of(files), evaluation, id)

    best, worse, failing = program(1, 1.0), program(2, 2.0), program(3, 3.0, "a case failed")
    tried = (Attempt(failing, best), Attempt(worse, best))
    return [
        Request("refine", 0, (failing,), best, latest=tried),
        Request("repair", 0, (failing,), best, latest=tried, broken=tried[0]),
    ]
