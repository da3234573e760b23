"""What to show a model, and the templates that turn that into messages."""

import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import jinja2
import jinja2.sandbox

from evolve.config.schema import Config
from evolve.config.shipped import shipped
from evolve.formulas.grammar import formula_grammar
from evolve.population.islands import Candidate, Population, best_of
from evolve.store.records import Brief
from evolve_evaluator.errors import InputError, suggestion
from evolve_evaluator.files.text import read_text

Messages: TypeAlias = list[dict[str, str]]

_TASKS = {"refine": 4, "combine": 2, "simplify": 1, "explore": 2, "repair": 1}
# For each number of cuts, how many are shown of: other formulas, errors, and tries in vain.
_SHOWN = [(6, 6, 8), (3, 4, 3), (1, 2, 1), (0, 2, 0), (0, 1, 0), (0, 0, 0)]
LEAST_DETAIL = len(_SHOWN) - 1
_SMALL_CUTS = 2


@dataclass(frozen=True)
class Occasion:
    """Everything that one request may tell the model. In each list the most useful comes first."""

    task: str
    island: int
    parents: tuple[Candidate, ...]
    others: tuple[Candidate, ...] = ()
    errors: tuple[Candidate, ...] = ()
    tried: tuple[Candidate, ...] = ()
    """Recent proposals that got a loss."""
    broken: Candidate | None = None
    """The formula to repair."""


def sample_occasion(
    population: Population, island: int, recent: Sequence[Candidate], rng: random.Random
) -> Occasion:
    """`recent` are the models' latest proposals, oldest first."""
    home = population.islands[island]
    parent = best_of(home.members) if rng.random() < 0.3 else home.parent(rng)
    latest = _distinct([*reversed(recent)])
    errors = [c for c in latest if c.verdict.loss is None]
    repairable = [
        c for c in errors[:6] if c.proposal and (c.verdict.layer > 1 or not c.verdict.nodes)
    ]
    others = _inspirations(population, parent, rng)

    possible = {"combine": bool(others), "simplify": parent.nodes > 7, "repair": bool(repairable)}
    tasks = [task for task in _TASKS if possible.get(task, True)]
    (task,) = rng.choices(tasks, [_TASKS[task] for task in tasks])
    parents = (parent, others.pop(0)) if task == "combine" else (parent,)
    shown = {c.verdict.formula for c in parents}
    tried = [c for c in latest if c.verdict.loss is not None and c.verdict.formula not in shown]
    shown |= {c.verdict.formula for c in tried[: _SHOWN[0][2]]}
    others = [c for c in others if c.verdict.formula not in shown]
    broken = rng.choice(repairable) if task == "repair" else None
    return Occasion(task, island, parents, tuple(others), tuple(errors), tuple(tried), broken)


def _inspirations(population: Population, parent: Candidate, rng: random.Random) -> list[Candidate]:
    """The best of the run and of each island, then some of the front, with unlike variables."""
    leaders = [best_of(island.members) for island in population.islands]
    front = population.front
    pool = [population.best, *rng.sample(leaders, len(leaders)), *rng.sample(front, len(front))]
    by_variables = {parent.variables: parent}
    for candidate in pool:
        by_variables.setdefault(candidate.variables, candidate)
    return _distinct([parent, population.best, *by_variables.values()])[1:]


def _distinct(candidates: list[Candidate]) -> list[Candidate]:
    first: dict[str, Candidate] = {}
    for candidate in candidates:
        first.setdefault(candidate.verdict.formula, candidate)
    return list(first.values())


def count_tokens(messages: Messages) -> int:
    """A cautious guess: formulas and numbers take more tokens than prose."""
    return sum(8 + len(message["content"].encode()) * 2 // 5 for message in messages)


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
    def __init__(self, templates: Mapping[str, str], brief: Brief, config: Config) -> None:
        self.grammar = formula_grammar(brief.variables, brief.operators)
        self._environment = jinja2.sandbox.SandboxedEnvironment(
            loader=jinja2.DictLoader(templates),
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        self._environment.filters["loss"] = brief.show
        self._environment.globals |= {
            "problem": brief,
            "count": config.llm.formulas,
            "fitting": config.search.fitting,
        }
        self._diagnostics = config.llm.diagnostics
        self._openings: dict[tuple[int, bool], Messages] = {}

    def check(self, seed: Candidate) -> None:
        """Render every template once, so that a mistake shows before anything is spent."""
        failed = replace(seed, proposal=seed.verdict.formula)
        for task in _TASKS:
            occasion = Occasion(task, 0, (seed, seed), (seed,), (failed,), (seed,), failed)
            for small, chat in ((False, True), (True, True), (True, False)):
                self.render(occasion, 0, small, chat)

    def render(self, occasion: Occasion, cuts: int, small: bool, chat: bool) -> Messages:
        others, errors, tried = _SHOWN[max(cuts, _SMALL_CUTS) if small and chat else cuts]
        if not chat:
            ranked = sorted(
                _distinct([*occasion.parents, *occasion.others[:others], *occasion.tried[:tried]]),
                key=lambda candidate: candidate.overall_rank,
            )
            formulas = [candidate.verdict.formula for candidate in reversed(ranked)]
            return [{"role": "user", "content": self._text("completion.j2", formulas=formulas)}]
        request = self._text(
            "request.j2",
            task=occasion.task,
            small=small,
            parents=[_view(candidate) for candidate in occasion.parents],
            others=[_view(candidate) for candidate in occasion.others[:others]],
            errors=[_view(candidate) for candidate in occasion.errors[:errors]],
            tried=[_view(candidate) for candidate in occasion.tried[:tried]],
            broken=occasion.broken and _view(occasion.broken),
            diagnostics=self._diagnostics and not small and cuts < 3,
        )
        return [*self._opening(cuts, small), {"role": "user", "content": request}]

    def _opening(self, cuts: int, small: bool) -> Messages:
        """The messages that are the same in every request, which lets a server cache them."""
        if (cuts, small) not in self._openings:
            system = self._text(
                "system.j2",
                small=small,
                ranges=cuts < 3 and not small,
                meanings=cuts < 4,
                description=cuts < LEAST_DETAIL,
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
