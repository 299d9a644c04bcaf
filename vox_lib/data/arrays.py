"""The arrays that every part shares."""

import hashlib
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Rng = np.random.Generator
_COUNTED_SPAN = 4  # Labels up to this many times their number are faster counted than sorted.
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # An odd multiplier, to hash several numbers into one.


@dataclass(frozen=True)
class Observations:
    """A batch of packed observations (n, D), and whether each one's episode has ended (n,)."""

    values: Array
    ended: Array
    allowed: Array | None = None  # (n, A) The action masks, if the environment gives any.

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Array | slice) -> Self:
        allowed = None if self.allowed is None else self.allowed[rows]
        return type(self)(self.values[rows], self.ended[rows], allowed)

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        return cls(
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.ended for part in parts]),
            joined_masks([(part.allowed, len(part)) for part in parts]),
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


def digests(values: Array) -> Array:
    """64 bits per row. Among a million rows, two collide with a chance of 3e-8."""
    rows = np.ascontiguousarray(values + 0.0 if values.dtype.kind == "f" else values)  # -0.0 is 0.0
    return np.frombuffer(b"".join([hashlib.sha256(row.data).digest()[:8] for row in rows]), "<u8")


def hashed(columns: list[Array]) -> Array:
    """64 bits for each row of whole numbers. It is far quicker than `digests`, and never stored."""
    keys = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        keys = (keys + column.astype(np.uint64)) * _MIXER
        keys ^= keys >> np.uint64(32)
    return keys


def joined_masks(parts: list[tuple[Array | None, int]]) -> Array | None:
    """Each part is masks, or None for all allowed, beside its length. None if all are None."""
    if not (widths := [masks.shape[1] for masks, _ in parts if masks is not None]):
        return None
    return np.concatenate([np.ones((n, widths[0]), bool) if m is None else m for m, n in parts])


def any_by(labels: Array, flags: Array, count: int) -> Array:
    """Whether any row of `flags` (n, A) is true, for each of `count` labels."""
    found = np.zeros((count, flags.shape[1]), dtype=bool)
    rows, columns = np.nonzero(flags)
    found[labels[rows], columns] = True
    return found


def uniform_actions(observations: Observations, count: int, rng: Rng) -> Array:
    """One of the allowed actions for each row."""
    if observations.allowed is None:
        return rng.integers(count, size=len(observations))
    return np.asarray(
        ((1 + rng.random(observations.allowed.shape)) * observations.allowed).argmax(1)
    )


def sum_by(labels: Array, rows: Array, count: int) -> Array:
    """The sum of `rows` (n, ...) for each of `count` labels."""
    sums = np.zeros((count, *rows.shape[1:]))
    width = math.prod(rows.shape[1:])
    places = labels.astype(int)[:, None] * width + np.arange(width)
    # `add.at` is several times faster on flat arrays of one type.
    np.add.at(sums.reshape(-1), places.ravel(), rows.astype(float, copy=False).ravel())
    return sums


def mean_by(labels: Array, rows: Array, count: int) -> Array:
    """The mean of `rows` (n, k) for each of `count` labels; zero for a label with no row."""
    sizes = np.maximum(np.bincount(labels, minlength=count), 1)
    means: Array = sum_by(labels, rows, count) / sizes[:, None]
    return means


def renumber(labels: Array) -> Array:
    """The same grouping, labelled 0, 1, ... with no gaps."""
    whole = labels.dtype.kind == "i" and labels.ndim == 1 and len(labels) > 0
    if whole and labels.min() >= 0 and labels.max() < _COUNTED_SPAN * len(labels):
        return np.asarray((np.cumsum(np.bincount(labels) > 0) - 1)[labels])
    return np.unique(labels, return_inverse=True)[1]


def joint_labels(first: Array, *others: Array) -> Array:
    """The same number for the same combination of labels. They keep the order of `first`."""
    first = renumber(first)
    for labels in map(renumber, others):
        first = renumber(first * (int(labels.max(initial=0)) + 1) + labels)
    return first


def first_seen(items: Array) -> tuple[Array, Array]:
    """Where each distinct item first stands, in that order, and each item's place among those."""
    _, first, labels = np.unique(items, return_index=True, return_inverse=True)
    order = np.argsort(first)
    places = np.empty(len(order), dtype=int)
    places[order] = np.arange(len(order))
    return first[order], places[labels]


def places_in(ordered: Array, items: Array) -> Array:
    """Where each item stands in a sorted array, or that array's length for one that is absent."""
    if not len(ordered):
        return np.zeros(len(items), dtype=int)
    places = np.searchsorted(ordered, items)
    return np.where(ordered[np.minimum(places, len(ordered) - 1)] == items, places, len(ordered))


def rank_within(groups: Array) -> Array:
    """How many rows of its group come before each row."""
    order = np.argsort(groups, kind="stable")
    ranks = np.empty(len(groups), dtype=int)
    ranks[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return ranks


def narrowed(numbers: Array) -> Array:
    """Whole numbers in the smallest signed type that holds them, for storing."""
    return numbers.astype(np.min_scalar_type(-int(np.abs(numbers).max(initial=0)) - 1))


def rank_of(means: Array) -> int:
    """Features are kept in single precision, so a singular value under 1e-4 is rounding."""
    return int(np.linalg.matrix_rank(means, tol=1e-4))


def spread_over(items: list[int], most: int) -> list[int]:
    """Up to `most` of the items, evenly spaced from the first to the last."""
    places = np.linspace(0, len(items) - 1, most).round().astype(int)
    return [items[place] for place in np.unique(places)]
