"""Trying a formula or a config without starting a run."""

import logging
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from evolve.config.schema import Budget, Config
from evolve.formulas import survey
from evolve.formulas.replies import read_reply
from evolve.lifecycle.kinds import formula_source, setup_for
from evolve.lifecycle.preparation import (
    announce,
    connected,
    count_workers,
    loaded_workers,
    require_proposer,
)
from evolve.llm.advice import advice_on_reply
from evolve.llm.faults import Fault
from evolve.llm.prompt import Prompt
from evolve.llm.providers import endpoint_for
from evolve.population.parents import Request
from evolve.search import budget
from evolve.store.records import ProblemSummary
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


def score_formula(
    formula: str, config: Config, pickled: bytes | None = None
) -> tuple[Verdict, bool]:
    """The verdict, and whether the problem's losses are percentages."""
    with loaded_workers(formula_source(config, pickled), _alone(config)) as pool:
        for notice in pool.submit(survey.notices_of).result():
            log.warning("%s", notice)
        return pool.submit(partial(survey.score_alone, formula)).result()


def problem_variables(config: Config) -> dict[str, str]:
    with loaded_workers(formula_source(config), _alone(config)) as pool:
        return pool.submit(survey.variables_of).result()


def check_config(config: Config) -> tuple[ProblemSummary, list[Verdict], list[ModelCheck]]:
    """Do all that `run` does before it searches, and make one call to each model."""
    require_proposer(config)
    limits = budget.first_limits(config.budget, Budget(), config.models)
    endpoints = [endpoint_for(model) for model in config.models]
    llm = config.llm.model_copy(update={"outage": _CHECK_RETRY_SECONDS, "formulas": 1})
    quick = config.model_copy(update={"llm": llm})
    setup = setup_for(quick)
    templates = setup.templates()
    with loaded_workers(setup.source, _alone(config)) as pool:
        found = announce(pool.submit(setup.survey(None)).result())
        pool.submit(setup.baselines()).result()
    kind = setup.kind(found, templates, limits.time, count_workers(config))
    seed = found.first_seed
    prompt, checks = kind.prompt(Request("explore", 0, (seed,), seed, (seed,))), []
    with connected(endpoints, quick, Path()) as models:
        if ensemble := models.ensemble:
            checks = [_check_model(ensemble, m, prompt, found.summary) for m in ensemble.models]
    return found.summary, [seed.verdict for seed in found.seeds], checks


def _check_model(
    ensemble: "Ensemble", model: "Model", prompt: Prompt, summary: ProblemSummary
) -> ModelCheck:
    from evolve.llm.client import ModelError

    if model.endpoint.prefix == "manual":
        return ModelCheck(model.name, True, "a run writes its requests to files, for you to answer")
    log.info("Asking %s for a formula.", model.name)
    try:
        exchange = ensemble.launch(model, prompt, model.max_tokens, 0.0).future.result()
    except ModelError as error:
        return ModelCheck(model.name, False, str(error).removeprefix(f"{model.name}: "))
    if isinstance(exchange, Fault):
        return ModelCheck(model.name, False, str(model.last_fault))
    first = read_reply(exchange.reply, summary.variables, exchange.finish_reason == "length")[0]
    said = (
        f"{first.fault}. {advice_on_reply(exchange.finish_reason)}"
        if first.fault
        else printable(shorten(first.text, 200))
    )
    tokens = exchange.input_tokens + exchange.output_tokens
    return ModelCheck(model.name, True, f"{tokens:,} tokens in {exchange.seconds:.1f} s: {said}")


def _alone(config: Config) -> Config:
    return config.model_copy(update={"workers": 1, "scheduler": None})
