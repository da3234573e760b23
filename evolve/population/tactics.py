"""Tactics are the ways of searching that a kind of candidate declares to suit it."""

from dataclasses import dataclass

from evolve.population.request import Task


@dataclass(frozen=True)
class Tactics:
    """Tactics say which tasks suit a kind of candidate, and how to use islands and workers."""

    tasks: frozenset[Task]
    """These tasks suit the kind. They must include `refine` and `explore`."""
    edits_parent: bool = False
    """A reply is applied to its parent, so a repair needs the failed candidate as its parent."""
    greedy_islands: bool = False
    """No island starts again, and each takes in the best of all after every batch."""
    vary_from_best: bool = False
    """In a run with models, an island is also offered the best of all before each batch."""
    vary_only_when_idle: bool = False
    """In a run with models, variants are made only while no reply needs the workers."""
