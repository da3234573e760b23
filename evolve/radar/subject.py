"""This module works out which formula, and which radar, a command is about."""

from pathlib import Path

from evolve.config.loading import load_config
from evolve.results.reading import read_run
from evolve_evaluator.errors import FormulaError, InputError
from evolve_evaluator.radar.methods import Method, method_named
from evolve_evaluator.radar.settings import RadarSettings


def choose_subject(
    formula: str | None, run: str | Path | None, config: str | Path | None, default: str
) -> tuple[Method, RadarSettings]:
    """Return the method and the radar's settings that a command's arguments name.

    A given formula outranks the run's best, and a given config outranks the run's. With neither a
    formula nor a run, the method is the one that `default` names.
    """
    details = None if run is None else read_run(run)
    if details and details.config.problem != "radar":
        raise InputError(f"{run} is not a run on the radar problem.")
    chosen = details.config if details and not config else load_config(config or "radar")
    if chosen.problem != "radar":
        raise InputError(f"{config} is not a config of the radar problem.")
    if formula is None:
        formula = details.run.best.text if details else default
    try:
        return method_named(formula), chosen.radar
    except FormulaError as error:
        raise FormulaError(f"The formula is invalid: {error}") from None
