"""This module exports the whole radar allocator, with only the features that its formula needs.

The model is stated once more here, in the formula language, so that each language gets it from
the same printer as the formula. Tests hold it to the kernels.
"""

import math
from collections.abc import Iterable

from evolve.export.code import render
from evolve.export.languages import LANGUAGES
from evolve_evaluator.errors import InputError
from evolve_evaluator.formula import Expr, parse, to_text
from evolve_evaluator.formula.syntax.tree import operators, variables
from evolve_evaluator.radar.features import FEATURES
from evolve_evaluator.radar.methods import Reference, method_named
from evolve_evaluator.radar.model import Radar
from evolve_evaluator.radar.scenarios import Tracks
from evolve_evaluator.radar.settings import RadarSettings


def _trace_steps(power: str, point: str) -> dict[str, str]:
    """Return assignments that compute the error curve T and −T′ at the expression `power`.

    T is the trace of a target's position covariance after a measurement. The assignments map a name
    to an expression, and each name ends in the suffix `point`, as in `trace_<point>`.

        T(p)   = (n₀ + n₁p) / (1 + d₁p + d₂p²)              [m²]
        −T′(p) = (T·(d₁ + 2·d₂p) − n₁) / (1 + d₁p + d₂p²)   [m²/W]

    n₀ is the feature X6.
    """
    return {
        f"denominator_{point}": f"1 + (d1 + d2*{power})*{power}",
        f"trace_{point}": f"(X6 + n1*{power})/denominator_{point}",
        f"fall_{point}": f"(trace_{point}*(d1 + 2*d2*{power}) - n1)/denominator_{point}",
    }


_STEPS = {
    "X1": "count",
    "X2": "range_m",
    "X3": "weight",
    "X4": "rcs_m2",
    "X6": "cov_xx + cov_yy",
    "X21": "total_power_w/count",
    "snr": "SNR_SCALE*rcs_m2/range_m**4",
    "along": "snr/RANGE_VARIANCE",
    "across": "snr/(AZIMUTH_VARIANCE*range_m*range_m)",
    "c": f"cos(azimuth_deg*{math.pi / 180})",
    "s": f"sin(azimuth_deg*{math.pi / 180})",
    "variance_along": "cov_xx*c*c + 2*cov_xy*c*s + cov_yy*s*s",
    "variance_across": "cov_xx*s*s - 2*cov_xy*c*s + cov_yy*c*c",
    "determinant": "cov_xx*cov_yy - cov_xy*cov_xy",
    "n1": "determinant*(along + across)",
    "d1": "along*variance_along + across*variance_across",
    "d2": "determinant*along*across",
    **_trace_steps("X21", "equal"),
    **_trace_steps("min_power_w", "floor"),
    "X5": "total_power_w*snr",
    "X7": "total_power_w*(along + across)",
    "X8": "X6/n1",
    "X9": "weight*sqrt(trace_equal)",
    "X13": "weight*fall_equal/(2*sqrt(trace_equal))",
    "X17": "weight*fall_floor/(2*sqrt(trace_floor))",
}
"""Each step computes one value for a target, from its track and from earlier steps."""
_STATISTICS = {
    f"X{source + offset}": (kind, f"X{source}")
    for source in (9, 13, 17)
    for offset, kind in enumerate(("mean", "max", "std"), 1)
}
"""Each of these features is a statistic of another over all targets, such as X10 of X9."""
_POSITIVE = ("range_m", "rcs_m2", "weight", "cov_xx", "X6", "n1", "d1", "d2")
"""A track is valid if these are positive and finite: any other fault shows in one of them."""


def radar_tree(formula: str) -> Expr:
    """Return the tree of a radar formula, which is given as text or by a baseline's name.

    Raise an `InputError` for a baseline such as `optimal`, which is not computed by a formula.
    """
    method = method_named(formula)
    if isinstance(method, Reference):
        raise InputError(f"{method.value} is not a formula, so there is none to export.")
    return method


def allocator_code(language: str, tree: Expr, settings: RadarSettings) -> str:
    """Return the source of an allocator in `language`, with the radar's constants built in."""
    used = variables(tree)
    statistics = {name: _STATISTICS[name] for name in _STATISTICS if name in used}
    steps, needed = _steps_for({*used, *(source for _, source in statistics.values())})
    checks, _ = _steps_for(_POSITIVE)
    printer = LANGUAGES[language]
    constants = {name.upper(): value for name, value in Radar.of(settings)._asdict().items()}
    return render(
        f"radar.{language}.j2",
        formula=to_text(tree),
        budget=_budget_note(settings),
        expression=printer.expression(tree, {}),
        meanings={name: meaning for name, meaning in FEATURES.items() if name in used},
        constants={name: repr(value) for name, value in constants.items()},
        steps={name: printer.expression(step, {}) for name, step in steps.items()},
        checks={name: printer.expression(step, {}) for name, step in checks.items()},
        positive=_POSITIVE,
        statistics=statistics,
        fields=Tracks._fields,
        needed=needed,
        used=used,
        operators=operators(tree).union(*map(operators, [*steps.values(), *checks.values()])),
    )


def _budget_note(settings: RadarSettings) -> str:
    """Return a sentence that gives the radar's total power and floor.

    The code states them, since a formula's constants hold only near the power that they were fitted
    for.
    """
    share = f"{settings.min_power_share:g}*total_power_w/n"
    floor = share if settings.min_power_w is None else f"{settings.min_power_w:g}"
    return f"Its radar has total_power_w = {settings.total_power_w:g} and min_power_w = {floor}."


def _steps_for(wanted: Iterable[str]) -> tuple[dict[str, Expr], set[str]]:
    """Return the assignments from `_STEPS` that are needed to compute the `wanted` names.

    They map a name to its expression, in the order of computation. The second result holds the
    wanted names and every name that the assignments read.
    """
    needed = set(wanted)
    steps: dict[str, Expr] = {}
    for name in reversed(_STEPS):
        if name in needed:
            steps = {name: parse(_STEPS[name]), **steps}
            needed |= variables(steps[name])
    return steps, needed
