"""How often a pair (cell, action) must be tried before it has little left to teach."""

from dataclasses import dataclass, field

import numpy as np

from vox_lib.data.arrays import Array

CONFIRMED = 2  # Tries: one to see where a pair leads, and one to see whether that is chance.
# The yield is the share of a layer's recent steps that took a pair which lacked tries.
_YIELD_WINDOW = 100  # Steps: the fewest in which one useful step is a yield of _LEAST_YIELD.
_LEAST_YIELD = 0.01  # At or below this, the pairs that still lack tries count as out of reach.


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
    agreement = alike / np.maximum(tries * (tries - 1.0), 1)
    return tries, np.where(tries > 1, 1 - agreement, 0.0)


@dataclass
class TrySchedule:
    """Caps every pair's quota at `level` tries, and doubles that, so breadth precedes precision.

    A level ends when every pair has its tries, or when recent episodes rarely met one that has not.
    """

    level: int = 1
    _history: list[tuple[int, int]] = field(default_factory=list)

    def note(self, steps: int, useful: int) -> None:
        self._history.append((steps, useful))

    @property
    def steps(self) -> int:
        """The steps that the layer itself has taken at this level."""
        return sum(steps for steps, _ in self._history)

    def is_futile(self) -> bool:
        """Whether the recent yield is too low to go on at this level."""
        steps = useful = 0
        for batch_steps, batch_useful in reversed(self._history):
            steps += batch_steps
            useful += batch_useful
            if steps >= _YIELD_WINDOW:
                return useful <= _LEAST_YIELD * steps
        return False

    def raise_level(self) -> None:
        self.level, self._history = 2 * self.level, []
