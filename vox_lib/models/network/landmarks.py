"""phi: local features of a point, from a Gaussian kernel on states that are spread evenly."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from vox_lib.data.arrays import Array

_FOR_EACH_FEATURE = 4  # Landmarks. The spanner then has a choice near each place.
_NARROWEST = 0.25  # Steps. A kernel must have some width, even if every state is a landmark.
_ROUNDING = 1e-6  # Of the kernel's largest eigenvalue.


@dataclass(frozen=True, eq=False)
class Landmarks:
    """phi(x) . phi(y) is about the kernel between x and y, which is 1 if they are the same state.

    In a Block MDP with d states, phi is thus one-hot, but for a rotation.
    """

    steps: Array  # Stored steps. Each landmark is the observation after one.
    points: Array
    crowding: Array  # Each one's mean kernel with the stored states: about their share near it.
    dim: int
    width: float  # Of the kernel: about half the distance between d evenly spread states.

    @classmethod
    def among(cls, steps: Array, points: Array, dim: int) -> Self:
        chosen, gaps = farthest_first(points, _FOR_EACH_FEATURE * dim)
        width = max(gaps[dim - 1] if len(gaps) >= dim else 0, _NARROWEST)
        crowding = _kernel(points, points[chosen], width).sum(axis=0) / max(len(points), 1)
        return cls(steps[chosen], points[chosen], crowding, dim, width)

    def phi(self, points: Array) -> Array:
        """(n, d) The kernel's leading principal components, whose norm is at most 1."""
        return np.asarray(_kernel(points, self.points, self.width) @ self._components)

    @cached_property
    def _components(self) -> Array:
        values, vectors = np.linalg.eigh(_kernel(self.points, self.points, self.width))
        kept = np.flatnonzero(values > _ROUNDING * values.max(initial=0))[::-1][: self.dim]
        return np.pad(vectors[:, kept] / np.sqrt(values[kept]), ((0, 0), (0, self.dim - len(kept))))


def _kernel(points: Array, others: Array, width: float) -> Array:
    return np.asarray(np.exp(-cdist(points, others, "sqeuclidean") / (2 * width**2)))


def farthest_first(points: Array, most: int) -> tuple[list[int], list[float]]:
    """Distinct points, each the farthest from those before it. A crowded region gets no more.

    Beside each is the farthest that any point then is from one that has been chosen.
    """
    chosen: list[int] = []
    gaps: list[float] = []
    apart = np.linalg.norm(points, axis=1) + 1
    while len(chosen) < most and apart.max(initial=0) > 0:
        chosen.append(int(apart.argmax()))
        own = np.linalg.norm(points - points[chosen[-1]], axis=1)
        apart = np.minimum(apart, own) if gaps else own
        gaps.append(float(apart.max()))
    return chosen, gaps
