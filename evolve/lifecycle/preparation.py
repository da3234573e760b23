"""What a run needs before its first candidate: workers, scored seeds and models."""

import contextlib
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from evolve.config.schema import Config
from evolve.formulas import tasks
from evolve.formulas.prompts import Prompter
from evolve.formulas.source import digest
from evolve.llm.providers import Endpoint
from evolve.population.islands import Candidate
from evolve.store.records import Brief
from evolve.workers.pool import Pool, open_pool
from evolve_evaluator.errors import InputError

if TYPE_CHECKING:
    from evolve.search.ensemble import Ensemble

log = logging.getLogger(__name__)


def require_proposer(config: Config) -> None:
    if not config.models and not config.search.mutation:
        raise InputError("Built-in mutation is off, so this run needs --model PROVIDER/NAME.")


@contextlib.contextmanager
def loaded_workers(config: Config) -> Iterator[Pool]:
    files = digest(config)
    log.info("Loading the problem and building its data. The first time, kernels are compiled.")
    with contextlib.closing(open_pool(config, files)) as pool:
        for notice in pool.submit(tasks.notices).result():
            log.warning("%s", notice)
        yield pool


def scored_seeds(pool: Pool) -> list[Candidate]:
    """Every seed with its verdict, those that have a loss first."""
    seeds = sorted(pool.submit(tasks.score_seeds).result(), key=lambda s: s.verdict.loss is None)
    for seed in seeds:
        if seed.verdict.loss is None:
            log.warning("The seed %s is left out: %s", seed.verdict.formula, seed.verdict.error)
    return seeds


@contextlib.contextmanager
def connected(
    endpoints: Sequence[Endpoint],
    config: Config,
    templates: Mapping[str, str],
    brief: Brief,
    seed: Candidate,
) -> Iterator["Ensemble | None"]:
    """The models, with a server running for each that needs one of ours."""
    if not endpoints:
        yield None
        return
    # Late, since `openai` takes a second to import.
    from evolve.llm.local_server import serve
    from evolve.search.ensemble import Ensemble

    prompter = Prompter(templates, brief, config)
    prompter.check(seed)
    with contextlib.ExitStack() as stack:
        served = [
            each if each.url else replace(each, url=stack.enter_context(serve(each.model_id)))
            for each in endpoints
        ]
        for index, each in enumerate(served):
            if each.small and each.settings.small is None:
                log.info(
                    "%s is taken for a small model. If it is not: --set models.%d.small=false",
                    each.settings.name,
                    index,
                )
        yield stack.enter_context(contextlib.closing(Ensemble(served, config.llm, prompter)))
