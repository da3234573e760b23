"""Where parents are chosen: for a mutant, and for a request to a model."""

import itertools
import random
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Literal, NamedTuple, TypeAlias

from evolve.population.candidate import Candidate, best_of
from evolve.population.islands import Island, Population

Task: TypeAlias = Literal["refine", "combine", "simplify", "explore", "derive", "repair"]

OPENING_CALLS = 3
"""The first calls each ask for another approach."""
STALLED_CALLS = 4
"""After this many calls without progress, every other request explores."""
_FRESH_CALLS = 3
"""Errors from earlier calls than the last few are stale."""
_SMALL_PARENTS = 0.6
"""How often a mutant's parent is chosen for being small rather than for being good."""
_CLOSE, _CLOSE_IN_GAIN = 0.5, 0.05
"""A rival trails the best by less than this share of its loss, and of its gain over the seeds."""
_ALIKE = 0.01


class Attempt(NamedTuple):
    """What became of one of a model's proposals."""

    candidate: Candidate
    parent: Candidate | None = None
    polished: Candidate | None = None
    """Its best variant, if one was better."""


@dataclass(frozen=True)
class Request:
    """Everything that one request may tell the model. In each list the most useful comes first."""

    task: Task
    island: int
    parents: tuple[Candidate, ...]
    """None for `derive`, and two for `combine`."""
    best: Candidate
    front: tuple[Candidate, ...] = ()
    rivals: tuple[Candidate, ...] = ()
    latest: tuple[Attempt, ...] = ()
    """From the last few calls, errors included."""
    earlier: tuple[Attempt, ...] = ()
    """Older ones that got a loss, the best of each niche."""
    broken: Attempt | None = None
    """The one to repair."""
    number: int = 0
    """How many requests came before."""
    stalled: int = 0
    """For how many calls the best has not moved, if for long."""
    explanation: Mapping[str, str] = field(default_factory=dict)
    """Where the first parent loses, by heading."""


def mutation_parent(island: Island, rng: random.Random) -> Candidate:
    """By tournament. Small candidates are quick to try, and the large ones grow from them."""
    if rng.random() < _SMALL_PARENTS:
        return min(rng.choices(island.members, k=2), key=lambda m: m.size)
    return best_of(rng.choices(island.members, k=3))


def choose_request(
    population: Population,
    attempts: Sequence[Attempt],
    number: int,
    stalled: int,
    repaired: Collection[int],
    rng: random.Random,
) -> Request:
    """Four times in five, the parent is the best or a close rival. The fifth explores.

    `attempts` come oldest first. `repaired` are the calls that need no more repair.
    """
    best, rivals = population.best, _close_rivals(population, attempts)
    latest, earlier = _by_age(attempts)
    stalled = stalled if stalled >= STALLED_CALLS else 0
    request = partial(
        Request,
        island=number % len(population.islands),
        best=best,
        front=tuple(population.front),
        rivals=tuple(rivals),
        latest=latest,
        earlier=earlier,
        number=number,
        stalled=stalled,
    )
    if broken := _to_repair(latest, repaired):
        return request("repair", parents=(best,), broken=broken)
    if number < OPENING_CALLS or not attempts:
        return request("explore", parents=(best,))
    turn = (number - OPENING_CALLS) % 10
    if turn == 9:
        return request("derive", parents=())
    if turn == 4 or (stalled and turn % 2):
        return request("explore", parents=(best,))
    if turn == 2 and rivals:
        return request("combine", parents=(best, rng.choice(rivals[:3])))
    if turn in (3, 6, 8) and (large := _worth_shortening(population.front, best, rng)):
        return request("simplify", parents=(large,))
    if turn in (1, 5, 7) and rivals:
        return request("refine", parents=(rng.choice(rivals[:3]),))
    return request("refine", parents=(best,))


def _close_rivals(population: Population, attempts: Sequence[Attempt]) -> list[Candidate]:
    """The best of each other niche that is not far behind, whether or not it has survived."""
    best = population.best
    shortfall, loss = best.rank
    gain = best_of(population.seeds).rank[1] - loss
    limit = shortfall, loss + min(_CLOSE * abs(loss), _CLOSE_IN_GAIN * max(gain, 0.0))
    living = [member for island in population.islands for member in island.members]
    proposed = [each.polished or each.candidate for each in attempts]
    scored = [c for c in (*population.front, *living, *proposed) if c.weighted_loss is not None]
    close = [c for c in scored if c.rank <= limit and (c.niche != best.niche or c.rank < best.rank)]
    rivals = [best]
    for candidate in _best_of_each_niche(close):
        # The same loss is nearly always the same idea in other words.
        margin = _ALIKE * min(abs(loss), gain)
        if all(abs(candidate.rank[1] - other.rank[1]) > margin for other in rivals):
            rivals.append(candidate)
    return rivals[1:]


def _worth_shortening(
    front: Sequence[Candidate], best: Candidate, rng: random.Random
) -> Candidate | None:
    """From the best on, one of the front that gains much over the one before."""
    steps = [(a, b) for a, b in itertools.pairwise(front) if b.size >= max(best.size, 8)]
    gains = [(a.rank[1] - b.rank[1]) / (abs(a.rank[1]) or 1) for a, b in steps]
    return rng.choices(steps, [gain**2 for gain in gains])[0][1] if any(gains) else None


def _best_of_each_niche(candidates: Sequence[Candidate]) -> list[Candidate]:
    by_niche: dict[object, Candidate] = {}
    for candidate in sorted(candidates, key=lambda c: c.overall_rank):
        by_niche.setdefault(candidate.niche, candidate)
    return list(by_niche.values())


def _by_age(attempts: Sequence[Attempt]) -> tuple[tuple[Attempt, ...], tuple[Attempt, ...]]:
    calls = list(dict.fromkeys(each.candidate.call_id for each in reversed(attempts)))
    latest = [a for call in calls[:_FRESH_CALLS] for a in attempts if a.candidate.call_id == call]
    older = {
        each.candidate.id: each
        for each in attempts
        if each.candidate.call_id in calls[_FRESH_CALLS:]
        and each.candidate.verdict.loss is not None
    }
    kept = _best_of_each_niche([each.candidate for each in older.values()])
    return tuple(latest), tuple(older[candidate.id] for candidate in kept)


def _to_repair(latest: Sequence[Attempt], repaired: Collection[int]) -> Attempt | None:
    """A proposal that failed, from a call that gave nothing else."""
    fruitful = {a.candidate.call_id for a in latest if a.candidate.verdict.loss is not None}
    for attempt in latest:
        candidate = attempt.candidate
        if candidate.mendable and candidate.call_id not in {*fruitful, *repaired}:
            return attempt
    return None
