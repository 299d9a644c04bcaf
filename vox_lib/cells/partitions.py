"""Cells that every layer shares. A partition gives each observation the 64-bit name of its cell."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from vox_lib.cells.scaling import Scaler
from vox_lib.data.arrays import Array, digests
from vox_lib.data.experience import Experience

_ENDED = np.uint64(0x9E3779B97F4A7C15)  # Flips bits of an ended cell's name. Any bits will do.
_WIDEST_TREE = 12  # In more dimensions a k-d tree is slower than trying every centre.
_NUMBERS_AT_ONCE = 4_000_000  # Bounds the memory of scaling: 32 MB at a time.


class Partition(Protocol):
    def names(self, values: Array) -> Array: ...


@dataclass(frozen=True)
class Exact:
    """One cell per distinct observation, whatever its columns `ignored` hold."""

    ignored: tuple[int, ...] = ()

    def names(self, values: Array) -> Array:
        return digests(blanked(values, self.ignored))


def blanked(values: Array, columns: tuple[int, ...]) -> Array:
    if columns:
        values = values.copy()
        values[:, columns] = 0
    return values


@dataclass(frozen=True, eq=False)
class Centres:
    """The nearest centre in a linear view. Farther than `radius` from all, a cell of its own."""

    scaler: Scaler
    directions: Array
    centres: Array
    radius: float = np.inf

    def points(self, values: Array) -> Array:
        parts = np.array_split(values, values.size // _NUMBERS_AT_ONCE + 1)
        return np.concatenate([self.scaler(part) @ self.directions for part in parts])

    def names(self, values: Array) -> Array:
        points = self.points(values)
        if points.shape[1] <= _WIDEST_TREE:
            labels = self.tree.query(points)[1]
        else:
            labels = np.argmax(points @ self.centres.T - np.sum(self.centres**2, 1) / 2, axis=1)
        names: Array = labels.astype(np.uint64)
        if self.radius < np.inf:
            far = np.linalg.norm(points - self.centres[labels], axis=1) > self.radius
            names[far] = digests(values[far])
        return names

    @cached_property
    def tree(self) -> Any:
        from scipy.spatial import cKDTree

        return cKDTree(self.centres)


def names_in(
    partition: Partition, experience: Experience, places: Array | slice = slice(None)
) -> Array:
    """The names of its distinct observations. Exact cells need none of them read."""
    if partition == Exact():
        return np.asarray(experience.keys[places])
    return partition.names(experience.values(places))


def marked(names: Array, ended: Array) -> Array:
    """An ended episode is in another cell than a running one that looks the same."""
    return np.where(ended, names ^ _ENDED, names)
