"""Many simulators draw from `random` or `np.random`. Seeding those makes them repeatable too."""

import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.random.mtrand import get_bit_generator, set_bit_generator


def seed_globals(python: int, numpy: int) -> None:
    random.seed(python)
    np.random.seed(numpy)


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
    """One episode's own state of the global generators. Use it within `globals_kept`."""

    def __init__(self) -> None:
        self._numpy, self._python = np.random.MT19937(0), random.getstate()

    def put_in(self) -> None:
        set_bit_generator(self._numpy)
        random.setstate(self._python)

    def seed(self, episode_seed: int) -> None:
        """Once put in. The offset keeps it apart from a generator with the episode's seed."""
        seed_globals(seed := (episode_seed + 2**31) % 2**32, seed)

    def take_out(self) -> None:
        self._python = random.getstate()


@contextmanager
def globals_kept() -> Iterator[None]:
    before = random.getstate(), get_bit_generator()
    try:
        yield
    finally:
        random.setstate(before[0])
        set_bit_generator(before[1])


def _state() -> Any:
    _, keys, *rest = np.random.get_state()
    return random.getstate(), bytes(np.asarray(keys)), rest
