"""Which stored observations are like a given one, by their numbers alone. Nothing is learned."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from vox_lib.data.arrays import Array, digests
from vox_lib.data.experience import Experience
from vox_lib.envs.observations import Layout

_MOST_NUMBERS = 8_000_000  # Of the observations that are looked at, which takes under a second.
# A usual distance is the largest from any of 256 stored observations to the nearest of 2,048.
_TRIED, _OTHERS = 256, 2048
_LEAST_SPREAD = 1e-6  # Any real change in a column that never varied then counts as far.


@dataclass(frozen=True, eq=False)
class Nearness:
    rows: Array  # Distinct stored observations, in a random order.
    weights: Array  # Of each column's squared difference.
    categorical: Array

    @classmethod
    def of(cls, experience: Experience, layout: Layout) -> Self:
        """A column counts by its spread. One that only differs between episodes does not count."""
        rng, most = np.random.default_rng(0), max(_MOST_NUMBERS // layout.size, 2)
        rows = experience.values(rng.permutation(len(experience.keys))[:most])
        steps = rng.permutation(len(experience))[:most]
        before, after = (experience.values(x[steps]) for x in (experience.before, experience.after))
        spreads, categorical = rows.std(axis=0, dtype=float), np.asarray(layout.categorical)
        counts = (before != after).any(axis=0) | (spreads == 0)
        scales = np.where(categorical, 1, np.maximum(spreads, _LEAST_SPREAD))
        return cls(rows, counts / scales**2, categorical)

    def distances(self, target: Array, rows: Array) -> Array:
        """Squared, from one packed observation to each row."""
        gaps = np.subtract(rows, target, dtype=float)
        gaps[:, self.categorical] = gaps[:, self.categorical] != 0
        return np.asarray(np.square(gaps, out=gaps) @ self.weights)

    def nearest(self, target: Array) -> Array:
        return np.asarray(self.rows[self.distances(target, self.rows).argmin()])

    def is_far(self, target: Array) -> bool:
        """Whether it is as far from them all as a stored one ever is from the others."""
        own, others = self.distances(target, self.rows).min(), self.rows[:_OTHERS]
        for row in others[: max(min(_TRIED, 8 * _MOST_NUMBERS // others.size), 1)]:
            apart = self.distances(row, others)
            if own < min(apart[apart > 0], default=0):
                return False
        return bool(own > 0)


def is_unlike_any(target: Array, experience: Experience, layout: Layout) -> bool:
    is_stored = digests(target[None])[0] in experience.keys
    return not is_stored and Nearness.of(experience, layout).is_far(target)
