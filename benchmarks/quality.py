"""These benchmarks compare the radar search's test gaps with Operon's, and with its ablations."""

import math
import multiprocessing
import random
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import Any

import numpy as np

import evolve
from benchmarks.common import CPU_SECONDS, NODE_CAPS, SEEDS, Gaps, say, spread
from evolve.config.schema import Config
from evolve.formulas.loading.problems import rules_for
from evolve.formulas.scoring.judging import Judge
from evolve.population.front import front_of
from evolve.population.island import Island
from evolve_evaluator.cascade import Cascade
from evolve_evaluator.formula import Call, Expr
from evolve_evaluator.formula.syntax.operators import DEFAULT_OPERATORS, arity
from evolve_evaluator.problem import Split
from evolve_evaluator.radar.problem import RadarProblem

Front = dict[int, Gaps]
"""A front maps the size of each of its formulas, in nodes, to that formula's test gaps."""


def default_search() -> None:
    """Report the test gaps, candidates and database sizes of the default runs."""
    runs = default_runs()
    _report("default", [_front(run) for run in runs])
    _report_gaps("the best formula", [_gaps(run.best) for run in runs])
    for run in runs:
        size = (run.folder / "run.db").stat().st_size / 1e6
        say(f"{run.candidates:,} candidates, {size:.1f} MB: {run.best.formula}")


def against_operon() -> None:
    """Compare the test gaps of our best formulas with those of Operon's."""
    # This import waits until here, since pyoperon is optional.
    from benchmarks.operon import operon_gaps

    ours = [_gaps(run.best) for run in default_runs()]
    theirs = _two_at_a_time(operon_gaps)
    _report_gaps("Formula Evolve's best", ours)
    _report_gaps("Operon's best", theirs)
    ratios = np.median(theirs, axis=0) / np.median(ours, axis=0)
    say(f"Operon's gap is {ratios[0]:.1f} and {ratios[1]:.1f} times ours")


def ablation() -> None:
    """Compare the default search with no fitting, with one island, and with random formulas."""
    _report("default", [_front(run) for run in default_runs()])
    _report("no fitting", [_front(_run(seed, {"search.fitting": False})) for seed in SEEDS])
    _report("one island", _two_at_a_time(_one_island))
    _report("random formulas", _two_at_a_time(_random_formulas))


def default_runs(seeds: Sequence[int] = SEEDS) -> list[evolve.Run]:
    """Return a default run for each seed. Each is made once, and shared among the benchmarks."""
    return list(map(_default_run, seeds))


@cache
def _default_run(seed: int) -> evolve.Run:
    return _run(seed, {})


def _run(seed: int, settings: dict[str, Any], time: float | None = None) -> evolve.Run:
    out = f"run-{seed}-{'-'.join(settings)}"
    return evolve.run(out=out, time=time, settings={"seed": seed, "workers": 2, **settings})


def _one_island(seed: int) -> Front:
    """Return the front of a run on one island, which gets twice the time on its single worker."""
    return _front(_run(seed, {"search.islands": 1, "workers": 1}, CPU_SECONDS))


def _random_formulas(seed: int) -> Front:
    """Return the front of random formulas, which get the same fitting, tidying and cascade."""
    config, rng = Config(), random.Random(seed)
    problem = RadarProblem(config.radar).warmed_up()
    judge = Judge(Cascade(problem, rules_for(problem, config.cascade)), config.search)
    archive, end = Island(judge.ranking), time.process_time() + CPU_SECONDS
    with np.errstate(all="ignore"):
        while time.process_time() < end:
            tree = _random_tree(rng.randint(1, 25), list(problem.variables), rng)
            archive.offer(judge.mutant(tree, archive).candidate)
    cascade = judge.cascade
    return {
        int(judge.ranking.size(each)): (
            cascade.loss(tree, Split.TEST),
            cascade.loss(tree, Split.TEST_GENERALIZATION),
        )
        for each in front_of(archive.members, judge.ranking)
        for tree in [cascade.parse(each.text)]
    }


def _random_tree(nodes: int, names: Sequence[str], rng: random.Random) -> Expr:
    """Draw a random formula of exactly `nodes` nodes."""
    if nodes == 1:
        return rng.choice(names) if rng.random() < 0.7 else rng.lognormvariate(0, 1)
    count = 1 if nodes == 2 or rng.random() < 0.15 else 2
    op = rng.choice([op for op in DEFAULT_OPERATORS if arity(op) == count])
    if count == 1:
        return Call(op, (_random_tree(nodes - 1, names, rng),))
    left = rng.randint(1, nodes - 2)
    return Call(op, (_random_tree(left, names, rng), _random_tree(nodes - 1 - left, names, rng)))


def _two_at_a_time(job: Callable[[int], Any]) -> list[Any]:
    """Run `job` for each seed, in two processes."""
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(job, SEEDS))


def _gaps(record: Any) -> Gaps:
    small, large = record.test_loss, record.test_generalization_loss
    return math.inf if small is None else small, math.inf if large is None else large


def _front(run: evolve.Run) -> Front:
    return {record.nodes or 0: _gaps(record) for record in run.front}


def _report(name: str, fronts: list[Front]) -> None:
    """Print the gaps of the fronts' best formulas within each cap on size.

    A front was chosen without test data, so its best within a cap is its largest there.
    """
    for cap in NODE_CAPS:
        gaps = [front[max(nodes for nodes in front if nodes <= cap)] for front in fronts]
        _report_gaps(f"{name}, at most {cap} nodes", gaps)


def _report_gaps(name: str, gaps: list[Gaps]) -> None:
    small, large = zip(*gaps, strict=True)
    say(f"{name}: N = 10-30 {spread(small)}; N = 80-100 {spread(large)}")
