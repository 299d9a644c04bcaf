"""Many simulators draw from `random` or `np.random`. Seeding those makes them repeatable too."""

import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from numpy.random.mtrand import get_bit_generator, set_bit_generator

Returned = TypeVar("Returned")


def seed_globals(python: int, numpy: int) -> None:
    random.seed(python)
    np.random.seed(numpy)


def seed_for_globals(seed: int) -> int:
    """Of an episode's. It is another, since a generator of the environment's may get that one."""
    return (seed + 2**31) % 2**32


@contextmanager
def globals_seeded(python: int, numpy: int) -> Iterator[Callable[[], bool]]:
    """Gives a test of whether anything has been drawn since. The caller's states are put back."""
    before = random.getstate(), np.random.get_state()
    seed_globals(python, numpy)
    seeded = _state()
    try:
        yield lambda: _state() != seeded
    finally:
        random.setstate(before[0])
        np.random.set_state(before[1])


class OwnGlobals:
    """One episode's own global generators. They stay in place until the next episode's are.

    Keeping the state of Python's takes as long as a quick step. So that is done only if the reset
    has used it, and may have seeded it. Otherwise it gets a new seed for each step.
    """

    def __init__(self) -> None:
        self._numpy, self._seed = np.random.MT19937(0), 0
        self._python: Any = None

    def start(self, seed: int, reset: Callable[[], Returned]) -> Returned:
        self._seed = seed_for_globals(seed)
        set_bit_generator(self._numpy)
        seed_globals(self._seed, self._seed)
        seeded, result = random.getstate(), reset()
        self._python = None if (now := random.getstate()) == seeded else now
        return result

    def step(self, step: Callable[..., Returned], *arguments: Any) -> Returned:
        set_bit_generator(self._numpy)
        if self._python is None:
            self._seed += 2**32
            random.seed(self._seed)
            return step(*arguments)
        random.setstate(self._python)
        result, self._python = step(*arguments), random.getstate()
        return result


@contextmanager
def numpys_kept() -> Iterator[None]:
    """Puts back the generator behind `np.random`, which `OwnGlobals` replaces."""
    before = get_bit_generator()
    try:
        yield
    finally:
        set_bit_generator(before)


def _state() -> Any:
    _, keys, *rest = np.random.get_state()
    return random.getstate(), bytes(np.asarray(keys)), rest
