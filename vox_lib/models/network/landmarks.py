"""phi: local features of a point, from a Gaussian kernel on states that are spread evenly."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from vox_lib.data.arrays import Array

_FOR_EACH_FEATURE = 4  # Landmarks. The spanner then has a choice near each place.
_NARROWEST = 0.25  # Steps. A kernel must have some width, even if every state is a landmark.
_PIECES = 64  # Of the stored states. One piece's kernel fits in the processor's cache.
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
        kernels = (_kernel(part, points[chosen], width) for part in np.array_split(points, _PIECES))
        crowding = np.sum([kernel.sum(axis=0) for kernel in kernels], axis=0) / max(len(points), 1)
        return cls(steps[chosen], points[chosen], crowding, dim, width)

    def phi(self, points: Array) -> Array:
        """(n, d) The kernel's leading principal components, whose norm is at most 1."""
        components = _components(tuple(map(tuple, self.points.tolist())), self.width, self.dim)
        return np.asarray(_kernel(points, self.points, self.width) @ components)


@lru_cache(maxsize=1)  # Several groups in a row read the same landmarks, each from its own file.
def _components(landmarks: tuple[tuple[float, ...], ...], width: float, dim: int) -> Array:
    points = np.array(landmarks, ndmin=2)[: len(landmarks)]
    values, vectors = np.linalg.eigh(_kernel(points, points, width))
    kept = np.flatnonzero(values > _ROUNDING * values.max(initial=0))[::-1][:dim]
    return np.pad(vectors[:, kept] / np.sqrt(values[kept]), ((0, 0), (0, dim - len(kept))))


def _kernel(points: Array, others: Array, width: float) -> Array:
    return np.asarray(np.exp(-cdist(points, others, "sqeuclidean") / (2 * width**2)))


def farthest_first(points: Array, most: int) -> tuple[list[int], list[float]]:
    """Distinct points, each the farthest from those before it. A crowded region gets no more.

    Beside each is the farthest that any point then is from one that has been chosen.
    """
    chosen: list[int] = []
    gaps: list[float] = []
    apart, nearest = np.linalg.norm(points, axis=1) + 1, np.zeros(len(points), int)
    while len(chosen) < most and apart.max(initial=0) > 0:
        chosen.append(int(apart.argmax()))
        new, apart = points[chosen[-1]], apart if gaps else np.full_like(apart, np.inf)
        # By the triangle inequality, the new one is nearer to no others than these.
        between = np.linalg.norm(points[chosen] - new, axis=1)
        rows = np.flatnonzero(between[nearest] < 2 * apart)
        own = np.linalg.norm(points[rows] - new, axis=1)
        is_nearer = own < apart[rows]
        apart[rows[is_nearer]], nearest[rows[is_nearer]] = own[is_nearer], len(gaps)
        gaps.append(float(apart.max()))
    return chosen, gaps
