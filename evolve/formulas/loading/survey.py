"""The survey sizes a problem up before the search: its seeds, and its loss's scale and cost."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from evolve.formulas.loading.inputs import extents, join_calls, relations
from evolve.formulas.loading.loaded import LoadedProblem
from evolve.formulas.loading.members import plain_text
from evolve.formulas.scoring.verdicts import verdict_of
from evolve.formulas.summary import Baseline, FormulaSummary, further_figures
from evolve.population.candidate import Candidate
from evolve.population.island import Island
from evolve.search.kind import Survey
from evolve.workers.source import digest
from evolve_evaluator.cascade import ProblemError, Verdict
from evolve_evaluator.errors import FormulaError, InputError
from evolve_evaluator.files.text import shorten
from evolve_evaluator.formula import Array, Call, Expr, Formula, to_text
from evolve_evaluator.formula.syntax.tree import size
from evolve_evaluator.problem import Contender, Split
from evolve_evaluator.rules import Rules
from evolve_evaluator.tracebacks import user_traceback

_LAYER_SPLITS = (Split.SCREENING, Split.TRAINING, Split.GENERALIZATION)
_PROBED_SEEDS = 3
_SMALL_LOSS, _HUGE_LOSS = 1e-2, 1e6
"""Between these, the default price of a node is of a sensible size."""


def survey(
    stored: FormulaSummary | None, for_a_model: bool, loaded: LoadedProblem
) -> Survey[FormulaSummary]:
    """Score the seeds and build the problem's summary, before the search starts.

    `stored` is the earlier summary of a resumed run, whose price of a node is kept. With
    `for_a_model`, the summary also describes the symmetries found in a table, for prompts.
    """
    calls: list[dict[str, Array]] = []
    probe = _probe(loaded, calls)
    notices = notices_of(loaded)
    if stored is None:
        notices += _suit_gamma(loaded, probe)
    elif loaded.fitter.evidence:
        # Runs of earlier versions priced a table's nodes otherwise.
        unset = [
            name for name in ("gamma", "min_gain") if getattr(loaded.source.cascade, name) is None
        ]
        prices = {name: getattr(stored.rules, name) for name in unset}
        loaded.cascade.rules = replace(loaded.cascade.rules, **prices)
    elif not _gamma_is_set(loaded):
        loaded.cascade.rules = replace(loaded.cascade.rules, gamma=stored.rules.gamma)
    started = time.perf_counter()
    seeds = _scored_seeds(loaded)
    seconds = (time.perf_counter() - started) / (len(seeds) * len(_LAYER_SPLITS))
    _try_hooks(loaded, next(seed for seed in seeds if seed.scored))
    noise = _noise(probe, seeds)
    guesses = _fitted_guesses(loaded, notices) if stored is None else []
    summary = _summary(loaded, None if noise else probe, calls)
    if for_a_model and loaded.proposers:
        summary = replace(summary, findings=loaded.proposers.findings())
    # With gradients, fitting does not call the loss.
    if loaded.fitter.samples:
        seconds = 0.0
    failed = [seed for seed in seeds if not seed.scored]
    notices += noise + [f"The seed {s.text} is left out: {s.evaluation.error}" for s in failed]
    seeds = [seed for seed in seeds if seed.scored] + guesses + failed
    return Survey(summary, loaded.judge.ranking, seeds, notices, seconds)


def notices_of(loaded: LoadedProblem) -> list[str]:
    """Return what the problem wants the user to know, such as rows left out."""
    return list(loaded.problem.notices)


def variables_of(loaded: LoadedProblem) -> dict[str, str]:
    """Return the meaning of each of the problem's variables."""
    return dict(loaded.problem.variables)


def _summary(
    loaded: LoadedProblem, probe: tuple[float | None, ...] | None, calls: list[dict[str, Array]]
) -> FormulaSummary:
    problem = loaded.problem
    evidence, rules = loaded.fitter.evidence, loaded.cascade.rules
    judged = problem.judged_inputs or join_calls(calls, problem.variables)
    return FormulaSummary(
        description=problem.description.strip(),
        variables=variables_of(loaded),
        ranges={
            name: (float(np.quantile(values, 0.05)), float(np.quantile(values, 0.95)))
            for name, values in loaded.typical_inputs.items()
        },
        operators=loaded.cascade.operators,
        seeds=loaded.seeds,
        rules=rules,
        expertise=plain_text(problem.expertise) if problem.expertise else None,
        percent=bool(problem.percent),
        digest=digest(loaded.source),
        probe=probe,
        extents=extents(judged),
        medians={name: float(np.nanmedian(judged[name])) for name in extents(judged)},
        relations=relations(judged),
        overview=problem.overview() if problem.overview else "",
        columns=dict(problem.columns),
        vetting=problem.vetting,
        exact_loss=rules.weighted(evidence.exact, evidence.exact) if evidence else None,
    )


def _probe(loaded: LoadedProblem, calls: list[dict[str, Array]]) -> tuple[float | None, ...]:
    """Measure the first few seed formulas on the screening, training and generalization data.

    Return the losses seed by seed, with `None` for a failure. Some of the variables' values on
    which the seeds were evaluated are appended to `calls`.
    """
    seeds = loaded.seeds[:_PROBED_SEEDS]
    return tuple(
        loaded.recorded_loss(seed, split, calls) for seed in seeds for split in _LAYER_SPLITS
    )


def _gamma_is_set(loaded: LoadedProblem) -> bool:
    return loaded.source.cascade.gamma is not None or loaded.problem.gamma is not None


def _suit_gamma(loaded: LoadedProblem, losses: Sequence[float | None]) -> list[str]:
    """Check gamma, the price of a node, against the seeds' `losses`, and return notices about it.

    If the losses are tiny and the user has not set gamma, it is lowered to match them.
    """
    rules = loaded.cascade.rules
    scale = max((abs(loss) for loss in losses if loss), default=1.0)
    about = f"The seeds' losses are about {scale:.2g}, so"
    advice = "Set `gamma` in the problem to the least gain in loss that is worth a node."
    if _gamma_is_set(loaded):
        if rules.gamma > scale and not rules.min_gain:
            return [f"{about} no formula can pay gamma = {rules.gamma:g} a node. Lower it."]
        return []
    if scale < _SMALL_LOSS:
        gamma = float(f"{Rules.gamma * 10.0 ** math.floor(math.log10(scale)):.0e}")
        loaded.cascade.rules = replace(rules, gamma=gamma)
        return [f"{about} a node costs {gamma:g} in place of {rules.gamma:g}. {advice}"]
    if scale > _HUGE_LOSS:
        # Not raised unasked: a good formula's loss may be far below the seeds'.
        return [f"{about} at {rules.gamma:g} a node, long formulas may win. {advice}"]
    return []


def _noise(probe: Sequence[float | None], seeds: Sequence[Candidate]) -> list[str]:
    """Return a warning if the loss is not repeatable, or else an empty list.

    It compares the losses of the scored `seeds` with `probe`, an earlier measurement of them.
    """
    again = [
        loss
        for v in map(verdict_of, seeds)
        for loss in (v.screening_loss, v.train_loss, None if v.error else v.generalization_loss)
    ]
    for first, second in zip(probe, again, strict=False):
        if first is not None and second is not None and not math.isclose(first, second):
            return [
                f"The loss is not repeatable: a seed got {first:.6g}, then {second:.6g}. The "
                "luckiest draw will win, not the best formula. Give the loss's random numbers a "
                "fixed seed for each split, as in np.random.default_rng(0)."
            ]
    return []


def _scored_seeds(loaded: LoadedProblem) -> list[Candidate]:
    """Score every seed as written. It is an error if one is unreadable, or if none has a loss."""
    if not loaded.seeds:
        raise InputError("There is no seed formula. Give the problem or the config `seeds`.")
    seeds = [
        replace(loaded.judge.candidate(loaded.verdict(text)), origin="seed")
        for text in loaded.seeds
    ]
    for text, seed in zip(loaded.seeds, seeds, strict=True):
        if seed.evaluation.layer == 1:
            raise InputError(f"The seed {shorten(text, 80)} is invalid: {seed.evaluation.error}")
    if any(seed.scored for seed in seeds):
        return seeds
    text, cause = loaded.seeds[0], str(seeds[0].evaluation.error)
    try:
        # It is scored once more for its traceback, unless it has killed a worker.
        if not loaded.announce(text):
            for split in _LAYER_SPLITS:
                loaded.cascade.loss(loaded.cascade.parse(text), split)
    except FormulaError as error:
        if isinstance(error, ProblemError) and error.__cause__:
            cause = "\n" + user_traceback(error.__cause__)
    raise InputError(f"No seed could be scored. {shorten(text, 80)}: {cause}")


def _fitted_guesses(loaded: LoadedProblem, notices: list[str]) -> list[Candidate]:
    """Fit the user's guesses as a model's formulas would be, and add a notice for each."""
    guesses = []
    for text in loaded.problem.guesses:
        try:
            tree = loaded.cascade.parse(text)
        except FormulaError as error:
            hint = ""
            if "unknown variable" in str(error):
                hint = "\nWrite 1 for a constant to be fitted."
            raise InputError(f"The guess {shorten(text, 80)} is invalid: {error}{hint}") from None
        loaded.announce(text)
        no_rivals = Island(loaded.judge.ranking)
        guess, _ = loaded.judge.proposal(_with_ones_free(tree), [], no_rivals, hurried=False)
        verdict = verdict_of(guess)
        if not guess.scored:
            raise InputError(f"The guess {shorten(text, 80)} cannot be used: {verdict.error}")
        notices.append(f"The guess is fitted as {guess.text}, with L1 {verdict.train_loss:.4g}.")
        guesses.append(replace(guess, origin="guess", proposal=text))
    return guesses


def _with_ones_free(tree: Expr) -> Expr:
    """Return `tree` with each 1 that is not an exponent changed to 1.001.

    In a user's guess, a 1 marks a constant to be fitted, which simplifying must not remove.
    """
    if not isinstance(tree, Call):
        return 1.001 if tree == 1.0 else tree
    exponent = tree.args[1:] if tree.op == "pow" else ()
    others = tree.args[: len(tree.args) - len(exponent)]
    return Call(tree.op, (*map(_with_ones_free, others), *exponent))


def _try_hooks(loaded: LoadedProblem, seed: Candidate) -> None:
    """Call the problem's `sample` and `fingerprint` on a seed, and raise `InputError` on a failure.

    The search itself carries on past their errors, so the user might never see them.
    """
    formula = Formula(loaded.cascade.parse(seed.text))

    def use_samples() -> None:
        for sample in loaded.fitter.samples.values():
            values = formula(**sample.inputs)
            residuals, matrix = sample.linearize(values, values[None])
            float(sample.loss(values) + (matrix @ residuals)[0])

    try:
        loaded.announce("")
        loaded.cascade.guarded(use_samples)
        loaded.cascade.fingerprint(formula.tree)
    except ProblemError as error:
        trace = user_traceback(error.__cause__ or error)
        raise InputError(
            f"The problem's `sample` or `fingerprint` fails on a seed:\n{trace}"
        ) from None


def measure_baselines(loaded: LoadedProblem) -> dict[str, Baseline]:
    """Measure the first seed and each of the problem's baselines, on all data."""
    contenders: dict[str, Contender] = {"seed": loaded.seeds[0]} if loaded.seeds else {}
    contenders |= loaded.problem.baselines
    baselines = {}
    for name, contender in contenders.items():
        try:
            tree = loaded.cascade.parse(contender) if isinstance(contender, str) else None
        except FormulaError as error:
            raise InputError(f"The baseline {name} is invalid: {error}") from None
        tested = loaded.test(contender, name)
        baselines[name] = Baseline(
            None if tree is None else to_text(tree),
            None if tree is None else size(tree),
            loaded.loss(contender, Split.TRAINING),
            loaded.loss(contender, Split.GENERALIZATION),
            tested["test_loss"],
            tested.get("test_generalization_loss"),
            further_figures(tested),
        )
    return baselines


def score_alone(text: str, loaded: LoadedProblem) -> tuple[Verdict, bool]:
    """Score the formula `text`, or the baseline of that name, outside a search.

    Return the verdict, and whether the problem's losses are shown as percentages.
    """
    percent = bool(loaded.problem.percent)
    contender = loaded.problem.baselines.get(text.strip(), text)
    if not _gamma_is_set(loaded):
        _suit_gamma(loaded, _probe(loaded, []))
    if isinstance(contender, str):
        return loaded.verdict(contender), percent
    screening, train, general = (loaded.loss(contender, split) for split in _LAYER_SPLITS)
    if train is None or general is None:
        return Verdict(text, None, 3, "rejected", error="the baseline has no finite loss"), percent
    loss = loaded.cascade.rules.weighted(train, general)
    return Verdict(text, None, 4, "ok", screening, train, general, loss), percent
