"""A user's module or object is held against the contract here, once, and becomes a FullProblem."""

import enum
import math
import numbers
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from evolve_evaluator.errors import InputError, suggestion
from evolve_evaluator.formula import Formula
from evolve_evaluator.formula.syntax.operators import OPERATORS
from evolve_evaluator.formula.syntax.parsing import is_legal_name
from evolve_evaluator.problem import (
    BUILT_IN_MEMBERS,
    REQUIRED_MEMBERS,
    USER_MEMBERS,
    FullProblem,
    Split,
)

_RULES = ("gamma", "screening_limit", "training_limit", "penalty", "min_gain")


class UserProblem(FullProblem):
    """A UserProblem has the members that a user gave, checked and made plain, and the defaults."""

    def __init__(self, owner: object, call: Callable[..., Any] | None = None) -> None:
        """If `call` is given, each of the user's functions is run as `call(function, *args)`."""

        def wrapped(member: Any) -> Any:
            return partial(call, member) if call and callable(member) else member

        members = {name: wrapped(member) for name, member in user_members(owner).items()}
        _check(members)
        self._loss: Callable[[Formula, Split], ArrayLike] = members.pop("loss")
        vars(self).update(members)
        self.description = plain_text(members["description"])
        self.variables = _variables(members["variables"])
        self.seeds = _seeds(members["seeds"])
        self.operators = _operators(self.operators)
        if "domains" in members:
            self.domains = _domains(members["domains"], self.variables)
        self.baselines = {
            plain_text(name): wrapped(each) if callable(each) else plain_text(each)
            for name, each in self.baselines.items()
        }
        self.notices = [str(notice) for notice in self.notices]
        if unused := unused_members(owner):
            names = ", ".join(f"`{name}`" for name in unused)
            self.notices.append(
                f"The search does not use the problem's {names}, which "
                "only built-in problems can offer. If you mean something else by that, all is well."
            )

    def loss(self, formula: Formula, split: Split) -> ArrayLike:
        """Call the user's loss."""
        return self._loss(formula, split)


def owner_of_members(loaded: object) -> object:
    """Return what has the problem's members: the module or object itself, or its `problem`."""
    return loaded if hasattr(loaded, "loss") else getattr(loaded, "problem", loaded)


def user_members(owner: object) -> dict[str, Any]:
    """Return those of the members on offer to users that `owner` has, by name."""
    return {name: getattr(owner, name) for name in USER_MEMBERS if hasattr(owner, name)}


def unused_members(owner: object) -> list[str]:
    """Return the names in `owner` that only a built-in problem can give a meaning."""
    names = dir(owner)
    return [name for name in BUILT_IN_MEMBERS if name in names]


def plain_text(value: object) -> str:
    """Turn an enum member or a NumPy string into a `str`, which the controller can unpickle."""
    if isinstance(value, enum.Enum):
        value = value.value if isinstance(value.value, str) else value.name
    return str(value)


def _check(members: Mapping[str, Any]) -> None:
    for name in REQUIRED_MEMBERS:
        if name not in members:
            raise InputError(f"a problem must define `{name}`")
    for name in _RULES:
        value = members.get(name)
        if value is not None and not (isinstance(value, numbers.Real) and math.isfinite(value)):
            raise InputError(
                f"`{name}` sets a rule of the cascade, so it must be a number or be renamed"
            )


def _variables(variables: Any) -> dict[str, str]:
    if not isinstance(variables, Mapping) or not variables:
        raise InputError("`variables` must be a dict from each name to its meaning")
    plain = {plain_text(name): plain_text(meaning) for name, meaning in variables.items()}
    for name in plain:
        if not is_legal_name(name):
            raise InputError(f"the variable {name!r} needs a name that Python allows")
    return plain


def _seeds(seeds: Any) -> tuple[str, ...]:
    if not isinstance(seeds, str) and hasattr(seeds, "__iter__"):
        listed = list(seeds)
        if all(isinstance(seed, str | enum.Enum) for seed in listed):
            return tuple(map(plain_text, listed))
    raise InputError("`seeds` must be a list of formulas, each a string")


def _operators(operators: Any) -> tuple[str, ...]:
    names = tuple(map(plain_text, operators))
    for name in names:
        if name not in OPERATORS:
            raise InputError(f"unknown operator {name!r}; {suggestion(name, OPERATORS)}")
    # The order of a set differs between workers, and mutation draws from it.
    return tuple(sorted(names)) if isinstance(operators, set | frozenset) else names


def _domains(domains: Any, variables: Mapping[str, str]) -> dict[str, tuple[float, float]]:
    try:
        plain = {plain_text(k): (float(low), float(high)) for k, (low, high) in domains.items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError("`domains` must be a dict from each name to (lowest, highest)") from None
    if missing := variables.keys() - plain.keys():
        raise InputError(f"`domains` lacks {', '.join(sorted(missing))}")
    return plain
