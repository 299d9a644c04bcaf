"""The table's own cells: a grid for a continuous state, and the numbering of any cells."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np

from vox_lib.cells.partitions import (
    Centres,
    Exact,
    marked,
)
from vox_lib.cells.scaling import Scaler
from vox_lib.data.arrays import Array, Observations, digests, places_in

Spec = dict[str, Any]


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
