"""This module defines a formula's tree, and the functions that inspect and change one.

A number is a `float`, a variable is its name, and all else is a `Call`.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple, TypeAlias

# A child shares most subtrees with its parent, so remembering recent ones saves most tree walks.
CACHED_SUBTREES = 20_000


class Call(NamedTuple):
    """A Call is a node that applies an operator to its arguments."""

    op: str
    args: tuple["Expr", ...]


Expr: TypeAlias = float | str | Call
Place: TypeAlias = tuple[int, ...]
"""A Place is the way from the root to a node: which argument to take at each level."""


def call(op: str, *args: Expr) -> Call:
    """Build the node that applies `op` to `args`."""
    return Call(op, args)


@lru_cache(CACHED_SUBTREES)
def size(tree: Expr) -> int:
    """Count the tree's nodes: operators, variables and numbers."""
    return 1 + sum(map(size, tree.args)) if isinstance(tree, Call) else 1


@lru_cache(CACHED_SUBTREES)
def variables(tree: Expr) -> frozenset[str]:
    """Return the names of the variables in `tree`."""
    if isinstance(tree, Call):
        return frozenset().union(*map(variables, tree.args))
    return frozenset([tree] if isinstance(tree, str) else [])


@lru_cache(CACHED_SUBTREES)
def operators(tree: Expr) -> frozenset[str]:
    """Return the names of the operators in `tree`."""
    if isinstance(tree, Call):
        return frozenset([tree.op]).union(*map(operators, tree.args))
    return frozenset()


def subtrees(tree: Expr) -> list[tuple[Place, Expr]]:
    """List every node with its place, parents before children and left before right."""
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
    """Return a tree that has `new` in place of the subtree at `place`."""
    if not place:
        return new
    assert isinstance(tree, Call)
    args = list(tree.args)
    args[place[0]] = replace(args[place[0]], place[1:], new)
    return Call(tree.op, tuple(args))


def constants(tree: Expr) -> list[float]:
    """List the tree's numbers, from left to right."""
    if isinstance(tree, Call):
        return [number for arg in tree.args for number in constants(arg)]
    return [] if isinstance(tree, str) else [tree]


def with_constants(tree: Expr, numbers: Iterable[float]) -> Expr:
    """Return the same tree with other numbers, given from left to right."""

    def fill(node: Expr, remaining: Iterator[float]) -> Expr:
        if isinstance(node, Call):
            return Call(node.op, tuple([fill(arg, remaining) for arg in node.args]))
        # Adding zero turns -0.0 into 0.0: the two are equal as keys, so they must act alike.
        return node if isinstance(node, str) else float(next(remaining)) + 0.0

    return fill(tree, iter(numbers))
