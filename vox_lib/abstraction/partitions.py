"""Cells that every layer shares. A partition gives each observation the 64-bit name of its cell."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from vox_lib.abstraction.scaling import Scaler
from vox_lib.arrays import Array, Observations, places_in
from vox_lib.experience import Experience, digests

Spec = dict[str, Any]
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
class Boxes:
    """A grid with no edge, so that it names places where no episode has been."""

    corner: Array
    widths: Array

    def names(self, values: Array) -> Array:
        indices = np.floor((values - self.corner) / self.widths).astype(np.int64)
        return np.asarray(
            indices.view(np.uint64) @ self._hash_weights
        )  # A hash of the box's indices.

    @cached_property
    def _hash_weights(self) -> Array:
        return digests(np.arange(len(self.widths))[:, None])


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


@dataclass(frozen=True, eq=False)
class SharedCells:
    """The encoder psi of a pooled model: cells 0 ... K-1 by their names, and K for any other."""

    partition: Exact | Centres
    names: Array

    def __len__(self) -> int:
        return len(self.names)

    def __call__(self, observations: Observations) -> Array:
        return self.find(marked(self.partition.names(observations.values), observations.ended))

    def find(self, names: Array) -> Array:
        ordered, cells = self._index
        return np.asarray(cells[places_in(ordered, names)])

    @cached_property
    def _index(self) -> tuple[Array, Array]:
        order = np.argsort(self.names)
        return self.names[order], np.r_[order, len(order)]

    def state(self) -> tuple[Spec, dict[str, Array]]:
        arrays, part = {"names": self.names.view(np.int64)}, self.partition
        if isinstance(part, Exact):
            return {"encoder": "exact", "ignored": [*part.ignored]}, arrays
        arrays |= {item.name: getattr(part.scaler, item.name) for item in fields(Scaler)}
        arrays |= {"directions": part.directions, "centres": part.centres}
        return {"encoder": "centres"}, arrays

    @classmethod
    def from_state(cls, spec: Spec, arrays: dict[str, Array]) -> Self:
        names = arrays["names"].view(np.uint64)
        if spec["encoder"] == "exact":
            return cls(Exact(tuple(spec["ignored"])), names)
        scaler = Scaler(*(arrays[item.name] for item in fields(Scaler)))
        return cls(Centres(scaler, arrays["directions"], arrays["centres"]), names)
