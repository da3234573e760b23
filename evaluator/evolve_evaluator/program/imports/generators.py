"""This module makes the random generators of a forked process act as after a new import.

One that the system seeded must differ in each evaluation, or it would hide the task's noise. One
with a constant seed must not, or it would add noise.
"""

import gc
import pickle
import random
import sys
from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import Any, NamedTuple

_UNUSED_POSITION = 624
"""Python's generator is at this position of its state until the first number is drawn."""
_LARGEST_TYPED_SEED = 2**32


class Generator(NamedTuple):
    """A Generator describes one random generator, as the imports have left it."""

    state: str
    """This is a digest of its state."""
    is_unused: bool
    """This is true if nothing was drawn from it, so that no module holds any of its numbers."""
    has_system_seed: bool
    """This is false if the seed may be a constant."""
    reseed: Callable[[], object]


class Generators:
    """Generators keeps track of Python's, NumPy's and PyTorch's generators in this process."""

    def __init__(self) -> None:
        """Note the state of the global generators, before the imports."""
        gc.freeze()
        self._made: list[Any] = []
        self._initial: set[str] = set()
        self._initial = {each.state for each in self._described()}

    def doubtful(self) -> list[Generator]:
        """Return the generators of which only a second import can tell whether they vary."""
        kinds: tuple[type, ...] = (random.Random,)
        if numpy := sys.modules.get("numpy.random"):
            kinds += (numpy.BitGenerator,)
        self._made += [each for each in gc.get_objects() if issubclass(type(each), kinds)]
        # The next search skips what is frozen, and so does a garbage collection in a fork.
        gc.freeze()
        return [each for each in self._described() if not (each.is_unused and each.has_system_seed)]

    def renewals(self, constant: Collection[str]) -> list[Callable[[], object]]:
        """Return what a fork must call to reseed all generators, but those in `constant` states."""
        # Python reseeds its global generator at each fork, even after a constant seed.
        restore = partial(random.setstate, random.getstate())
        return [restore, *(each.reseed for each in self._described() if each.state not in constant)]

    def _described(self) -> Iterator[Generator]:
        yield self._global(random.getstate(), random.seed)
        legacy = None
        if numpy := sys.modules.get("numpy.random"):
            legacy = numpy.mtrand._rand._bit_generator
            if not any(each is legacy for each in self._made):
                yield self._global(legacy.state, numpy.seed)
        for each in self._made:
            if not isinstance(each, random.Random):
                yield _of_numpy(each, is_global=each is legacy)
            elif not isinstance(each, random.SystemRandom):
                state = each.getstate()
                yield Generator(_digest(state), state[1][-1] == _UNUSED_POSITION, False, each.seed)
        if torch := sys.modules.get("torch"):
            yield _of_torch(torch)

    def _global(self, state: object, reseed: Callable[[], object]) -> Generator:
        is_untouched = _digest(state) in self._initial
        return Generator(_digest(state), is_untouched, is_untouched, reseed)


def _of_numpy(bits: Any, is_global: bool) -> Generator:
    # `numpy.random.seed` and `RandomState(1)` leave no seed sequence.
    seed, state = bits._seed_seq, _digest(bits.state)
    is_unused = seed is not None and _digest(type(bits)(seed).state) == state
    return Generator(state, is_unused, is_global, reseed=bits.__init__)


def _of_torch(torch: Any) -> Generator:
    seed, state = torch.initial_seed(), torch.get_rng_state().tolist()
    is_unused = torch.Generator().manual_seed(seed).get_state().tolist() == state
    reseed = torch.default_generator.seed
    return Generator(_digest(state), is_unused, seed > _LARGEST_TYPED_SEED, reseed)


def _digest(state: object) -> str:
    return str(hash(pickle.dumps(state)))
