"""Tactics are the ways of searching that a kind of candidate declares to suit it."""

from dataclasses import dataclass

from evolve.population.request import Task


@dataclass(frozen=True)
class Tactics:
    """Tactics tell the policy what a kind can be asked, and the loop how to spend its workers."""

    tasks: frozenset[Task]
    """These tasks suit the kind. They must include `refine` and `explore`."""
    edits_parent: bool = False
    """A reply is applied to its parent, so a repair needs the failed candidate as its parent."""
    greedy_islands: bool = False
    """No island starts again, and each takes in the best of all after every batch."""
    vary_from_best: bool = False
    """Beside models, an island takes in the best of all before a batch of variants too."""
    vary_only_when_idle: bool = False
    """Beside models, variants are made only while no reply needs the workers."""
