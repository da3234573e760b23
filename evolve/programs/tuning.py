"""Changing the floating-point numbers in a Python program's blocks, without a model."""

import io
import math
import random
import re
import statistics
import tokenize
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

from evolve_evaluator.program.blocks import lines_of, split

Numbers = tuple[float, ...]

_FLOAT = re.compile(r"[\d_]*(\.[\d_]*)?(?(1)(e[-+]?\d+)?|e[-+]?\d+)", re.I)
_STEP_EXPONENTS = -5.0, -0.3
"""A first step lies between these powers of ten, as a share of its number."""
_LONGEST_STRIDE = 6


@dataclass(frozen=True)
class Literals:
    """A program, cut open at its floating-point numbers."""

    pieces: list[str]
    spellings: list[str]

    @classmethod
    def of(cls, text: str) -> "Literals":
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
        return tuple(map(float, self.spellings))

    def text_with(self, numbers: Numbers) -> str:
        """A number that has not changed keeps its spelling."""
        written = []
        for spelling, number, after in zip(self.spellings, numbers, self.pieces[1:], strict=True):
            new = spelling if number == float(spelling) else repr(number)
            # -0.5**2 is not the square of -0.5.
            binds = number < 0 and after.lstrip().startswith(("**", "."))
            written.append((f"({new})" if binds else new) + after)
        return self.pieces[0] + "".join(written)


def _float_spans(text: str) -> Iterator[tuple[int, int]]:
    """With the minus sign of a negative number, so that signs do not pile up."""
    starts = [0, *accumulate(map(len, lines_of(text)))]
    for token in tokenize.generate_tokens(io.StringIO(text).readline):
        if token.type == tokenize.NUMBER and _FLOAT.fullmatch(token.string):
            start, end = (starts[row - 1] + column for row, column in (token.start, token.end))
            signed = re.search(
                r"(?:[-+*/=(\[,:<>]|\breturn)\s*-$", text[max(0, start - 40) : start]
            )
            if math.isfinite(float(token.string)):
                yield (
                    start - bool(signed and not text[end : end + 9].lstrip().startswith("**")),
                    end,
                )


def climb(start: Numbers, improves: Callable[[Numbers], bool], rng: random.Random) -> None:
    """Try other numbers until `improves` raises. It says whether they are the best so far.

    A few numbers move at a time, since most programs break if all do. A step that gains is taken
    again at twice the length, and one that does not is tried the other way.
    """
    best, exponents = start, list[float]()
    sizes = [abs(number) for number in start if number]
    typical = statistics.median(sizes) if sizes else 1.0
    while True:
        # Steps of a length that has just worked are likely to work again.
        near = exponents and rng.random() < 0.7
        exponent = (
            rng.gauss(rng.choice(exponents[-5:]), 0.4) if near else rng.uniform(*_STEP_EXPONENTS)
        )
        step = _step(best, 10 ** min(exponent, 0.0), typical, rng)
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


def _step(numbers: Numbers, length: float, typical: float, rng: random.Random) -> dict[int, float]:
    count, roll = len(numbers), rng.random()
    first = rng.randrange(count)
    if roll < 0.4:
        chosen: Sequence[int] = [first]
    elif roll < 0.8:
        # Neighbours often belong together, as a point's coordinates do.
        chosen = range(first, min(count, first + rng.randint(2, 3)))
    else:
        chosen = rng.sample(range(count), min(count, 2 + int(rng.expovariate(0.4))))
    # By its own size, or at times by the others', or a number near zero could never leave it.
    wide = rng.random() < 0.2
    sizes = {k: max(abs(numbers[k]), typical * wide) or typical for k in chosen}
    return {k: rng.gauss(0, length * size) for k, size in sizes.items()}


def _moved(numbers: Numbers, step: dict[int, float], factor: float) -> Numbers:
    """Each with only the digits that its step can change."""
    moved = list(numbers)
    for index, change in step.items():
        if change and math.isfinite(value := numbers[index] + factor * change):
            moved[index] = round(value, 1 - math.floor(math.log10(abs(change)))) + 0.0
    return tuple(moved)
