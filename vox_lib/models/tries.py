"""How often a pair (cell, action) must be tried before it has little left to teach."""

from dataclasses import dataclass, field

import numpy as np

from vox_lib.arrays import Array

CONFIRMED = 2  # Tries: one to see where a pair leads, and one to see whether that is chance.
ESSENTIAL = 4  # Tries beyond these only refine chances, and no verdict waits for them.
_PATIENCE = 100  # Steps of the layer's own, over which a yield is judged.
LEAST_YIELD = 0.01  # Below this share of steps, what is lacking counts as out of reach.
_REFINING_YIELD = 0.2


@dataclass(frozen=True)
class Untried:
    """What is left to try. features.h5 has these as attributes, for the verdict."""

    untried: int  # Pairs (cell, action) in reach that were never tried.
    unconfirmed: int  # Others that have too few tries to tell where they lead.
    unexplored: float  # The chance of meeting one of either, or a start that has not been seen.


def impurity(pairs: Array, nexts: Array, size: int) -> tuple[Array, Array]:
    """Per pair: its tries, and the chance that two of them end in different cells."""
    span = nexts.max(initial=0) + 1
    outcomes, counts = np.unique(pairs * span + nexts, return_counts=True)
    tries = np.bincount(pairs, minlength=size)
    alike = np.bincount(outcomes // span, counts * (counts - 1.0), size)
    return tries, np.where(tries > 1, 1 - alike / np.maximum(tries * (tries - 1.0), 1), 0.0)


@dataclass
class TrySchedule:
    """Tries are raised level by level, so that breadth comes before precision.

    A level ends when nothing lacks it, or when recent episodes rarely met what does.
    """

    level: int = 1
    _history: list[tuple[int, int]] = field(default_factory=list)

    def note(self, steps: int, useful: int) -> None:
        self._history.append((steps, useful))

    @property
    def steps(self) -> int:
        """Of the layer's own, at this level."""
        return sum(steps for steps, _ in self._history)

    def is_futile(self, least_yield: float = LEAST_YIELD) -> bool:
        if self.level > ESSENTIAL:
            least_yield = max(least_yield, _REFINING_YIELD)
        steps = useful = 0
        for batch in reversed(self._history):
            steps, useful = steps + batch[0], useful + batch[1]
            if steps >= _PATIENCE:
                return useful <= least_yield * steps
        return False

    def raise_level(self) -> None:
        self.level, self._history = 2 * self.level, []
