"""Where parents are chosen: for a mutant, and for a request to a model."""

import random
from collections.abc import Sequence
from dataclasses import dataclass

from evolve.population.candidate import Candidate, best_of
from evolve.population.islands import Island, Population

TASKS = {"refine": 4, "combine": 2, "simplify": 1, "explore": 2, "repair": 1}
"""With how often each is asked for."""
_SMALL_PARENTS = 0.6
"""How often a parent is chosen for being small rather than for being good."""
_TRIES_SHOWN = 8


@dataclass(frozen=True)
class Request:
    """Everything that one request may tell the model. In each list the most useful comes first."""

    task: str
    island: int
    parents: tuple[Candidate, ...]
    others: tuple[Candidate, ...] = ()
    errors: tuple[Candidate, ...] = ()
    tried: tuple[Candidate, ...] = ()
    """Recent proposals that got a loss."""
    broken: Candidate | None = None
    """The candidate to repair."""


def mutation_parent(island: Island, rng: random.Random) -> Candidate:
    """By tournament. Small candidates are quick to try, and the large ones grow from them."""
    if rng.random() < _SMALL_PARENTS:
        return min(rng.choices(island.members, k=2), key=lambda m: m.size)
    return best_of(rng.choices(island.members, k=3))


def choose_request(
    population: Population, island: int, recent: Sequence[Candidate], rng: random.Random
) -> Request:
    """`recent` are the models' latest proposals, oldest first."""
    home = population.islands[island]
    parent = best_of(home.members) if rng.random() < 0.3 else mutation_parent(home, rng)
    latest = distinct([*reversed(recent)])
    errors = [c for c in latest if c.verdict.loss is None]
    repairable = [
        c for c in errors[:6] if c.proposal and (c.verdict.layer > 1 or not c.verdict.nodes)
    ]
    others = _inspirations(population, parent, rng)

    possible = {"combine": bool(others), "simplify": parent.size > 7, "repair": bool(repairable)}
    tasks = [task for task in TASKS if possible.get(task, True)]
    (task,) = rng.choices(tasks, [TASKS[task] for task in tasks])
    parents = (parent, others.pop(0)) if task == "combine" else (parent,)
    shown = {c.text for c in parents}
    tried = [c for c in latest if c.verdict.loss is not None and c.text not in shown]
    shown |= {c.text for c in tried[:_TRIES_SHOWN]}
    others = [c for c in others if c.text not in shown]
    broken = rng.choice(repairable) if task == "repair" else None
    return Request(task, island, parents, tuple(others), tuple(errors), tuple(tried), broken)


def _inspirations(population: Population, parent: Candidate, rng: random.Random) -> list[Candidate]:
    """The best of the run and of each island, then some of the front, from unlike niches."""
    leaders = [best_of(island.members) for island in population.islands]
    front = population.front
    pool = [population.best, *rng.sample(leaders, len(leaders)), *rng.sample(front, len(front))]
    by_niche = {parent.niche: parent}
    for candidate in pool:
        by_niche.setdefault(candidate.niche, candidate)
    return distinct([parent, population.best, *by_niche.values()])[1:]


def distinct(candidates: Sequence[Candidate]) -> list[Candidate]:
    """The first of each text."""
    first: dict[str, Candidate] = {}
    for candidate in candidates:
        first.setdefault(candidate.text, candidate)
    return list(first.values())
