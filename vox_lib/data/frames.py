"""Observations with images, in which each frame is kept once and not once for each stack."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vox_lib.data.arrays import Array, digests, first_seen

# Whole numbers with more values than this are counts or brightnesses, not kinds of thing.
MOST_KINDS = 16


class Image(NamedTuple):
    """A field of a packed observation. Each of its colours and stacked frames is one *plane*."""

    start: int  # Its first column.
    shape: tuple[int, ...]
    axis: int  # That of its rows. The next is that of its columns.
    dtype: str

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + math.prod(self.shape))

    @property
    def sides(self) -> tuple[int, int]:
        return self.shape[self.axis], self.shape[self.axis + 1]

    @property
    def plane_count(self) -> int:
        return math.prod(self.shape) // math.prod(self.sides)

    def planes(self, rows: Array) -> Array:
        """(n, planes, height, width) In the field's own type, if that holds them."""
        planes = self._by_plane(rows).reshape(len(rows), self.plane_count, *self.sides)
        with np.errstate(invalid="ignore", over="ignore"):
            narrow = planes.astype(self.dtype, copy=False)
        return narrow if narrow is planes or np.array_equal(narrow, planes) else planes

    def put(self, planes: Array, rows: Array) -> None:
        """The reverse of `planes`, in place."""
        view = self._by_plane(rows)
        view[...] = planes.reshape(view.shape)

    def _by_plane(self, rows: Array) -> Array:
        fields = rows[:, self.columns].reshape(len(rows), *self.shape)
        return np.moveaxis(fields, (1 + self.axis, 2 + self.axis), (-2, -1))


class Frames:
    """Packed observations, to be read by their places as an array's rows are."""

    def __init__(self, rows: Array, images: Sequence[Image]) -> None:
        self.shape, self.dtype, self._images = rows.shape, rows.dtype, images
        is_plain = np.ones(rows.shape[1], dtype=bool)
        self._planes, self._places = [], []
        for image in images:
            is_plain[image.columns] = False
            planes = image.planes(rows).reshape(-1, math.prod(image.sides))
            first, places = first_seen(digests(planes))
            self._planes.append(planes[first])
            self._places.append(places.reshape(len(rows), image.plane_count))
        self._plain_columns, self._plain = np.flatnonzero(is_plain), rows[:, is_plain]

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (self._plain, *self._planes, *self._places))

    def __getitem__(self, places: Array) -> Array:
        rows = np.empty((len(places), self.shape[1]), self.dtype)
        rows[:, self._plain_columns] = self._plain[places]
        for image, planes, own in zip(self._images, self._planes, self._places, strict=True):
            image.put(planes[own[places]], rows)
        return rows


def has_shades(pixels: Array) -> bool:
    """Whether they are brightnesses, and not codes for kinds of cell."""
    return bool(pixels.max(initial=0) > MOST_KINDS or (pixels % 1).any())


def compact(rows: Array, images: Sequence[Image]) -> Array | Frames:
    return Frames(rows, images) if images else rows
