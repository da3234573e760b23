"""These functions decide which limits a run has, and whether it has reached them."""

import math
from collections.abc import Sequence
from typing import Any

from evolve.config.sections import Budget
from evolve.llm.providers import provider_of
from evolve.llm.settings import ModelSettings
from evolve.store.records import Progress
from evolve_evaluator.errors import InputError

DEFAULT_SECONDS = 60.0
DEFAULT_CALLS = 100
_LEAST_ENDING_SECONDS = 10.0
"""A worker's first test may build the test data, which takes 2.5 s for `configs/robust.toml`."""
_ENDING_SHARE = 0.2


def first_limits(configured: Budget, flags: Budget, models: Sequence[ModelSettings]) -> Budget:
    """Return the limits of a new run.

    Budget flags replace the config's budget, but never leave a hosted model's spending uncapped.
    """
    limits = configured if flags == Budget() else flags
    if limits == Budget():
        return Budget(calls=DEFAULT_CALLS) if models else Budget(time=DEFAULT_SECONDS)
    if _hosted(models) and limits.calls is None and limits.max_cost is None:
        cost = configured.max_cost
        calls = configured.calls or (None if cost else DEFAULT_CALLS)
        limits = limits.model_copy(update={"calls": calls, "max_cost": cost})
    return _reachable(limits, models)


def extended_limits(progress: Progress, flags: Budget, models: Sequence[ModelSettings]) -> Budget:
    """Return the limits of a run that is resumed with those budget flags."""
    limits = progress.limits.model_dump(exclude={"stop_at"})
    goal = progress.limits.stop_at
    if flags != Budget():
        limits = _raised_limits(progress, flags, models)
        if flags.stop_at is not None or reached(progress):
            goal = flags.stop_at
    if _hosted(models) and limits["calls"] is None and limits["max_cost"] is None:
        limits["calls"] = progress.calls + DEFAULT_CALLS
    return _reachable(Budget(**limits, stop_at=goal), models)


def _raised_limits(
    progress: Progress, flags: Budget, models: Sequence[ModelSettings]
) -> dict[str, Any]:
    """Return a resumed run's limits, each raised by the amount that its flag gives.

    A limit that is used up and has no flag is removed. If that limit caps the money spent, raise an
    `InputError` instead.
    """
    used = _used(progress)
    limits = progress.limits.model_dump(exclude={"stop_at"})
    spending_caps = {"max_cost"}
    if _hosted(models) and not flags.max_cost:
        spending_caps.add("calls")
    for name, more in flags.model_dump(exclude={"stop_at"}).items():
        if more is not None:
            limits[name] = max(limits[name] or 0, used[name]) + more
        elif limits[name] is not None and used[name] >= limits[name]:
            if name in spending_caps:
                flag = "--" + name.replace("_", "-")
                raise InputError(f"The run has used up its {flag}. Give {flag} to allow more.")
            limits[name] = None
    return limits


def used_up(progress: Progress) -> bool:
    """Return whether the run has met its goal or reached any of its limits."""
    return met_goal(progress) or fraction_used(progress) >= 1


def met_goal(progress: Progress) -> bool:
    """Return whether the run has what it was looking for, however much budget is left."""
    return progress.early_end is not None or reached(progress)


def seconds_left(progress: Progress) -> float:
    """Return how much of the time limit is unused, which is infinite if there is no such limit."""
    return max(0.0, (progress.limits.time or math.inf) - progress.seconds)


def ending_seconds(progress: Progress) -> float:
    """Return how far the last measurements may pass the time limit, for a search starting now."""
    return max(_LEAST_ENDING_SECONDS, _ENDING_SHARE * seconds_left(progress))


def asks_for_a_count(budget: Budget) -> bool:
    """Return whether a budget limits the number of candidates or of calls.

    A run with such a budget normally uses all of it, rather than ending early.
    """
    return bool(budget.candidates or budget.calls)


def reached(progress: Progress) -> bool:
    """Return whether the best candidate is as good as `--stop-at` asks."""
    goal, best = progress.limits.stop_at, progress.best_value
    if goal is None or best is None:
        return False
    return best >= goal if progress.maximizing else best <= goal


def describe(limits: Budget) -> str:
    """Put the limits into words, such as `60 s or 100 calls`."""
    forms = {
        "time": "{:g} s",
        "candidates": "1 candidate" if limits.candidates == 1 else "{:,} candidates",
        "calls": "1 call" if limits.calls == 1 else "{:,} calls",
        "max_cost": "a cost of {:g}",
        "stop_at": "the best reaches {:g}",
    }
    shown = limits.model_copy(update={"time": limits.time and round(limits.time, 2)})
    return " or ".join(forms[name].format(limit) for name, limit in shown if limit is not None)


def fraction_used(progress: Progress) -> float:
    """Return how far the run is through its budget, from 0 to 1, by the limit that is most used."""
    limits = dict(progress.limits)
    shares = [used / limits[name] for name, used in _used(progress).items() if limits[name]]
    return min(1.0, max(shares, default=0.0))


def _used(progress: Progress) -> dict[str, float]:
    return {
        "time": progress.seconds,
        "candidates": progress.candidates,
        "calls": progress.calls,
        "max_cost": progress.cost,
    }


def _hosted(models: Sequence[ModelSettings]) -> bool:
    """Return whether calls to any of the models may cost money."""
    return any(provider_of(model.name).hosted or model.api_key_env for model in models)


def _reachable(limits: Budget, models: Sequence[ModelSettings]) -> Budget:
    """Return the limits, or raise an `InputError` if one of them could never end the run."""
    if not models and (limits.calls or limits.max_cost):
        raise InputError(
            "A budget of calls or cost is never reached without a model. "
            "Add --model PROVIDER/NAME, or give --time or --candidates."
        )
    if limits.max_cost is None:
        return limits
    for index, model in enumerate(models):
        priced = model.input_price is not None and model.output_price is not None
        if not priced and not provider_of(model.name).reports_cost:
            raise InputError(
                f"--max-cost needs the price of {model.name} per million tokens: add "
                f"--set models.{index}.input_price=X --set models.{index}.output_price=Y."
            )
    free = all(model.input_price == model.output_price == 0 for model in models)
    if free and limits == Budget(max_cost=limits.max_cost):
        raise InputError("--max-cost is never reached with free models. Add --calls or --time.")
    return limits
