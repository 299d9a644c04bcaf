"""The arrays that every part shares."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Rng = np.random.Generator


@dataclass(frozen=True)
class Observations:
    """A batch of packed observations (n, D), and whether each one's episode has ended (n,)."""

    values: Array
    ended: Array

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Array | slice) -> Self:
        return type(self)(self.values[rows], self.ended[rows])

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        return cls(
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.ended for part in parts]),
        )

    def keys(self) -> list[bytes]:
        """One hashable key per row, equal exactly where the observations are."""
        values = self.values + 0.0 if self.values.dtype.kind == "f" else self.values  # -0.0 is 0.0
        rows = np.column_stack([values, self.ended.astype(values.dtype)])
        keys: list[bytes] = (
            np.ascontiguousarray(rows).view(f"V{rows.shape[1] * rows.itemsize}")[:, 0].tolist()
        )
        return keys

    def distinct(self) -> tuple[Array, Array]:
        """The first row of each distinct observation, and each row's place among those."""
        places: dict[bytes, int] = {}
        labels = np.array([places.setdefault(key, len(places)) for key in self.keys()], dtype=int)
        return np.unique(labels, return_index=True)[1], labels


@dataclass(frozen=True)
class Transitions:
    """Rows of (x_h, a_h, x_(h+1)). There are no rewards here, so no explorer can read them."""

    observations: Observations
    actions: Array
    next_observations: Observations

    def __len__(self) -> int:
        return len(self.actions)

    def __getitem__(self, rows: Array) -> Self:
        return type(self)(self.observations[rows], self.actions[rows], self.next_observations[rows])

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        return cls(
            Observations.join([part.observations for part in parts]),
            np.concatenate([part.actions for part in parts]),
            Observations.join([part.next_observations for part in parts]),
        )


def sum_by(labels: Array, rows: Array, count: int) -> Array:
    """The sum of `rows` (n, ...) for each of `count` labels."""
    sums = np.zeros((count, *rows.shape[1:]))
    np.add.at(sums, labels, rows)
    return sums


def mean_by(labels: Array, rows: Array, count: int) -> Array:
    """The mean of `rows` (n, k) for each of `count` labels; zero for a label with no row."""
    sizes = np.maximum(np.bincount(labels, minlength=count), 1)
    means: Array = sum_by(labels, rows, count) / sizes[:, None]
    return means


def renumber(labels: Array) -> Array:
    """The same grouping, labelled 0, 1, ... with no gaps."""
    return np.unique(labels, return_inverse=True)[1]
