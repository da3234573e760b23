"""Trying a formula or a config without starting a run."""

import logging
from dataclasses import dataclass
from typing import TYPE_CHECKING

from evolve.config.schema import Budget, Config
from evolve.formulas import tasks
from evolve.formulas.prompts import Occasion, load_templates
from evolve.formulas.replies import read_reply
from evolve.lifecycle.preparation import connected, loaded_workers, require_proposer, scored_seeds
from evolve.llm.providers import endpoint_for
from evolve.llm.responses import Fault, advice_on
from evolve.search import budget
from evolve.store.records import Brief
from evolve_evaluator.cascade import Verdict
from evolve_evaluator.files.text import printable, shorten

if TYPE_CHECKING:
    from evolve.llm.client import Model
    from evolve.search.ensemble import Ensemble

log = logging.getLogger(__name__)

_CHECK_RETRY_SECONDS = 3.0


@dataclass(frozen=True)
class ModelCheck:
    name: str
    ok: bool
    """Whether it answered."""
    detail: str


def score_formula(formula: str, config: Config) -> tuple[Verdict, bool]:
    """The verdict, and whether the problem's losses are percentages."""
    with loaded_workers(_alone(config)) as pool:
        return pool.submit(tasks.score, formula).result()


def describe_problem(config: Config) -> Brief:
    with loaded_workers(_alone(config)) as pool:
        return pool.submit(tasks.describe).result()


def check_config(config: Config) -> tuple[Brief, list[Verdict], list[ModelCheck]]:
    """Do all that `run` does before it searches, and make one call to each model."""
    require_proposer(config)
    budget.first_limits(config, Budget())
    endpoints = [endpoint_for(model) for model in config.models]
    templates = load_templates(config.llm.prompts)
    with loaded_workers(_alone(config)) as pool:
        seeds = scored_seeds(pool)
        brief = pool.submit(tasks.describe).result()
        pool.submit(tasks.measure_baselines).result()
    llm = config.llm.model_copy(update={"outage": _CHECK_RETRY_SECONDS, "formulas": 1})
    quick = config.model_copy(update={"llm": llm})
    occasion, checks = Occasion("refine", 0, (seeds[0],)), []
    with connected(endpoints, quick, templates, brief, seeds[0]) as ensemble:
        if ensemble:
            checks = [_check_model(ensemble, model, occasion, brief) for model in ensemble.models]
    return brief, [seed.verdict for seed in seeds], checks


def _check_model(
    ensemble: "Ensemble", model: "Model", occasion: Occasion, brief: Brief
) -> ModelCheck:
    from evolve.llm.client import ModelError

    log.info("Asking %s for a formula.", model.name)
    try:
        exchange = ensemble.launch(model, occasion, model.endpoint.max_tokens, 0.0).future.result()
    except ModelError as error:
        return ModelCheck(model.name, False, str(error).removeprefix(f"{model.name}: "))
    if isinstance(exchange, Fault):
        return ModelCheck(model.name, False, str(model.last_fault))
    first = read_reply(exchange.reply, brief.variables, exchange.finish_reason == "length")[0]
    said = (
        f"{first.fault}. {advice_on(exchange.finish_reason)}"
        if first.fault
        else printable(shorten(first.text, 200))
    )
    tokens = exchange.input_tokens + exchange.output_tokens
    return ModelCheck(model.name, True, f"{tokens:,} tokens in {exchange.seconds:.1f} s: {said}")


def _alone(config: Config) -> Config:
    return config.model_copy(update={"workers": 1, "scheduler": None})
