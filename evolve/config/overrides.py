"""What the caller of `run` or `resume` may change about a config."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from evolve.config.loading import overridden, validate
from evolve.config.schema import PROGRAM, Config
from evolve.config.sections import Budget
from evolve_evaluator.errors import InputError

_CHANGEABLE_ON_RESUME = ("models", "llm", "worker", "workers", "scheduler", "sandbox")


@dataclass(frozen=True)
class Options:
    time: float | str | None = None
    candidates: int | None = None
    calls: int | None = None
    max_cost: float | None = None
    models: Sequence[str] = ()
    stop_at: float | str | None = None
    stops_when_exact: bool = False
    """Even where the budget is a count."""
    base_url: str | None = None
    api_key_env: str | None = None
    llm_only: bool = False
    no_sandbox: bool = False
    seed: int | None = None
    workers: int | None = None
    scheduler: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Values by dotted key."""

    def budget(self) -> Budget:
        limits = {name: getattr(self, name) for name in Budget.model_fields}
        return validate({"budget": limits}, "Settings").budget

    def apply(self, config: Config) -> Config:
        changes: dict[str, Any] = {"models": self._models(config)}
        if self.workers is not None:
            changes |= {"workers": self.workers, "scheduler": None}
        changes |= {"scheduler": self.scheduler} if self.scheduler else {}
        changes |= {"seed": self.seed} if self.seed is not None else {}
        changes |= {"search.mutation": False} if self.llm_only else {}
        changes |= {"sandbox.enabled": False} if self.no_sandbox else {}
        config = overridden(config, {**changes, **self._keys_left_behind(), **self.settings})
        names = [model.name for model in config.models]
        if config.problem == PROGRAM and not names and config.budget.calls:
            # A task brings its number of calls along, but no model.
            config = overridden(config, {"budget.calls": None})
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"The model {twice[0]} is given twice.")
        return config

    def apply_on_resume(self, config: Config) -> Config:
        for key in self.settings:
            if key.partition(".")[0] not in _CHANGEABLE_ON_RESUME:
                allowed = ", ".join(_CHANGEABLE_ON_RESUME)
                raise InputError(f"{key} cannot change within a run; only these can: {allowed}.")
        return self.apply(config)

    def _keys_left_behind(self) -> dict[str, None]:
        """A key that was named for one URL must not follow `--set` to another either."""
        moved = [key for key in self.settings if re.fullmatch(r"models\.\d+\.base_url", key)]
        return (
            {}
            if self.api_key_env
            else {key.replace("base_url", "api_key_env"): None for key in moved}
        )

    def _models(self, config: Config) -> list[dict[str, Any]]:
        """The models named, with what the config says of them; or else the config's."""
        known = {model.name: model.model_dump() for model in config.models}
        names = [self.models] if isinstance(self.models, str) else self.models
        models = [known.get(name, {"name": name}) for name in names] or [
            m.model_dump() for m in config.models
        ]
        if not models and (self.base_url or self.api_key_env):
            raise InputError("--base-url and --api-key-env need a --model PROVIDER/NAME.")
        for model in models:
            if self.base_url and self.base_url != model.get("base_url"):
                # A key that was named for one URL must not follow to another.
                model |= {"base_url": self.base_url, "api_key_env": None}
            if self.api_key_env:
                model["api_key_env"] = self.api_key_env
        return models
