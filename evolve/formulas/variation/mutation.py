"""This module changes a formula at random, and scales each new part to fit in."""

import contextlib
import math
import random
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache

import numpy as np

from evolve.formulas.variation.growth import best_growth
from evolve.formulas.variation.powers import Powers
from evolve_evaluator.formula import Array, Call, Expr
from evolve_evaluator.formula.algebra.simplify import simplify
from evolve_evaluator.formula.fitting.constants import Sample
from evolve_evaluator.formula.fitting.frequencies import retuned, waves_in
from evolve_evaluator.formula.numeric.values import raw_values
from evolve_evaluator.formula.syntax.operators import RARE_OPERATORS, WAVES, arity
from evolve_evaluator.formula.syntax.tree import (
    CACHED_SUBTREES,
    Place,
    call,
    replace,
    size,
    subtrees,
)

_PROBES = 63
"""A subtree's magnitude is measured on this many rows."""
_GUIDED_TERMS = 24
"""This many random terms are drawn for the gradient to choose from."""
_ATTEMPTS = 10
"""After this many changes that give nothing new and allowed, a tree is left as it is."""


class Mutator:
    """A Mutator makes random variants of formulas, from a problem's variables and operators."""

    def __init__(
        self,
        inputs: Mapping[str, Array],
        operators: Collection[str],
        sample: Sample | None,
        powers: Powers | None = None,
    ) -> None:
        """Take typical values of the variables as `inputs`.

        A `sample` lets gradients guide growth, and `powers` is needed for `with_other_powers`.
        """
        self.names = list(inputs)
        self.operators = frozenset(operators)
        self.unary = [op for op in operators if arity(op) == 1]
        if any(op in RARE_OPERATORS for op in self.unary):
            # Each common function is drawn four times as often as a rare one.
            self.unary += 3 * [op for op in self.unary if op not in RARE_OPERATORS]
        self.waves = [op for op in operators if op in WAVES] if sample else []
        self.binary = [op for op in operators if arity(op) == 2]
        self.sample = sample
        self.powers = powers
        self._probes = {
            name: values[np.linspace(0, len(values) - 1, _PROBES).astype(int)]
            for name, values in inputs.items()
        }
        self.magnitude = lru_cache(CACHED_SUBTREES)(self._magnitude)

    def mutate(self, tree: Expr, mate: Expr, rng: random.Random) -> tuple[Expr, bool]:
        """Return `tree` after one random move, and whether that took a part of `mate`."""
        for _ in range(_ATTEMPTS):
            change = _Change(self, tree, mate, rng)
            child = change.apply(_MOVES | _WAVE_MOVES if self.waves else _MOVES)
            if child != tree and self._allowed(child):
                return child, change.used_mate
        return tree, False

    def with_other_powers(
        self, tree: Expr, mate: Expr, rng: random.Random
    ) -> tuple[list[Expr], bool]:
        """Return variants of `tree` whose products of powers are chosen anew, smallest first.

        Most times, a random move changes the skeleton first. The second value tells whether that
        move took a part of `mate`.
        """
        assert self.powers is not None
        change = _Change(self, tree, mate, rng)
        found = []
        with contextlib.suppress(ArithmeticError, np.linalg.LinAlgError):
            for variant in self.powers.variants(simplify(change.apply(_SKELETON_MOVES)), rng):
                found.append(variant)
        return [each for each in reversed(found) if self._allowed(each)], change.used_mate

    def _allowed(self, tree: Expr) -> bool:
        """Tell whether `tree` has only allowed operators and finite numbers."""
        if not isinstance(tree, Call):
            return isinstance(tree, str) or math.isfinite(tree)
        return tree.op in self.operators and all(map(self._allowed, tree.args))

    def _magnitude(self, tree: Expr) -> float:
        """Return the median absolute value of `tree`, or 1 if that is extreme or undefined."""
        values = np.abs(raw_values(tree, self._probes))
        typical = float(np.sort(values)[_PROBES // 2] if values.ndim else values)
        return typical if 1e-100 < typical < 1e100 else 1.0


class _Change:
    """A _Change is one mutation of one tree. Each of its moves returns the whole new tree."""

    def __init__(self, mutator: Mutator, tree: Expr, mate: Expr, rng: random.Random) -> None:
        self.mutator, self.tree, self.mate, self.rng = mutator, tree, mate, rng
        self.used_mate = False
        self.nodes = subtrees(tree)
        # Most moves pick one of the parts: a subtree that is not a bare number.
        self.parts = [site for site in self.nodes if not isinstance(site[1], float)] or self.nodes

    def apply(self, moves: Mapping[Callable[["_Change"], Expr], float]) -> Expr:
        """Draw one of the `moves` by its relative frequency, and make it."""
        (move,) = self.rng.choices(list(moves), list(moves.values()))
        return move(self)

    def keep(self) -> Expr:
        """Leave the tree as it is."""
        return self.tree

    def add_term(self) -> Expr:
        """Add a random term or a constant to a random subtree.

        The addition is scaled so that its typical magnitude is at most that of the subtree.
        """
        place, node = self.rng.choice(self.parts)
        term = self.term() if self.rng.random() < 0.7 else 1.0
        weight = self.rng.choice([1, 1, -1]) * 10 ** self.rng.uniform(-1.5, 0)
        return self.put(place, call("+", node, self.scaled(term, node, weight)))

    def add_factor(self) -> Expr:
        """Multiply or divide a random node by a variable or a subtree, often to a small power."""
        place, node = self.rng.choice(self.nodes)
        factor = self.atom()
        if self.rng.random() < 0.6:
            factor = call("pow", factor, self.rng.gauss(0, 0.2))
        return self.put_rescaled(place, node, call(self.rng.choice("*/"), node, factor))

    def wrap(self) -> Expr:
        """Raise a part to a power, or apply a function to it."""
        place, node = self.rng.choice(self.parts)
        if self.rng.random() < 0.4 or not self.mutator.unary:
            near_one = math.exp(self.rng.gauss(0, 0.3))
            exponent = self.rng.choice([near_one, near_one, near_one, 2.0, 3.0])
            return self.put_rescaled(place, node, call("pow", node, exponent))
        op = self.rng.choice(self.mutator.unary)
        inner = node
        if op not in ("sqrt", "abs", "ln") and self.rng.random() < 0.7:
            sign = self.rng.choice([1, -1]) if op == "exp" else 1
            inner = self.scaled(node, 1.0, sign * 10 ** self.rng.uniform(-0.7, 0.3))
        return self.put_rescaled(place, node, call(op, inner))

    def clip(self) -> Expr:
        """Bound a part from below or above by a new term or a constant, with max or min."""
        place, node = self.rng.choice(self.parts)
        other = self.term() if self.rng.random() < 0.6 else 1.0
        op, direction = self.rng.choice([("max", -1), ("min", 1)])
        weight = 10 ** (direction * self.rng.uniform(0, 0.6))
        return self.put(place, call(op, node, self.scaled(other, node, weight)))

    def swap_variable(self) -> Expr:
        """Replace a variable by a random one."""
        leaves = [site for site in self.parts if isinstance(site[1], str)]
        place, node = self.rng.choice(leaves or self.parts)
        return self.put_rescaled(place, node, self.rng.choice(self.mutator.names))

    def swap_operator(self) -> Expr:
        """Replace an operator by a random one of the same arity, and at times swap arguments."""
        place, node = self.rng.choice(self.parts)
        if not isinstance(node, Call):
            return self.tree
        ops = self.mutator.unary if len(node.args) == 1 else self.mutator.binary
        args = node.args if self.rng.random() < 0.7 else node.args[::-1]
        return self.put_rescaled(place, node, Call(self.rng.choice(ops), args))

    def regrow(self) -> Expr:
        """Replace a node by a new term."""
        place, node = self.rng.choice(self.nodes)
        return self.put_rescaled(place, node, self.term())

    def cross(self) -> Expr:
        """Bring in a subtree of the mate: as a term, as a factor, or in place of a part."""
        self.used_mate = True
        place, node = self.rng.choice(self.parts)
        _, donated = self.rng.choice(subtrees(self.mate))
        match self.rng.randrange(4):
            case 0:
                return self.put(place, call("+", node, self.scaled(donated, node, 0.3)))
            case 1:
                factor = call("pow", donated, self.rng.gauss(0, 0.3))
                return self.put_rescaled(place, node, call("*", node, factor))
        return self.put_rescaled(place, node, donated)

    def shrink(self) -> Expr:
        """Replace a part by one of its arguments, or by a constant of its magnitude."""
        place, node = self.rng.choice(self.parts)
        if isinstance(node, Call) and self.rng.random() < 0.7:
            return self.put_rescaled(place, node, self.rng.choice(node.args))
        return self.put(place, self.mutator.magnitude(node))

    def move_part(self) -> Expr:
        """Remove a random piece of the tree, and then add a new piece at a random place.

        Both happen in one mutation, because a mutant with only one of the changes would not
        survive.
        """
        smaller = _Change(self.mutator, simplify(self.shrink()), self.mate, self.rng)
        if self.mutator.sample:
            return smaller.grow_by_gradient()
        return self.rng.choice([smaller.add_term, smaller.add_factor, smaller.wrap])()

    def reshape(self) -> Expr:
        """Replace a sum a + b by a similar product, such as a·exp(b/a) or a/(1 - b/a)."""
        sums = [(at, n) for at, n in self.parts if isinstance(n, Call) and n.op in ("+", "-")]
        if not sums:
            return self.wrap()
        place, node = self.rng.choice(sums)
        a = node.args[0]
        b = call("*", 1.0 if node.op == "+" else -1.0, node.args[1])
        if self.rng.random() < 0.3:
            a, b = b, a
        ratio = call("/", b, a)
        shapes = [
            call("exp", ratio),
            call("/", 1.0, call("-", 1.0, ratio)),
            call("+", 1.0, call("tanh", ratio)),
            call("pow", call("+", 1.0, ratio), 1.1),
        ]
        if node.op == "-":
            logarithm = call("*", -1.0, call("ln", call("*", -1.0, ratio)))
            shapes += [logarithm] * 3  # It is drawn three times as often as each of the others.
        return self.put(place, call("*", a, self.rng.choice(shapes)))

    def split(self) -> Expr:
        """Replace a random subtree p by (1 + k)·p - q, where q is a new term about as large as k·p.

        This reaches differences of two large terms, which adding a small term does not.
        """
        place, node = self.rng.choice(self.parts)
        excess = 10 ** self.rng.uniform(-0.5, 0.5)
        nearly_one = call("pow", self.rng.choice(self.mutator.names), self.rng.gauss(0, 0.1))
        other = self.scaled(nearly_one, node, excess)
        return self.put(place, call("-", call("*", 1 + excess, node), other))

    def nudge(self) -> Expr:
        """Multiply a number by a random factor, and at times flip its sign."""
        numbers = [(place, node) for place, node in self.nodes if isinstance(node, float)]
        if not numbers:
            return self.tree
        place, number = self.rng.choice(numbers)
        sign = -1 if self.rng.random() < 0.1 else 1
        return self.put(place, sign * number * math.exp(self.rng.gauss(0, 0.5)))

    def grow_by_gradient(self) -> Expr:
        """Give a part the term or factor that the gradient favours among many random ones."""
        if self.mutator.sample is None:
            return self.nudge()
        place, node = self.rng.choice(self.parts)
        as_factor = self.rng.random() < 0.5
        draw = self.atom if as_factor and self.rng.random() < 0.6 else self.term
        terms = list(dict.fromkeys(draw() for _ in range(_GUIDED_TERMS)))
        grown = best_growth(self.tree, place, node, terms, as_factor, self.mutator.sample)
        if grown is None:
            return self.tree
        return self.put_rescaled(place, node, grown) if as_factor else self.put(place, grown)

    def tune_wave(self) -> Expr:
        """Find another frequency for a wave, which may first be added as a term or a factor."""
        assert self.mutator.sample is not None
        tree, waves = self.tree, waves_in(self.tree)
        if not waves or self.rng.random() < 0.5:
            angle = call("+", self.term(), self.rng.choice([0.0, 1.0]))
            wave = call(self.rng.choice(self.mutator.waves), angle)
            tree = call(self.rng.choice("+*"), tree, self.scaled(wave, tree))
            waves = [((1, 1), wave)]
        with contextlib.suppress(ArithmeticError):
            return retuned(tree, *self.rng.choice(waves), self.mutator.sample)
        return self.tree

    def atom(self) -> Expr:
        """Draw a variable, or a part that the tree already has."""
        if self.rng.random() < 0.25:
            return self.rng.choice(self.parts)[1]
        return self.rng.choice(self.mutator.names)

    def term(self) -> Expr:
        """Draw a small new expression."""
        roll = self.rng.random()
        if roll < 0.4:
            return self.atom()
        if roll < 0.5:
            return call("/", 1.0, self.atom())
        if roll < 0.85:
            return call(self.rng.choice("*/"), self.atom(), self.atom())
        if roll < 0.93 and self.mutator.unary:
            return call(self.rng.choice(self.mutator.unary), self.term())
        return call(self.rng.choice(self.mutator.binary), self.term(), self.atom())

    def scaled(self, term: Expr, like: Expr, weight: float = 1.0) -> Expr:
        """Return `term` with the coefficient that makes it `weight` times as large as `like`."""
        ratio = self.mutator.magnitude(like) / self.mutator.magnitude(term)
        return call("*", weight * ratio, term)

    def put(self, place: Place, new: Expr) -> Expr:
        """Return the tree with `new` at `place`."""
        return replace(self.tree, place, new)

    def put_rescaled(self, place: Place, old: Expr, new: Expr) -> Expr:
        """Return the tree with `new` at `place`, perhaps scaled to the magnitude of `old`.

        It is always scaled if that costs no node, and otherwise only at times.
        """
        bare, rescaled = self.put(place, new), self.put(place, self.scaled(new, old))
        if size(simplify(rescaled)) <= size(simplify(bare)) or self.rng.random() < 0.3:
            return rescaled
        return bare


_MOVES: dict[Callable[[_Change], Expr], float] = {
    _Change.add_term: 2.0,
    _Change.add_factor: 2.0,
    _Change.wrap: 2.0,
    _Change.clip: 0.7,
    _Change.swap_variable: 2.5,
    _Change.swap_operator: 0.7,
    _Change.regrow: 1.5,
    _Change.cross: 1.5,
    _Change.shrink: 2.0,
    _Change.move_part: 1.5,
    _Change.nudge: 0.5,
    _Change.grow_by_gradient: 3.0,
}
"""These are the moves of an ordinary mutation, each with its relative frequency."""
_WAVE_MOVES: dict[Callable[[_Change], Expr], float] = {_Change.tune_wave: 0.1}
"""This move joins them if waves are allowed and there is a sample to tune them on."""
_SKELETON_MOVES: dict[Callable[[_Change], Expr], float] = {
    _Change.keep: 1.5,
    _Change.add_term: 2.0,
    _Change.reshape: 2.0,
    _Change.split: 6.0,
    _Change.shrink: 1.0,
    _Change.cross: 1.0,
    _Change.wrap: 1.0,
    _Change.grow_by_gradient: 1.0,
    _Change.clip: 0.5,
}
"""One of these moves is made before powers are chosen anew, with these relative frequencies."""
