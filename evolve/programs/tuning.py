"""This module tunes the floating-point numbers in a Python program's blocks, without a model."""

import io
import math
import random
import re
import statistics
import tokenize
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, pairwise

from evolve_evaluator.program.blocks import lines_of, split

Numbers = tuple[float, ...]

_FLOAT = re.compile(r"[\d_]*(\.[\d_]*)?(?(1)(e[-+]?\d+)?|e[-+]?\d+)", re.I)
_STEP_EXPONENTS = -5.0, -0.3
"""A first step lies between these powers of ten, as a share of its number."""
_LONG_STEP_EXPONENTS = -1.5, -0.3
"""Noise would hide the effect of a shorter step than these."""
_LONGEST_STRIDE = 6
"""A step that gains is taken at most this many times in a row, doubling each time."""
_REUSE_PROBABILITY = 0.7
"""This often, a step is about as long as one of the last that gained."""
_RECENT_STEPS = 5
_EXPONENT_SPREAD = 0.4
_SINGLE_PROBABILITY = 0.4
_NEIGHBOURS_PROBABILITY = 0.4
"""A step moves a single number, a few neighbours, or else numbers drawn from anywhere."""
_SCATTERED_RATE = 0.4
"""Such a draw takes two numbers, and more by an exponential distribution of this rate."""
_WIDE_PROBABILITY = 0.2
_SIGN_CONTEXT = 40
"""This many characters before a number are searched for its minus sign."""
_POWER_CONTEXT = 9
"""This many characters after a number are searched for `**`."""


@dataclass(frozen=True)
class Literals:
    """Literals hold a program's text, split into its tunable numbers and the text around them.

    The tunable numbers are the floating-point literals in the code that may evolve. For example, `y
    = 0.5 * x` has the pieces `"y = "` and `" * x"`, and the spelling `"0.5"`.
    """

    pieces: list[str]
    """These texts lie around the numbers, so there is one more of them than of numbers."""
    spellings: list[str]
    """These are the numbers as the program writes them."""

    @classmethod
    def of(cls, text: str) -> "Literals":
        """Find the floating-point numbers in the blocks of a Python program."""
        parts = split(text)
        lengths = [
            len(each) for pair in zip(parts.frame, parts.blocks, strict=False) for each in pair
        ]
        edges = list(accumulate(lengths))
        blocks = list(zip(edges[::2], edges[1::2], strict=True))
        spans = [(a, b) for a, b in _float_spans(text) if any(lo <= a < hi for lo, hi in blocks)]
        cuts = [0, *(edge for span in spans for edge in span), len(text)]
        texts = [text[a:b] for a, b in pairwise(cuts)]
        return cls(texts[::2], texts[1::2])

    @property
    def numbers(self) -> Numbers:
        """Return the values of the numbers, in the program's order."""
        return tuple(map(float, self.spellings))

    def text_with(self, numbers: Numbers) -> str:
        """Return the program's text with `numbers` in place of its own.

        A number whose value is unchanged stays written as it was.
        """
        written = []
        for spelling, number, after in zip(self.spellings, numbers, self.pieces[1:], strict=True):
            new = spelling if number == float(spelling) else repr(number)
            # -0.5**2 is not the square of -0.5.
            binds = number < 0 and after.lstrip().startswith(("**", "."))
            written.append((f"({new})" if binds else new) + after)
        return self.pieces[0] + "".join(written)


def tunable_paths(texts: Mapping[str, str]) -> list[str]:
    """Return the paths of those of a program's files that are Python and have numbers to tune."""
    return [path for path in texts if path.lower().endswith(".py") and _has_numbers(texts[path])]


@lru_cache(2048)
def _has_numbers(text: str) -> bool:
    return bool(Literals.of(text).numbers)


def _float_spans(text: str) -> Iterator[tuple[int, int]]:
    """Yield the start and end of each finite floating-point number in Python code.

    A span includes the minus sign of a negative number, so that signs do not pile up.
    """
    starts = [0, *accumulate(map(len, lines_of(text)))]
    for token in tokenize.generate_tokens(io.StringIO(text).readline):
        if token.type == tokenize.NUMBER and _FLOAT.fullmatch(token.string):
            start, end = (starts[row - 1] + column for row, column in (token.start, token.end))
            if not math.isfinite(float(token.string)):
                continue
            before = text[max(0, start - _SIGN_CONTEXT) : start]
            signed = re.search(r"(?:[-+*/=(\[,:<>]|\breturn)\s*-$", before)
            # In -0.5**2 the sign belongs to the power, not to the number.
            is_base = text[end : end + _POWER_CONTEXT].lstrip().startswith("**")
            if signed and not is_base:
                start -= 1
            yield start, end


def hill_climb(
    start: Numbers, improves: Callable[[Numbers], bool], rng: random.Random, only_long_steps: bool
) -> None:
    """Hill-climb from the numbers `start`, until `improves` raises an exception.

    `improves` tries some numbers, and returns whether they are the best so far. A few numbers move
    at a time, since most programs break if all do. A step that gains is taken again at twice the
    length, and one that does not is tried the other way.
    """
    best = start
    exponents: list[float] = []
    sizes = [abs(number) for number in start if number]
    typical = statistics.median(sizes) if sizes else 1.0
    while True:
        # Steps of a length that has just worked are likely to work again.
        if exponents and rng.random() < _REUSE_PROBABILITY:
            exponent = rng.gauss(rng.choice(exponents[-_RECENT_STEPS:]), _EXPONENT_SPREAD)
        else:
            exponent = rng.uniform(*(_LONG_STEP_EXPONENTS if only_long_steps else _STEP_EXPONENTS))
        step = _draw_step(best, 10 ** min(exponent, 0.0), typical, rng)
        for sign in (1, -1):
            before = best
            for stride in range(_LONGEST_STRIDE):
                trial = _moved(best, step, sign * 2**stride)
                if not improves(trial):
                    break
                best = trial
            if best is not before:
                exponents.append(exponent + max(0, stride - 1) * math.log10(2))
                break


def _draw_step(
    numbers: Numbers, length: float, typical: float, rng: random.Random
) -> dict[int, float]:
    """Draw random changes for a few of the numbers, and return them by the number's index.

    A change is about `length` times its number's magnitude. `typical` stands in for that magnitude
    if the number is zero, and now and then if it is smaller than `typical`.
    """
    count = len(numbers)
    roll = rng.random()
    first = rng.randrange(count)
    if roll < _SINGLE_PROBABILITY:
        chosen: Sequence[int] = [first]
    elif roll < _SINGLE_PROBABILITY + _NEIGHBOURS_PROBABILITY:
        # Neighbours often belong together, as a point's coordinates do.
        chosen = range(first, min(count, first + rng.randint(2, 3)))
    else:
        chosen = rng.sample(range(count), min(count, 2 + int(rng.expovariate(_SCATTERED_RATE))))
    # A number moves in proportion to its own size. At times it moves by at least the typical
    # size, or a number near zero could never get away from there.
    least_size = typical if rng.random() < _WIDE_PROBABILITY else 0.0
    sizes = {k: max(abs(numbers[k]), least_size) or typical for k in chosen}
    return {k: rng.gauss(0, length * size) for k, size in sizes.items()}


def _moved(numbers: Numbers, step: dict[int, float], factor: float) -> Numbers:
    """Return the numbers with `factor` times `step` added, where `step` has changes by index.

    Each changed number is rounded at the second significant digit of its change, to keep it short.
    """
    moved = list(numbers)
    for index, change in step.items():
        if change and math.isfinite(value := numbers[index] + factor * change):
            decimals = 1 - math.floor(math.log10(abs(change)))
            moved[index] = round(value, decimals) + 0.0  # Adding zero turns -0.0 into 0.0.
    return tuple(moved)
