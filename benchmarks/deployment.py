"""These benchmarks try radar formulas as they are deployed: in a tracker, in single precision."""

import numpy as np

import evolve
from benchmarks.common import SEEDS, say, spread
from benchmarks.quality import default_runs
from evolve_evaluator.formula import Call, parse
from evolve_evaluator.formula.numeric.values import raw_values
from evolve_evaluator.formula.syntax.tree import constants, subtrees
from evolve_evaluator.radar.dataset import Dataset
from evolve_evaluator.radar.loop import Loops
from evolve_evaluator.radar.scenarios import draw_scenarios, random_stream
from evolve_evaluator.radar.settings import RadarSettings

SETTINGS = RadarSettings()
_TEN_SEEDS = range(10)
_STREAM = 900
"""No run and no verification draws from this random stream."""


def closed_loop() -> None:
    """Measure how the best formulas and the fronts of ten default runs do in the closed loop."""
    runs = default_runs(_TEN_SEEDS)
    say_loops([run.best.text for run in runs])
    formulas = [record.text for run in runs for record in run.front]
    loops = _fresh_loops()
    worst = max(loops.excess(parse(text)) for text in formulas)
    say(f"the worst of all {len(formulas)} on the fronts: {worst:.2%}")


def single_precision() -> None:
    """Measure how single precision changes the gaps of the formulas on ten default runs' fronts."""
    trees = [parse(record.text) for run in default_runs(_TEN_SEEDS) for record in run.front]
    for targets, count in ((SETTINGS.targets, 10_000), (SETTINGS.generalization_targets, 2000)):
        scenarios = draw_scenarios(SETTINGS, count, targets, random_stream(SETTINGS, _STREAM))
        data = Dataset(scenarios, SETTINGS)
        with np.errstate(all="ignore"):
            singles = [
                np.full(data.inputs.length, raw_values(t, data.single_inputs), float) for t in trees
            ]
        changes = [
            abs(data.loss(single) / data.loss(data.scores(tree)) - 1)
            for tree, single in zip(trees, singles, strict=True)
            if np.isfinite(single).all()
        ]
        say(f"N = {targets}: {len(changes)} of {len(trees)} formulas are finite")
        say(f"  their gaps change by up to {max(changes):.1e} of themselves")
    parts = [part for tree in trees for _, part in subtrees(tree) if isinstance(part, Call)]
    exponents = [abs(n) for part in parts if part.op == "pow" for n in constants(part.args[1])]
    large = sum(exponent > 4 for exponent in exponents)
    say(f"{large} of {len(exponents)} exponents are over 4; the largest is {max(exponents):g}")


def tracking() -> None:
    """Measure the closed-loop figures and test losses of what `evolve run tracking` finds."""
    runs = [evolve.run("tracking", settings={"seed": seed, "workers": 2}) for seed in SEEDS]
    say_loops([run.best.text for run in runs])
    say(f"test L1: {spread(run.best.test_loss for run in runs)}")
    say(f"test L2: {spread(run.best.test_generalization_loss for run in runs)}")


def say_loops(formulas: list[str]) -> None:
    """Print the formulas' closed-loop figures against `optimal`, on fresh scenarios."""
    loops = _fresh_loops()
    figures = [loops.figures(parse(text)) for text in formulas]
    for name in figures[0]:
        say(f"{name}: {spread(each[name] for each in figures)}")
    say("\n".join(formulas))


def _fresh_loops() -> Loops:
    """Draw 200 moving scenarios of 30 targets, which no run has seen."""
    return Loops.drawn(SETTINGS, 200 * 30, (30, 30), _STREAM)
