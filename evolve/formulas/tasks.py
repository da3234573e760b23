"""What the controller can ask of a worker. Each task takes the worker's `Bench` first."""

import contextlib
import math
import random
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from evolve.formulas.batch import Breeder, Harvest
from evolve.formulas.loaded import Bench, OutOfTime
from evolve.formulas.problems import user_traceback
from evolve.formulas.replies import Proposal, read_reply
from evolve.population.islands import Candidate, Island
from evolve.store.records import Baseline, Brief, Exchange
from evolve_evaluator.cascade import ProblemError, Verdict, rejected
from evolve_evaluator.errors import FormulaError, InputError
from evolve_evaluator.files.text import shorten
from evolve_evaluator.formula import Formula, to_text
from evolve_evaluator.formula.tree import size
from evolve_evaluator.problem import Split

Entrant = str | Callable[[Split], float]
"""A formula, or a baseline that no formula expresses."""

_LAYER_SPLITS = (Split.SCREENING, Split.TRAINING, Split.GENERALIZATION)
_POLISH_SECONDS = 2.0


def notices(bench: Bench) -> list[str]:
    """What the problem wants the user to know, such as rows left out."""
    return [str(notice) for notice in getattr(bench.problem, "notices", ())]


def describe(bench: Bench) -> Brief:
    problem = bench.problem
    probe = _probe(bench)
    return Brief(
        description=str(problem.description).strip(),
        variables={name: str(meaning) for name, meaning in problem.variables.items()},
        ranges={
            name: (float(np.quantile(values, 0.05)), float(np.quantile(values, 0.95)))
            for name, values in bench.typical_inputs.items()
        },
        operators=bench.cascade.operators,
        seeds=bench.seeds,
        rules=bench.cascade.rules,
        expertise=getattr(problem, "expertise", None),
        percent=bool(getattr(problem, "percent", False)),
        digest=bench.digest,
        probe=probe if probe == _probe(bench) else None,
    )


def _probe(bench: Bench) -> tuple[float | None, ...]:
    return tuple(_loss(bench, seed, split) for seed in bench.seeds[:3] for split in _LAYER_SPLITS)


def score_seeds(bench: Bench) -> list[Candidate]:
    """Every seed as written. It is an error if one cannot be read, or if none can be scored."""
    if not bench.seeds:
        raise InputError("There is no seed formula. Give the problem or the config `seeds`.")
    seeds = [replace(seed, origin="seed") for seed in score_as_written(bench, bench.seeds)]
    for text, seed in zip(bench.seeds, seeds, strict=True):
        if seed.verdict.layer == 1:
            raise InputError(f"The seed {shorten(text, 80)} is invalid: {seed.verdict.error}")
    if scored := [seed for seed in seeds if seed.verdict.loss is not None]:
        _try_hooks(bench, Formula(bench.cascade.parse(scored[0].verdict.formula)))
        return seeds
    text, cause = bench.seeds[0], str(seeds[0].verdict.error)
    try:
        for split in () if bench.announce(text) else _LAYER_SPLITS:
            bench.cascade.loss(bench.cascade.parse(text), split)
    except FormulaError as error:
        if isinstance(error, ProblemError) and error.__cause__:
            cause = "\n" + user_traceback(error.__cause__)
    raise InputError(f"No seed could be scored. {shorten(text, 80)}: {cause}")


def _try_hooks(bench: Bench, seed: Formula) -> None:
    """The search carries on when an optional member fails, so a broken one must show now."""

    def use_samples() -> None:
        for sample in bench.examiner.samples.values():
            values = seed(**sample.inputs)
            residuals, matrix = sample.linearize(values, values[None])
            float(sample.loss(values) + (matrix @ residuals)[0])

    try:
        bench.announce("")
        bench.cascade.guarded(use_samples)
        bench.cascade.fingerprint(seed.tree)
    except ProblemError as error:
        trace = user_traceback(error.__cause__ or error)
        raise InputError(
            f"The problem's `sample` or `fingerprint` fails on a seed:\n{trace}"
        ) from None


def score_as_written(bench: Bench, texts: Sequence[str]) -> list[Candidate]:
    return [bench.examiner.candidate(_verdict(bench, text)) for text in texts]


def _verdict(bench: Bench, text: str) -> Verdict:
    if fatal := bench.announce(text):
        return rejected(bench.cascade.parse(text), 2, fatal)
    return bench.cascade.score(text)


def score(bench: Bench, text: str) -> tuple[Verdict, bool]:
    """The verdict on a formula or a baseline's name, and whether its losses are percentages."""
    percent = bool(getattr(bench.problem, "percent", False))
    entrant = getattr(bench.problem, "baselines", {}).get(text.strip(), text)
    if isinstance(entrant, str):
        return _verdict(bench, entrant), percent
    screening, train, general = (_loss(bench, entrant, split) for split in _LAYER_SPLITS)
    if train is None or general is None:
        return Verdict(text, None, 3, "rejected", error="the baseline has no finite loss"), percent
    loss = bench.cascade.rules.weighted(train, general)
    return Verdict(text, None, 4, "ok", screening, train, general, loss), percent


def measure_baselines(bench: Bench) -> dict[str, Baseline]:
    entrants = {"seed": bench.seeds[0], **getattr(bench.problem, "baselines", {})}
    baselines = {}
    for name, entrant in entrants.items():
        try:
            tree = bench.cascade.parse(entrant) if isinstance(entrant, str) else None
        except FormulaError as error:
            raise InputError(f"The baseline {name} is invalid: {error}") from None
        baselines[str(name)] = Baseline(
            None if tree is None else to_text(tree),
            None if tree is None else size(tree),
            _loss(bench, entrant, Split.TRAINING),
            _loss(bench, entrant, Split.GENERALIZATION),
            *_test_losses(bench, entrant),
        )
    return baselines


def test_formulas(bench: Bench, texts: Sequence[str]) -> list[tuple[float | None, float | None]]:
    return [_test_losses(bench, text) for text in texts]


def _test_losses(bench: Bench, entrant: Entrant) -> tuple[float | None, float | None]:
    second = getattr(bench.problem, "has_test_generalization", False)
    return (
        _loss(bench, entrant, Split.TEST),
        _loss(bench, entrant, Split.TEST_GENERALIZATION) if second else None,
    )


def _loss(bench: Bench, entrant: Entrant, split: Split) -> float | None:
    if bench.announce(entrant if isinstance(entrant, str) else "a baseline"):
        return None
    try:
        if isinstance(entrant, str):
            return bench.cascade.loss(bench.cascade.parse(entrant), split)
        loss = bench.cascade.guarded(lambda: float(entrant(split)))
    except FormulaError:
        return None
    return loss if math.isfinite(loss) else None


def breed(
    bench: Bench, island: Island, stream: str, count: int, seconds: float, deadline: float
) -> Harvest:
    """Try `count` mutants, starting none after `seconds` and dropping the last at `deadline`."""
    breeder = _breeder(bench, stream)
    bench.deadline = deadline
    with contextlib.suppress(OutOfTime):
        breeder.mutate(island, count, "mutation", seconds)
    return breeder.harvest


def judge_reply(
    bench: Bench,
    call_id: int,
    exchange: Exchange,
    parents: Sequence[Candidate],
    island: Island,
    polish: int,
) -> Harvest:
    """Score the formulas in a reply, and share `polish` mutations among them."""
    breeder = _breeder(bench, f"call {call_id}")
    cut_off, echoes = exchange.finish_reason == "length", [p.verdict.formula for p in parents]
    try:
        # A reply that could not be judged would stop every resume as well.
        if fatal := bench.announce("the reply"):
            raise FormulaError(fatal)
        read = partial(read_reply, exchange.reply, bench.problem.variables, cut_off, echoes)
        proposals = bench.cascade.guarded(read)
    except FormulaError as error:
        proposals = [Proposal("", fault=f"the reply could not be read: {error}")]
    judged = [
        breeder.judge(proposal, island, parents, origin=exchange.model, call_id=call_id)
        for proposal in proposals
    ]
    scored = [candidate for candidate in judged if candidate.verdict.loss is not None]
    for candidate in scored:
        breeder.polish(candidate, polish // len(scored), _POLISH_SECONDS / len(scored))
    return breeder.harvest


def _breeder(bench: Bench, stream: str) -> Breeder:
    return Breeder(bench.examiner, bench.mutator, bench.announce, random.Random(stream))
