"""Which limits a run has, and whether it has reached them."""

from collections.abc import Sequence

from evolve.config.sections import Budget
from evolve.llm.providers import provider_of
from evolve.llm.settings import ModelSettings
from evolve.store.records import Milestone, Progress
from evolve_evaluator.errors import InputError

DEFAULT_SECONDS = 60.0
DEFAULT_CALLS = 100
_PATIENCE_A_NODE, _PATIENCE_CALLS = 20, 6
"""How many candidates, or else calls, may look for something simpler than an exact formula."""


def first_limits(configured: Budget, flags: Budget, models: Sequence[ModelSettings]) -> Budget:
    """Flags replace the config's budget, but do not lift a cap on spending by the way."""
    limits = configured if flags == Budget() else flags
    if limits == Budget():
        return Budget(calls=DEFAULT_CALLS) if models else Budget(time=DEFAULT_SECONDS)
    if _hosted(models) and limits.calls is None and limits.max_cost is None:
        cost = configured.max_cost
        calls = configured.calls or (None if cost else DEFAULT_CALLS)
        limits = limits.model_copy(update={"calls": calls, "max_cost": cost})
    return _reachable(limits, models)


def extended_limits(progress: Progress, flags: Budget, models: Sequence[ModelSettings]) -> Budget:
    """Each flag adds to its limit. Other limits give way if used up, unless money is at stake."""
    used = _used(progress)
    limits = progress.limits.model_dump(exclude={"stop_at"})
    goal = progress.limits.stop_at
    if flags != Budget():
        guards = {"max_cost"} | ({"calls"} if _hosted(models) and not flags.max_cost else set())
        for name, more in flags.model_dump(exclude={"stop_at"}).items():
            if more is not None:
                limits[name] = max(limits[name] or 0, used[name]) + more
            elif limits[name] is not None and used[name] >= limits[name]:
                if name in guards:
                    flag = "--" + name.replace("_", "-")
                    raise InputError(f"The run has used up its {flag}. Give {flag} to allow more.")
                limits[name] = None
        goal = flags.stop_at if flags.stop_at is not None or reached(progress) else goal
    if _hosted(models) and limits["calls"] is None and limits["max_cost"] is None:
        limits["calls"] = progress.calls + DEFAULT_CALLS
    return _reachable(Budget(**limits, stop_at=goal), models)


def used_up(progress: Progress) -> bool:
    return met_goal(progress) or fraction_used(progress) >= 1


def met_goal(progress: Progress) -> bool:
    return progress.solved or reached(progress)


def asks_for_a_count(budget: Budget) -> bool:
    """A user who does gets that many, even after an exact formula."""
    return bool(budget.candidates or budget.calls)


def note_exact(progress: Progress, size: int | None) -> None:
    """`size` is the best candidate's, if that is exact. A larger one has more to simplify."""
    since = progress.exact_since
    if size is None or since is None or size < since.size:
        now = progress.candidates, progress.calls
        progress.exact_since = None if size is None else Milestone(size, *now)
    elif progress.stops_when_exact:
        progress.solved |= progress.candidates >= since.candidates + _PATIENCE_A_NODE * size
        progress.solved |= progress.calls >= since.calls + _PATIENCE_CALLS


def reached(progress: Progress) -> bool:
    """Whether the best candidate is as good as `--stop-at` asks."""
    goal, best = progress.limits.stop_at, progress.best_loss
    if goal is None or best is None:
        return False
    return best <= (-goal if progress.maximizing else goal)


def describe(limits: Budget) -> str:
    forms = {
        "time": "{:g} s",
        "candidates": "{:,} candidates",
        "calls": "{:,} calls",
        "max_cost": "a cost of {:g}",
        "stop_at": "the best reaches {:g}",
    }
    shown = limits.model_copy(update={"time": limits.time and round(limits.time, 2)})
    parts = (forms[name].format(limit) for name, limit in shown if limit is not None)
    return " or ".join(part.removesuffix("s") if part.startswith("1 c") else part for part in parts)


def fraction_used(progress: Progress) -> float:
    limits = {name: getattr(progress.limits, name) for name in _used(progress)}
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
    return any(provider_of(model.name).hosted or model.api_key_env for model in models)


def _reachable(limits: Budget, models: Sequence[ModelSettings]) -> Budget:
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
