"""This module decides how often a score must come out the same to be taken for exact."""

import contextlib
import math
import re
from collections.abc import Iterable
from fractions import Fraction

from evolve.population.candidate import Evaluation
from evolve_evaluator.program.task import Task

_CHANCE = re.compile(
    r"(?i)rand|rng|shuffle|uuid|secrets|\btime\b|clock|chrono|perf_counter|thread|https?:|openai"
)
_LARGEST_SCRIPT = 200_000
_MOST_SCRIPTS = 200
_SCRIPT_SUFFIXES = (".py", ".sh", ".c", ".cpp", ".js", ".jl", ".r")
_DOUBT = 0.01
"""A noisy score may pass for an exact one this often."""
_COIN_AGREEMENT = 0.7
"""A draw of a score that has only two values is taken to repeat the last one this often."""
_LARGEST_DENOMINATOR = 10_000


def mentions_chance(texts: Iterable[str]) -> bool:
    """Return whether any of the texts speaks of random numbers, clocks, threads or a server."""
    return any(map(_CHANCE.search, texts))


def task_mentions_chance(task: Task) -> bool:
    """Return whether the code that scores a task's programs could depend on chance."""
    settings = task.settings
    texts = [f"{settings.command} {settings.judge}"]
    if task.function:
        texts.append(task.function.data.decode("latin-1"))
    scripts = [path for path in task.files.values() if path.suffix.lower() in _SCRIPT_SUFFIXES]
    for path in scripts[:_MOST_SCRIPTS]:
        with contextlib.suppress(OSError), path.open(errors="replace") as file:
            texts.append(file.read(_LARGEST_SCRIPT))
    return len(scripts) > _MOST_SCRIPTS or mentions_chance(texts)


def draws_to_trust(evaluation: Evaluation, metric: str, cases: int) -> int:
    """Return how many equal evaluations show that a score is exact, where chance may play a part.

    Two do for a score of many digits. A coarse one, such as a win or a loss, often repeats by luck,
    though less so if it is the mean over that many `cases`.
    """
    agreement = min(_COIN_AGREEMENT, _levels(evaluation.metrics[metric]) ** -0.5)
    agreement = min(agreement, max(_DOUBT, 1 / math.sqrt(max(cases, 1))))
    return max(2, 1 + math.ceil(math.log(_DOUBT) / math.log(agreement)))


def _levels(value: float) -> float:
    """Return about how many values a score like this one can take: 1 for 0 or 100, 20 for 0.35."""
    fraction = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
    if not math.isclose(fraction, value, rel_tol=1e-12):
        return _LARGEST_DENOMINATOR**2
    numerator = int(str(abs(fraction.numerator)).rstrip("0")[:9] or 1)
    return max(numerator, fraction.denominator)
