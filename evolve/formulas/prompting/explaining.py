"""An explanation tells a model where a formula loses, and in which direction to change it."""

import itertools
import math
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from evolve.formulas.loading.loaded import LoadedProblem
from evolve.formulas.summary import show_loss
from evolve.formulas.variation.growth import best_growth
from evolve.population.candidate import Candidate
from evolve_evaluator.errors import FormulaError
from evolve_evaluator.files.text import short_number, shorten
from evolve_evaluator.formula import Array, Call, Expr, Formula, to_text
from evolve_evaluator.formula.algebra.simplify import simplify
from evolve_evaluator.formula.fitting.constants import Sample, fit_by_gradient, tree_loss
from evolve_evaluator.formula.fitting.shapes import FEWEST_ROWS, Shape, find_shapes
from evolve_evaluator.formula.syntax.tree import (
    call,
    constants,
    operators,
    replace,
    size,
    subtrees,
    variables,
    with_constants,
)
from evolve_evaluator.problem import Split

_CURVES = 4
_COLUMNS = 8
_CHANGES_SHOWN = 3
_PARTS_SHOWN = 4
_PAIRED = 6
"""Products and ratios of two variables are tried as patches among this many."""
_PATCHES_FITTED = 5
_TRIAL_SECONDS = 2.0
"""All the trial formulas for one explanation may take this long together."""
_NO_SHAPE = (
    "No curve along one or two variables explains much of it. Where the data is noisy, "
    "that is a sign that only a shorter form is left to find."
)


def explain(parent: Candidate, loaded: LoadedProblem) -> Mapping[str, str]:
    """Describe for a prompt where the errors of `parent` are, as a text under each heading.

    If the analysis fails, its texts are left out and no error is raised.
    """
    report = {}
    if loaded.problem.worst_cases is None:
        for label, value in parent.evaluation.diagnostics.items():
            text = value if isinstance(value, str) else _show(loaded, value)
            report[shorten(label, 100)] = shorten(text, 500)
    sample = loaded.fitter.samples.get(Split.TRAINING)
    analysis = partial(_by_gradient, sample) if sample else _by_trial
    return report | _unless_it_fails(analysis, parent, loaded)


def explain_parts(parent: Candidate, loaded: LoadedProblem) -> Mapping[str, str]:
    """Say what the parts of a formula are worth, by its loss without each of them."""
    return _unless_it_fails(_by_dropping_parts, parent, loaded)


def _unless_it_fails(
    analysis: Callable[[Expr, LoadedProblem], dict[str, str]],
    parent: Candidate,
    loaded: LoadedProblem,
) -> dict[str, str]:
    if loaded.announce("its explanation"):
        return {}
    try:
        return loaded.cascade.guarded(lambda: analysis(loaded.cascade.parse(parent.text), loaded))
    except FormulaError:
        return {}


def _by_dropping_parts(tree: Expr, loaded: LoadedProblem) -> dict[str, str]:
    end = time.monotonic() + _TRIAL_SECONDS
    losses: dict[Expr, float] = {}
    for smaller in _without_a_part(tree, loaded):
        if time.monotonic() < end:
            fitted = loaded.fitter.fit_from_many_starts(smaller, starts=4)
            if loaded.fitter.samples:
                fitted = loaded.fitter.fit(Split.TRAINING, fitted, math.inf)
            if size(fitted) < size(tree) and not loaded.fitter.risk(fitted):
                losses[fitted] = loaded.fitter.exact_loss(Split.TRAINING, fitted)
    # Many end with the same loss, since the fit switches off what is left of the part.
    shortest = {f"{losses[each]:.1e}": each for each in sorted(losses, key=size, reverse=True)}
    lines = [
        f"{_rounded(each)}  # {size(each)} nodes, L1 {_show(loaded, losses[each])}"
        for each in sorted(shortest.values(), key=lambda each: losses[each])[:_PARTS_SHOWN]
        if losses[each] < math.inf
    ]
    return {"With one part dropped": "\n".join(lines)} if lines else {}


def _without_a_part(tree: Expr, loaded: LoadedProblem) -> list[Expr]:
    """Return the trees that lack one part, largest first, with and without rescaling the rest."""
    magnitude, found = loaded.mutator.magnitude, []
    for place, node in subtrees(tree):
        for arg in node.args if isinstance(node, Call) else ():
            scaled = call("*", magnitude(node) / magnitude(arg), arg)
            found += [simplify(replace(tree, place, each)) for each in (scaled, arg)]
    smaller = [each for each in dict.fromkeys(found) if variables(each) and size(each) < size(tree)]
    return sorted(smaller, key=size, reverse=True)


def _by_gradient(sample: Sample, tree: Expr, loaded: LoadedProblem) -> dict[str, str]:
    """Explain a formula by curves of its error, its worst cases, and patches that would help."""
    values = Formula(tree)(**sample.inputs)
    heading, lines, shapes = _corrections(sample, values)
    report = {heading: "\n".join(lines) or _NO_SHAPE} if lines or len(values) >= FEWEST_ROWS else {}
    with_curves = [name for shape in shapes for name in shape.knots]
    names = list(
        dict.fromkeys([*with_curves[:1], *sorted(variables(tree)), *with_curves, *sample.inputs])
    )
    if worst_cases := loaded.problem.worst_cases:
        report["Its worst cases"] = worst_cases(Formula(tree), names[:_COLUMNS])
    loss = tree_loss(tree, sample)
    grown = _growths(tree, names, loaded.fitter.samples[Split.SCREENING], loaded)
    fits = [fit_by_gradient(each, sample, 8) for each in grown]
    gains = {each: 1 - tree_loss(each, sample) / loss for each in fits} if loss > 0 else {}
    rules = loaded.cascade.rules
    least = max(0.05, 4 * rules.min_gain, 0.1 * rules.gamma / (abs(loss) or 1))
    better = [each for each in gains if gains[each] > least and not loaded.fitter.risk(each)]
    if better:
        report["Patches that the gradient favours, as hints at what is missing"] = "\n".join(
            f"{_rounded(each)}  # {size(each)} nodes, {gains[each]:.0%} less loss"
            for each in sorted(better, key=lambda each: -gains[each])[:_CHANGES_SHOWN]
        )
    return report


def _corrections(sample: Sample, values: Array) -> tuple[str, list[str], list[Shape]]:
    """Describe, for a prompt, how a formula's `values` should change along each variable.

    The corrections are given as percentages of the values, or as amounts to add if those explain
    clearly more of the error. Return a heading, the lines of text, and the shapes that they show.
    """

    def shapes(scale: Array) -> list[Shape]:
        return find_shapes(sample.inputs, lambda d: sample.linearize(values, d * scale), _CURVES)

    terms = shapes(np.ones_like(values))
    factors = shapes(np.abs(values))
    # Shares are easier to reason from, so terms must explain clearly more.
    relative = _explained(factors) + 0.1 > _explained(terms)
    show = (lambda step: _signed(100 * max(step, -1.0)) + "%") if relative else _signed
    # A table of two variables takes many tokens, so it must have much to say.
    best = [s for s in (factors if relative else terms) if s.share > 0.04 * len(s.knots) ** 2]
    how = "by what share of its magnitude it should rise" if relative else "what should be added"
    lines = [line for shape in best for line in shape.lines(show)]
    return f"Its error along the variables ({how})", lines, best


def _explained(shapes: list[Shape]) -> float:
    return sum(shape.share for shape in shapes)


def _signed(number: float) -> str:
    text = short_number(number, 2)
    return f"+{text}" if number > 0 else text


def _growths(tree: Expr, names: list[str], sample: Sample, loaded: LoadedProblem) -> list[Expr]:
    """Return the few best ways to add one term or factor, at any place in the formula."""
    terms: list[Expr] = [*names, *(call("/", 1.0, name) for name in names), 1.0]
    first = names[:_PAIRED]
    terms += [call("*", *pair) for pair in itertools.combinations(first, 2)]
    terms += [call("/", *pair) for pair in itertools.permutations(first, 2)]
    grown = {
        simplify(each)
        for place, node in subtrees(tree)
        if not isinstance(node, float)
        for as_factor in (False, True)
        if (each := best_growth(tree, place, node, terms, as_factor, sample))
    }
    small = [each for each in grown if size(each) <= loaded.cascade.rules.max_nodes]
    allowed = [each for each in small if operators(each) <= set(loaded.cascade.operators)]
    fits = {fit_by_gradient(each, sample, 3) for each in allowed}
    return sorted(fits, key=lambda each: (tree_loss(each, sample), to_text(each)))[:_PATCHES_FITTED]


def _by_trial(tree: Expr, loaded: LoadedProblem) -> dict[str, str]:
    """Explain a formula with nothing but the loss, by nudging it along each variable."""
    end, loss_of = time.monotonic() + _TRIAL_SECONDS, partial(loaded.fitter.loss, Split.TRAINING)
    loss = loss_of(tree)
    best: dict[str, tuple[float, Expr]] = {}
    for name, change in _nudges(tree, loaded):
        if time.monotonic() > end:
            break
        trial = loss_of(call(change.op, tree, change.args[1])), change
        best[name] = min(best.get(name, trial), trial, key=lambda each: each[0])
    lines = [
        f"{to_text(change).replace(' + -', ' - ')}  # L1 {_show(loaded, trial)}"
        for trial, change in sorted(best.values(), key=lambda each: each[0])[:_COLUMNS]
        if trial < loss
    ]
    if useless := [name for name, (trial, _) in best.items() if trial >= loss]:
        lines.append(f"No such change along {shorten(', '.join(useless), 200)} helps.")
    heading = f"Small changes that were tried on it, as (f); its own L1 is {_show(loaded, loss)}"
    return {heading: "\n".join(lines)} if lines else {}


def _nudges(tree: Expr, loaded: LoadedProblem) -> Iterator[tuple[str, Call]]:
    """Yield small changes to try on `tree`, each with the name of the variable that it uses.

    In a change, the placeholder `(f)` stands for `tree`. Examples are `(f) + 0.2*x`, `(f)*x**0.05`,
    and `(f) + 0.2*max(x, 3)`, which varies only above the median of x.
    """
    magnitude, allowed = loaded.mutator.magnitude(tree), set(loaded.cascade.operators)
    for step in (0.2, -0.2, 0.05, -0.05, 0.8, -0.8):
        for name, values in loaded.typical_inputs.items():
            middle = float(f"{np.median(values):.2g}")
            weight = float(f"{step * magnitude / (values.std() or 1):.2g}")
            parts: list[Expr] = [name, call("max", name, middle), call("min", name, middle)]
            changes = [call("+", "(f)", call("*", weight, part)) for part in parts]
            if values.min() > 0:
                changes.append(call("*", "(f)", call("pow", name, step)))
            yield from ((name, each) for each in changes if operators(each) <= allowed)


def _rounded(tree: Expr) -> str:
    return to_text(simplify(with_constants(tree, [float(f"{n:.3g}") for n in constants(tree)])))


def _show(loaded: LoadedProblem, loss: float) -> str:
    return show_loss(loss, loaded.problem.percent)
