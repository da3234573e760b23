"""The tree: a number is a `float`, a variable is its name, and everything else is a `Call`."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple, TypeAlias

# A child shares most subtrees with its parent, so remembering recent ones saves most tree walks.
CACHED_SUBTREES = 20_000


class Call(NamedTuple):
    op: str
    args: tuple["Expr", ...]


Expr: TypeAlias = float | str | Call
Place: TypeAlias = tuple[int, ...]
"""The way from the root to a node: which argument to take at each level."""


def call(op: str, *args: Expr) -> Call:
    return Call(op, args)


@lru_cache(CACHED_SUBTREES)
def size(tree: Expr) -> int:
    """The number of nodes: operators, variables and numbers."""
    return 1 + sum(map(size, tree.args)) if isinstance(tree, Call) else 1


@lru_cache(CACHED_SUBTREES)
def variables(tree: Expr) -> frozenset[str]:
    if isinstance(tree, Call):
        return frozenset().union(*map(variables, tree.args))
    return frozenset([tree] if isinstance(tree, str) else [])


@lru_cache(CACHED_SUBTREES)
def operators(tree: Expr) -> frozenset[str]:
    if isinstance(tree, Call):
        return frozenset([tree.op]).union(*map(operators, tree.args))
    return frozenset()


def subtrees(tree: Expr) -> list[tuple[Place, Expr]]:
    """Every node with its place, parents before children and left before right."""
    found = []
    stack: list[tuple[Place, Expr]] = [((), tree)]
    while stack:
        place, node = stack.pop()
        found.append((place, node))
        if isinstance(node, Call):
            for index in range(len(node.args) - 1, -1, -1):
                stack.append(((*place, index), node.args[index]))
    return found


def replace(tree: Expr, place: Place, new: Expr) -> Expr:
    if not place:
        return new
    assert isinstance(tree, Call)
    args = list(tree.args)
    args[place[0]] = replace(args[place[0]], place[1:], new)
    return Call(tree.op, tuple(args))


def constants(tree: Expr) -> list[float]:
    """The tree's numbers, from left to right."""
    if isinstance(tree, Call):
        return [number for arg in tree.args for number in constants(arg)]
    return [] if isinstance(tree, str) else [tree]


def with_constants(tree: Expr, numbers: Iterable[float]) -> Expr:
    """The same shape with other numbers, given from left to right."""

    def fill(node: Expr, remaining: Iterator[float]) -> Expr:
        if isinstance(node, Call):
            return Call(node.op, tuple([fill(arg, remaining) for arg in node.args]))
        # Adding zero turns -0.0 into 0.0: the two are equal as keys, so they must act alike.
        return node if isinstance(node, str) else float(next(remaining)) + 0.0

    return fill(tree, iter(numbers))
