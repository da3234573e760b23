"""The compiled closed loop measures what a formula costs over the lives of its tracks.

Each step's powers come from the last step's Bayesian Cramér–Rao bound, and decide the next. The
bound is taken at the true positions, so no filter and no measurement noise are needed.
"""

import math
from functools import cached_property

import numpy as np

from evolve_evaluator.compiling import inlined, kernel
from evolve_evaluator.errors import FormulaError
from evolve_evaluator.formula import Array
from evolve_evaluator.formula.numeric.bytecode import WIDTH, Steps, bytecode
from evolve_evaluator.formula.numeric.interpreter import forward
from evolve_evaluator.radar.allocation import share_power
from evolve_evaluator.radar.conditions import draw_mix
from evolve_evaluator.radar.features import FEATURES, feature_rows
from evolve_evaluator.radar.methods import Method, Reference
from evolve_evaluator.radar.model import Radar, curve, high_snr_scores, objectives
from evolve_evaluator.radar.optimum import optimal_power
from evolve_evaluator.radar.scenarios import Budgets, Scenarios, Tracks, random_stream
from evolve_evaluator.radar.settings import RadarSettings
from evolve_evaluator.radar.tracking import STEPS, World

_FEATURE_ROWS = {name: row for row, name in enumerate(FEATURES)}
XX, XY, YY, XU, XV, YU, YV, UU, UV, VV = range(10)
"""A bound has these rows: the covariances among the position (x, y) and the velocity (u, v)."""
ALONG, ACROSS, COS, SIN, RANGE = range(5)
"""A scan has these rows: the information from one watt along and across the line of sight [1/m²],
the cosine and sine of the azimuth, and the range [m]."""


class Loops:
    """Loops are simulated tracking scenarios, on which allocation methods are compared over time.

    The targets move for `STEPS` scans, along paths that are drawn once and used for every method.
    The loop is closed: the power given in one scan sets the uncertainty that the next starts from.
    """

    def __init__(self, start: Scenarios, settings: RadarSettings, rng: np.random.Generator) -> None:
        world = World(start, settings, rng)
        self._radar = Radar.of(settings)
        self._start = start
        self._motion = settings.scan_period_s, settings.process_noise_m2_s3
        self._first_bound = np.zeros((10, len(start.tracks.weight)))
        self._first_bound[[XX, UU, YY, VV]] = world.first_covariance.diagonal(axis1=1, axis2=2).T
        self._scans = np.empty((STEPS, 5, len(start.tracks.weight)))
        for scan in self._scans:
            world.advance()
            range_m, azimuth = world.exact.T
            along, across = 1 / world.variance_at_one_watt.T
            scan[:] = along, across / range_m**2, np.cos(azimuth), np.sin(azimuth), range_m

    @classmethod
    def drawn(
        cls, settings: RadarSettings, tracks: int, targets: tuple[int, int], stream: int
    ) -> "Loops":
        """Draw enough scenarios to hold about `tracks` targets in all.

        `targets` is the range of the number of targets in a scenario, and `stream` picks the random
        generator. The condition `tracked` is not drawn, since every track here starts with no
        history.
        """
        fresh = tuple(name for name in settings.conditions if name != "tracked") or ("nominal",)
        count = max(len(fresh), round(2 * tracks / sum(targets)))
        rng = random_stream(settings, stream)
        start = draw_mix(settings.model_copy(update={"conditions": fresh}), count, targets, rng)
        return cls(start, settings, rng)

    def bounds(self, method: Method) -> Array:
        """Return the weighted bound F after each step (rows) in each scenario (columns), in m."""
        if isinstance(method, Reference):
            return self._reference_bounds(method)
        steps, constants = bytecode(method, _FEATURE_ROWS)
        bounds = _formula_bounds(
            steps,
            constants,
            self._radar,
            *self._start,
            self._first_bound,
            self._scans,
            *self._motion,
        )
        if not math.isfinite(bounds[-1].sum()):
            step = 1 + int(np.isfinite(bounds.sum(axis=1)).argmin())
            raise FormulaError(f"a score is not finite at step {step} of the closed loop")
        return bounds

    def figures(self, method: Method) -> dict[str, float | None]:
        """Return by what fraction the error bound exceeds `optimal`'s, overall and at worst.

        `closed_loop` is for all steps together, and `worst_step` for the step where the fraction is
        largest. Both are None if a score is not finite.
        """
        try:
            bounds, optimum = self.bounds(method).sum(axis=1), self.optimum.sum(axis=1)
        except FormulaError:
            return dict.fromkeys(("closed_loop", "worst_step"))
        return {
            "closed_loop": float(bounds.sum() / optimum.sum() - 1),
            "worst_step": float((bounds / optimum).max() - 1),
        }

    def excess(self, method: Method) -> float:
        """Return the fraction by which the method's error bound F exceeds that of `optimal`.

        This is ΣF / ΣF(optimal) − 1, with the sums over all steps and scenarios.
        """
        return float(self.bounds(method).sum() / self.optimum.sum() - 1)

    @cached_property
    def optimum(self) -> Array:
        """Return the `bounds` under the powers that are optimal for each single scan."""
        return self.bounds(Reference.OPTIMAL)

    def _reference_bounds(self, reference: Reference) -> Array:
        tracks, budgets = self._start
        bound = self._first_bound.copy()
        totals = []
        for scan in self._scans:
            curves = _predict(bound, scan, tracks.weight, *self._motion)
            if reference is Reference.OPTIMAL:
                power = optimal_power(curves, budgets)
            else:
                power = share_power(high_snr_scores(curves), budgets, True)
            _measure(bound, scan, power)
            totals.append(objectives(curves, budgets.offsets, power))
        return np.array(totals)


@kernel
def _formula_bounds(
    steps: Steps,
    constants: Array,
    radar: Radar,
    start: Tracks,
    budgets: Budgets,
    first_bound: Array,
    scans: Array,
    period: float,
    noise: float,
) -> Array:
    """Run the loop with a formula's bytecode, and return F for each step and scenario, in m.

    Once a score is not finite, that step and all later ones are NaN.
    """
    bound = first_bound.copy()
    scores = np.empty(first_bound.shape[1])
    scratch = np.empty((1, len(steps), WIDTH))
    totals = np.full((len(scans), len(budgets.total_w)), math.nan)
    for step in range(len(scans)):
        scan = scans[step]
        curves = _predict(bound, scan, start.weight, period, noise)
        tracks = Tracks(
            scan[RANGE],
            start.azimuth_deg,
            start.rcs_m2,
            start.weight,
            bound[XX],
            bound[XY],
            bound[YY],
        )
        features = feature_rows(radar, tracks, budgets, curves)
        forward(steps, constants, features, scratch, False, scores)
        if not math.isfinite(scores.sum()):
            break
        power = share_power(scores, budgets, True)
        _measure(bound, scan, power)
        for k, total in enumerate(objectives(curves, budgets.offsets, power)):
            totals[step, k] = total
    return totals


@kernel
def _predict(bound: Array, scan: Array, weight: Array, period: float, noise: float) -> Array:
    """Advance the bound in place by one scan, and return the targets' error curves.

        P ← FPFᵀ + Q

    F and Q are those of `ekf.predict`.
    """
    p, t = bound, period
    curves = np.empty((5, len(weight)))
    for i in range(len(weight)):
        p[XX, i] += t * (2 * p[XU, i] + t * (p[UU, i] + noise * t / 3))
        p[YY, i] += t * (2 * p[YV, i] + t * (p[VV, i] + noise * t / 3))
        p[XY, i] += t * (p[XV, i] + p[YU, i] + t * p[UV, i])
        p[XU, i] += t * (p[UU, i] + noise * t / 2)
        p[YV, i] += t * (p[VV, i] + noise * t / 2)
        p[XV, i] += t * p[UV, i]
        p[YU, i] += t * p[UV, i]
        p[UU, i] += noise * t
        p[VV, i] += noise * t
    for i in range(len(weight)):
        sight = scan[ALONG, i], scan[ACROSS, i], scan[COS, i], scan[SIN, i]
        curves[0, i] = weight[i]
        curves[1, i], curves[2, i], curves[3, i], curves[4, i] = curve(
            sight, p[XX, i], p[XY, i], p[YY, i]
        )
    return curves


@kernel
def _measure(bound: Array, scan: Array, power: Array) -> None:
    """Tighten the bound in place with what `power` measures along and across the line of sight."""
    for i in range(len(power)):
        _add_information(bound, i, power[i] * scan[ALONG, i], scan[COS, i], scan[SIN, i])
    for i in range(len(power)):
        _add_information(bound, i, power[i] * scan[ACROSS, i], -scan[SIN, i], scan[COS, i])


@inlined
def _add_information(p: Array, i: int, information: float, hx: float, hy: float) -> None:
    """Update target i's bound with `information` [1/m²] on its position along the direction h.

    P ← P − P·hᵀ·h·P / (h·P·hᵀ + 1/information)
    """
    x, y = hx * p[XX, i] + hy * p[XY, i], hx * p[XY, i] + hy * p[YY, i]
    u, v = hx * p[XU, i] + hy * p[YU, i], hx * p[XV, i] + hy * p[YV, i]
    weight = information / (1 + information * (hx * x + hy * y))
    p[XX, i] -= weight * x * x
    p[XY, i] -= weight * x * y
    p[YY, i] -= weight * y * y
    p[XU, i] -= weight * x * u
    p[XV, i] -= weight * x * v
    p[YU, i] -= weight * y * u
    p[YV, i] -= weight * y * v
    p[UU, i] -= weight * u * u
    p[UV, i] -= weight * u * v
    p[VV, i] -= weight * v * v
