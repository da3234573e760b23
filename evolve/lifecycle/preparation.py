"""Before its first candidate, a run needs workers, a survey of the problem, and its models."""

import contextlib
import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from evolve.config.schema import Config
from evolve.llm.providers import Endpoint
from evolve.population.archive import Archive
from evolve.population.island import Island
from evolve.search.kind import Kind, Quota, Summary, Survey
from evolve.search.model_calls import Models
from evolve.store.folders import EXCHANGE
from evolve.workers.local import LocalPool, count_cores
from evolve.workers.pool import Pool
from evolve.workers.sharing import SharingPool
from evolve.workers.source import Source, digest
from evolve_evaluator.errors import InputError

log = logging.getLogger(__name__)


class NeedsModel(InputError):
    """This error says that a task is sound, but that only a model can make candidates for it."""


def require_proposer(config: Config) -> None:
    """Raise an `InputError` if the config has neither a model nor the built-in proposer."""
    if not config.models and not config.search.mutation:
        raise InputError("Built-in mutation is off, so this run needs --model PROVIDER/NAME.")


def require_variation(config: Config, kind: Kind, archive: Archive) -> None:
    """Raise an `InputError` if a run without a model has no way to make new candidates.

    That is so if its start is missing or does not work, has no numbers to tune, or has rules.
    """
    if config.models:
        return
    if config.program.rules:
        raise NeedsModel(
            "program.rules needs a model, which reads each would-be best. "
            "Add --model PROVIDER/NAME, or --model manual."
        )
    best, advice = archive.best, "add --model PROVIDER/NAME to have one written."
    if not best.scored:
        if not best.content:
            raise NeedsModel(
                f"There is no starting program. Name one with --program FILE, or {advice}"
            )
        cause = "\n".join(filter(None, [best.evaluation.error, best.evaluation.feedback]))
        raise InputError(f"The start gets no score:\n{cause}\nMend it, or {advice}")
    if not kind.vary(Island.of([best], archive.ranking), Quota("", 1, 0.0, 0.0)):
        raise NeedsModel(
            "Without a model, a run only tunes the floating-point numbers in the blocks of a "
            "Python program, and the best one has none. Add --model PROVIDER/NAME, "
            "or --model manual."
        )


def count_workers(config: Config) -> int:
    """Return the configured number of local workers, or else the fewer of cores and islands."""
    return config.workers or min(count_cores(), config.search.islands)


def loaded_workers(source: Source, config: Config) -> contextlib.AbstractContextManager[Pool]:
    """Start the workers, here or on a cluster, and have each load the problem."""
    files = digest(source)
    log.info("Loading the problem. The first time may take a while.")
    pool: Pool
    if config.scheduler:
        from evolve.workers.cluster import ClusterPool

        pool = ClusterPool(source, files, config.worker, config.scheduler)
    else:
        pool = LocalPool(source, files, config.worker, count_workers(config))
    return contextlib.closing(SharingPool(pool))


def announce(found: Survey[Summary]) -> Survey[Summary]:
    """Show the user a survey's notices, and return the survey."""
    for notice in found.notices:
        log.warning("%s", notice)
    return found


@contextlib.contextmanager
def connected(endpoints: Sequence[Endpoint], config: Config, folder: Path) -> Iterator[Models]:
    """Connect to the run's models, and keep a server running for each that needs one of ours."""
    names = [model.name for model in config.models]
    if not endpoints:
        yield Models(names, config.llm, None)
        return
    # These are imported late, since a run with no model needs none of them.
    from evolve.llm.local_server import serve
    from evolve.search.ensemble import Ensemble

    with contextlib.ExitStack() as stack:
        served = [
            replace(each, url=stack.enter_context(serve(each.model_id)))
            if each.prefix == "hf" and not each.url
            else each
            for each in endpoints
        ]
        for index, each in enumerate(served):
            if each.small and each.settings.small is None:
                log.info(
                    "%s is taken for a small model. If it is not: --set models.%d.small=false",
                    each.settings.name,
                    index,
                )
        ensemble = stack.enter_context(
            contextlib.closing(Ensemble(served, config.llm, folder / EXCHANGE))
        )
        yield Models(names, config.llm, ensemble)
