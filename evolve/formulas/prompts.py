"""The templates that turn a request into messages for a model."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2
import jinja2.sandbox

from evolve.config.schema import LlmSettings
from evolve.config.shipped import shipped
from evolve.formulas.grammar import formula_grammar
from evolve.llm.prompt import Messages
from evolve.population.candidate import Candidate
from evolve.population.parents import TASKS, Request, distinct
from evolve.store.records import ProblemSummary
from evolve_evaluator.errors import InputError, suggestion
from evolve_evaluator.files.text import read_text

# For each number of cuts, how many are shown of: other formulas, errors, and tries in vain.
_SHOWN = [(6, 6, 8), (3, 4, 3), (1, 2, 1), (0, 2, 0), (0, 1, 0), (0, 0, 0)]
_LEAST_DETAIL = len(_SHOWN) - 1
_SMALL_CUTS = 2


def load_templates(folder: str | None) -> dict[str, str]:
    """The shipped templates, and in their place any of the same name in `folder`."""
    templates = {path.name: read_text(path) for path in shipped("prompts").glob("*.j2")}
    if folder and not Path(folder).is_dir():
        raise InputError(f"llm.prompts: {folder} is not a folder.")
    for path in Path(folder).glob("[!.]*.[jJ]2") if folder else ():
        if path.name.lower() not in templates:
            raise InputError(f"{path} replaces no template; {suggestion(path.name, templates)}")
        templates[path.name.lower()] = read_text(path)
    return templates


class Prompter:
    def __init__(
        self,
        templates: Mapping[str, str],
        summary: ProblemSummary,
        settings: LlmSettings,
        fitting: bool,
    ) -> None:
        self.grammar = formula_grammar(summary.variables, summary.operators)
        self._environment = jinja2.sandbox.SandboxedEnvironment(
            loader=jinja2.DictLoader(templates),
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        self._environment.filters["loss"] = summary.show
        self._environment.globals |= {
            "problem": summary,
            "count": settings.formulas,
            "fitting": fitting,
        }
        self._diagnostics = settings.diagnostics
        self._openings: dict[tuple[int, bool], Messages] = {}

    def check(self, seed: Candidate) -> None:
        """Render every template once, so that a mistake shows before anything is spent."""
        failed = replace(seed, proposal=seed.text)
        for task in TASKS:
            request = Request(task, 0, (seed, seed), (seed,), (failed,), (seed,), failed)
            for small, chat in ((False, True), (True, True), (True, False)):
                self._render(request, 0, small, chat)

    def drafts(self, request: Request, small: bool, chat: bool) -> Iterator[Messages]:
        return (self._render(request, cuts, small, chat) for cuts in range(_LEAST_DETAIL + 1))

    def _render(self, request: Request, cuts: int, small: bool, chat: bool) -> Messages:
        others, errors, tried = _SHOWN[max(cuts, _SMALL_CUTS) if small and chat else cuts]
        if not chat:
            ranked = sorted(
                distinct([*request.parents, *request.others[:others], *request.tried[:tried]]),
                key=lambda candidate: candidate.overall_rank,
            )
            formulas = [candidate.text for candidate in reversed(ranked)]
            return [{"role": "user", "content": self._text("completion.j2", formulas=formulas)}]
        text = self._text(
            "request.j2",
            task=request.task,
            small=small,
            parents=[_view(candidate) for candidate in request.parents],
            others=[_view(candidate) for candidate in request.others[:others]],
            errors=[_view(candidate) for candidate in request.errors[:errors]],
            tried=[_view(candidate) for candidate in request.tried[:tried]],
            broken=request.broken and _view(request.broken),
            diagnostics=self._diagnostics and not small and cuts < 3,
        )
        return [*self._opening(cuts, small), {"role": "user", "content": text}]

    def _opening(self, cuts: int, small: bool) -> Messages:
        """The messages that are the same in every request, which lets a server cache them."""
        if (cuts, small) not in self._openings:
            system = self._text(
                "system.j2",
                small=small,
                ranges=cuts < 3 and not small,
                meanings=cuts < 4,
                description=cuts < _LEAST_DETAIL,
            )
            turns = self._text("examples.j2").split("\n---\n") if small else []
            self._openings[cuts, small] = [{"role": "system", "content": system}] + [
                {"role": "assistant" if index % 2 else "user", "content": turn.strip()}
                for index, turn in enumerate(turns[: len(turns) // 2 * 2])
            ]
        return self._openings[cuts, small]

    def _text(self, name: str, **values: Any) -> str:
        try:
            return self._environment.get_template(name).render(values).strip()
        except Exception as error:
            line = f", line {error.lineno}" if isinstance(error, jinja2.TemplateSyntaxError) else ""
            raise InputError(f"The prompt template {name}{line}: {error}") from None


def _view(candidate: Candidate) -> dict[str, Any]:
    """A formula as templates see it."""
    verdict = candidate.verdict
    return {
        "formula": verdict.formula,
        "nodes": verdict.nodes,
        "L1": verdict.train_loss,
        "L2": verdict.generalization_loss,
        "fitness": verdict.fitness,
        "layer": verdict.layer,
        "error": verdict.error,
        "diagnostics": verdict.diagnostics,
        "change": candidate.change,
        "proposal": candidate.proposal,
        "idea": candidate.idea,
    }
