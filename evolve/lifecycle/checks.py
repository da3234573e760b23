"""These functions try a formula or a config without starting a run."""

import contextlib
import logging
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from evolve.config.schema import Config
from evolve.config.sections import Budget
from evolve.config.templates import load_templates
from evolve.formulas.loading import survey
from evolve.lifecycle.kinds import Trial, formula_source, setup_for
from evolve.lifecycle.preparation import (
    NeedsModel,
    announce,
    connected,
    count_workers,
    loaded_workers,
    require_proposer,
    require_variation,
)
from evolve.llm.faults import Fault
from evolve.llm.prompt import Messages
from evolve.llm.providers import endpoint_for
from evolve.population.archive import Archive
from evolve.population.candidate import Candidate
from evolve.population.request import Request
from evolve.search import budget
from evolve.search.ticker import Ticker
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
    """A ModelCheck says whether a model answered, with its answer or the reason why not."""

    name: str
    ok: bool
    detail: str


def score_formula(
    formula: str, config: Config, pickled: bytes | None = None
) -> tuple[Verdict, bool]:
    """Score a formula in a worker. Also return whether the problem's losses are percentages."""
    with loaded_workers(formula_source(config, pickled), _with_one_worker(config)) as pool:
        for notice in pool.submit(survey.notices_of).result():
            log.warning("%s", notice)
        return pool.submit(partial(survey.score_alone, formula)).result()


def problem_variables(config: Config) -> dict[str, str]:
    """Load a config's problem in a worker, and return the meaning of each variable."""
    with loaded_workers(formula_source(config), _with_one_worker(config)) as pool:
        return pool.submit(survey.variables_of).result()


@dataclass(frozen=True)
class Check:
    """A Check has what `evolve check` found out about a config."""

    summary: ProblemSummary
    seeds: list[Candidate]
    prompt: Messages
    """A run would send this first."""
    models: list[ModelCheck]


def check_config(config: Config) -> Check:
    """Do all that `run` does before it searches, and make one call to each model."""
    require_proposer(config)
    limits = budget.first_limits(config.budget, Budget(), config.models)
    endpoints = [endpoint_for(model) for model in config.models]
    setup, templates = setup_for(config), load_templates(config.llm.prompts)
    with contextlib.ExitStack() as stack:
        ticker = stack.enter_context(Ticker("Loading the problem"))
        pool = stack.enter_context(loaded_workers(setup.source, _with_one_worker(config)))
        ticker.doing = "Evaluating the start"
        found = announce(pool.submit(setup.survey(None)).result())
        kind = setup.kind(found, templates, limits.time, count_workers(config))
        seeds = [replace(each, id=id) for id, each in enumerate(found.seeds, 1)]
        archive = Archive.from_seeds(seeds, 1, found.ranking)
        try:
            require_variation(config, kind, archive)
        except NeedsModel as need:
            log.warning("%s", need)  # A task is often checked before its model is chosen.
        ticker.doing = "Measuring the baselines"
        pool.submit(setup.baselines()).result()
        ticker.doing = "Writing the first prompt"
        best = archive.best
        job = kind.explain(best, "explore")
        explanation = pool.submit(job).result() if job else {}
    first = kind.prompt(Request("explore", 0, (best,), best, (best,), explanation=explanation))
    llm = config.llm.model_copy(update={"outage": _CHECK_RETRY_SECONDS})
    with connected(endpoints, config.model_copy(update={"llm": llm}), Path()) as models:
        trial, ensemble = setup.trial(found, first), models.ensemble
        checks = (
            [_check_model(ensemble, model, trial) for model in ensemble.models] if ensemble else []
        )
    return Check(found.summary, seeds, next(iter(first.drafts(False, True))), checks)


def _check_model(ensemble: "Ensemble", model: "Model", trial: Trial) -> ModelCheck:
    from evolve.llm.client import ModelError

    if model.endpoint.prefix == "manual":
        return ModelCheck(model.name, True, "a run writes its requests to files, for you to answer")
    log.info("Asking %s.", model.name)
    try:
        with Ticker(f"Waiting for {model.name}"):
            answer = ensemble.launch(model, trial.prompt, model.max_tokens, 0.0).future.result()
    except ModelError as error:
        return ModelCheck(model.name, False, str(error).removeprefix(f"{model.name}: "))
    if isinstance(answer, Fault):
        return ModelCheck(model.name, False, str(model.last_fault))
    said = printable(shorten(trial.describe(answer), 400))
    tokens = answer.input_tokens + answer.output_tokens
    return ModelCheck(model.name, True, f"{tokens:,} tokens in {answer.seconds:.1f} s: {said}")


def _with_one_worker(config: Config) -> Config:
    return config.model_copy(update={"workers": 1, "scheduler": None})
