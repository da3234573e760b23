"""This module applies to a config what the caller of `run` or `resume` asks to change."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from evolve.config.loading import validate, with_overrides
from evolve.config.schema import PROGRAM, Config
from evolve.config.sections import Budget
from evolve_evaluator.errors import InputError

_CHANGEABLE_ON_RESUME = ("models", "llm", "worker", "workers", "scheduler", "sandbox")


@dataclass(frozen=True)
class Options:
    """Options hold the flags or arguments with which a run is started or resumed."""

    time: float | str | None = None
    candidates: int | None = None
    calls: int | None = None
    max_cost: float | None = None
    models: Sequence[str] = ()
    stop_at: float | str | None = None
    may_end_early: bool = False
    """If true, the run may end early, as on an exact formula, even if its budget is a count."""
    base_url: str | None = None
    api_key_env: str | None = None
    llm_only: bool = False
    no_sandbox: bool = False
    seed: int | None = None
    workers: int | None = None
    scheduler: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    """These replace values of the config, each named by its dotted key."""

    def budget(self) -> Budget:
        """Return the budget that these options ask for, without the config's own limits."""
        limits = {name: getattr(self, name) for name in Budget.model_fields}
        return validate({"budget": limits}, "Settings").budget

    def apply(self, config: Config) -> Config:
        """Return `config` with all these options applied, except those of the budget."""
        changes: dict[str, Any] = {"models": self._models(config)}
        if self.workers is not None:
            changes |= {"workers": self.workers, "scheduler": None}
        if self.scheduler:
            changes["scheduler"] = self.scheduler
        if self.seed is not None:
            changes["seed"] = self.seed
        if self.llm_only:
            changes["search.mutation"] = False
        if self.no_sandbox:
            changes["sandbox.enabled"] = False
        config = with_overrides(
            config, {**changes, **self._unset_keys_of_moved_models(), **self.settings}
        )
        names = [model.name for model in config.models]
        if config.problem == PROGRAM and not names and config.budget.calls:
            # A task brings its number of calls along, but no model.
            config = with_overrides(config, {"budget.calls": None})
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"The model {twice[0]} is given twice.")
        return config

    def apply_on_resume(self, config: Config) -> Config:
        """Apply these options to a stored config, refusing settings that a run cannot change."""
        for key in self.settings:
            if key.partition(".")[0] not in _CHANGEABLE_ON_RESUME:
                allowed = ", ".join(_CHANGEABLE_ON_RESUME)
                raise InputError(f"{key} cannot change within a run; only these can: {allowed}.")
        return self.apply(config)

    def for_same_run(self, stored: Config) -> "Options":
        """Return the options that resume a `stored` run, which a caller has asked for once more.

        The call may repeat the settings that a run cannot change, but not give other values.
        """
        asked = with_overrides(stored, self.settings).model_dump()
        for key, value in stored.model_dump(exclude={*_CHANGEABLE_ON_RESUME}).items():
            if asked[key] != value:
                inner = value if isinstance(value, dict) else {}
                names = [f"{key}.{name}" for name in inner if asked[key][name] != inner[name]]
                raise InputError(
                    f"That folder's run has another {(names or [key])[0]}, which cannot change "
                    "within a run. Give the same, or another out."
                )
        changeable = {
            key: value
            for key, value in self.settings.items()
            if key.partition(".")[0] in _CHANGEABLE_ON_RESUME
        }
        return replace(self, settings=changeable)

    def _unset_keys_of_moved_models(self) -> dict[str, None]:
        """Return changes that unset `api_key_env` for each model whose URL `--set` changes.

        A key that was named for one URL must not follow to another.
        """
        if self.api_key_env:
            return {}
        moved = [key for key in self.settings if re.fullmatch(r"models\.\d+\.base_url", key)]
        return {key.replace("base_url", "api_key_env"): None for key in moved}

    def _models(self, config: Config) -> list[dict[str, Any]]:
        """Return the settings of the models named in these options, or else of the config's.

        A named model keeps what the config says of it.
        """
        known = {model.name: model.model_dump() for model in config.models}
        names = [self.models] if isinstance(self.models, str) else self.models
        models = [known.get(name, {"name": name}) for name in names]
        if not models:
            models = [model.model_dump() for model in config.models]
        if not models and (self.base_url or self.api_key_env):
            raise InputError("--base-url and --api-key-env need a --model PROVIDER/NAME.")
        for model in models:
            if self.base_url and self.base_url != model.get("base_url"):
                # A key that was named for one URL must not follow to another.
                model |= {"base_url": self.base_url, "api_key_env": None}
            if self.api_key_env:
                model["api_key_env"] = self.api_key_env
        return models
