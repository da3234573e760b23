"""These benchmarks run the search on problems other than the default one."""

import evolve
from benchmarks.common import ROOT, SEEDS, say, spread
from evolve.radar.verification import run_experiment, tabulate
from evolve.results.output import aligned
from evolve_evaluator.radar.methods import method_named
from evolve_evaluator.radar.settings import RadarSettings


def bin_packing() -> None:
    """Compare the evolved rules for online bin packing with best fit."""
    config = ROOT / "examples" / "bin_packing"
    runs = [evolve.run(config, settings={"seed": seed, "workers": 2}) for seed in SEEDS]
    say(f"best fit: {runs[0].baselines['best-fit'].test_loss:.3%}")
    say(f"evolved: {spread(run.best.test_loss for run in runs)}")
    for run in runs:
        say(f"{run.candidates:,} candidates: {run.best.formula}")


def robust() -> None:
    """Evolve a formula on the mix of all conditions, and measure its gap under each of them."""
    best = evolve.run("robust", settings={"workers": 2}).best
    result = run_experiment("shift", method_named(best.formula), RadarSettings(), full=True)
    say("\n".join([best.formula, *aligned(tabulate("shift", result)[1])]))
