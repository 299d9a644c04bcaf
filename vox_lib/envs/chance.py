"""Many simulators draw from `random` or `np.random`. Seeding those makes them repeatable too."""

import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np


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


def _state() -> Any:
    _, keys, *rest = np.random.get_state()
    return random.getstate(), bytes(np.asarray(keys)), rest
