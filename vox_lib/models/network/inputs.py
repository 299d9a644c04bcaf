"""From packed observations to a network's inputs: one-hot values, scaled numbers and an image."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from vox_lib.data.arrays import Array
from vox_lib.envs.observations import Layout
from vox_lib.errors import VoxError

# Whole numbers with more values than this are counts or brightnesses, not kinds of thing.
_MOST_KINDS = 16
_MOST_INDICATORS = 8192  # The first layer's cost grows with them. Later values look alike.
_SMALLEST_IMAGE = 16  # Pixels a side. A smaller grid is cheaper to read cell by cell.
_LONGEST_SIDE = 42  # Pixels, after shrinking: half of the usual 84, at a quarter of the cost.
PATCH = 4  # Pixels a side, which the convolution reads at once.
_CLIP = 6.0  # Standard deviations. An outlier must not swamp the other inputs.
_ROWS_AT_ONCE = 256  # Of full-size images in single precision.


@dataclass(frozen=True, eq=False)
class Inputs:
    """Input j is `x[columns[j]] == values[j]`, or where that is NaN, the standardised column.

    Later data only appends inputs, so a trained network's weights keep their meaning.
    """

    columns: Array
    values: Array
    centres: Array
    scales: Array
    image: Array  # Its first column and its shape, or empty if no field is read as an image.
    image_centre: Array  # The mean of `shrunk`.
    image_scale: Array

    @classmethod
    def blank(cls, layout: Layout, sample: Array, kind: str) -> Self:
        """No input yet. `kind` is `features.kind`."""
        none, image = np.zeros(0, np.float32), _image_field(layout, sample, kind)
        return cls(np.zeros(0, int), np.zeros(0), none, none, image, none, np.ones(1, np.float32))

    @classmethod
    def of_every_column(cls, layout: Layout) -> Self:
        """Each standardised, in order: what a user's own module reads."""
        blank = cls.blank(layout, np.zeros((0, layout.size)), "mlp")
        return replace(blank, columns=np.arange(layout.size), values=np.full(layout.size, np.nan))

    def state(self) -> dict[str, Array]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __len__(self) -> int:
        return len(self.columns)

    def scaled_to(self, sample: Array) -> Self:
        numbers = sample[:, self.columns].astype(float)
        spread, precision = numbers.std(axis=0), _precision(sample)
        found = replace(
            self,
            centres=numbers.mean(axis=0).astype(precision),
            scales=np.where(spread > 0, spread, 1).astype(precision),
        )
        if not len(self.image):
            return found
        shrunk = self.shrunk(sample)
        centre = shrunk.mean(axis=0)
        scale = np.array([(shrunk - centre).std() or 1], np.float32)
        return replace(found, image_centre=centre, image_scale=scale)

    def indicators(self, rows: Array) -> Array:
        """(n, inputs) The one-hot inputs. The others are false."""
        values = self.values.astype(_precision(rows))
        return np.asarray(np.take(rows, self.columns, axis=1) == values)

    def numbers(self, rows: Array) -> Array:
        """(n, inputs)"""
        inputs, real = self.indicators(rows).astype(np.float32), np.isnan(self.values)
        standardised = (rows[:, self.columns[real]] - self.centres[real]) / self.scales[real]
        inputs[:, real] = np.clip(standardised, -_CLIP, _CLIP)
        return inputs

    def patches(self, rows: Array) -> Array:
        """(n, patches, numbers in a patch) The image, standardised."""
        return np.asarray((self.shrunk(rows) - self.image_centre) / self.image_scale)

    def shrunk(self, rows: Array) -> Array:
        starts = range(0, len(rows), _ROWS_AT_ONCE)
        return np.concatenate([self._shrunk(rows[i : i + _ROWS_AT_ONCE]) for i in starts])

    def _shrunk(self, rows: Array) -> Array:
        start, *shape = self.image.tolist()
        images = rows[:, start : start + math.prod(shape)].reshape(len(rows), *shape)
        if shape[0] < shape[2]:  # The channels come first.
            images = images.transpose(0, 2, 3, 1)
        count, height, width, channels = images.shape
        factor = -(-max(height, width) // _LONGEST_SIDE)
        down, across = (-(-side // (factor * PATCH)) for side in (height, width))
        sums = np.zeros((count, down * PATCH, across * PATCH, channels), np.float32)
        for row, column in np.ndindex(factor, factor):
            part = images[:, row::factor, column::factor]
            sums[:, : part.shape[1], : part.shape[2]] += part
        tiled = sums.reshape(count, down, PATCH, across, -1).swapaxes(2, 3)
        return tiled.reshape(count, down * across, -1)

    def extended(self, layout: Layout, new: Array) -> Self:
        """With inputs for what the `new` observations show. They still need `scaled_to`."""
        kinds: dict[int, set[float]] = {}
        for column, value in zip(self.columns.tolist(), self.values.tolist(), strict=True):
            kinds.setdefault(column, set()).update(() if math.isnan(value) else (value,))
        scaled = set(self.columns[np.isnan(self.values)].tolist())
        added: list[tuple[int, float]] = []
        for column, in_grid in self._plain_columns(layout):
            seen, known = np.unique(new[:, column]).astype(float), kinds.get(column, set())
            if layout.categorical[column]:
                unknown, is_quantity = set(seen.tolist()) - known, False
            else:
                # 0 needs no input of its own: it is the value at which all the others are off.
                unknown = set(seen.tolist()) - known - {0.0}
                few = len(unknown) + len(known) <= _MOST_KINDS and not (seen % 1).any()
                # In a grid, a few whole numbers are kinds of cell. Elsewhere their order may count.
                unknown, is_quantity = unknown if few else set(), not (few and in_grid)
            if is_quantity and column not in scaled:
                added.append((column, np.nan))
            room = max(_MOST_INDICATORS - len(self) - len(added), 0)
            added += [(column, value) for value in sorted(unknown)[:room]]
        columns, values = np.reshape(added, (-1, 2)).T
        columns = np.r_[self.columns, columns.astype(int)]
        return replace(self, columns=columns, values=np.r_[self.values, values])

    def _plain_columns(self, layout: Layout) -> list[tuple[int, bool]]:
        """Those outside the image, and whether each is in a field of two or more dimensions."""
        return [
            (column, len(leaf["shape"]) > 1)
            for leaf, columns in layout.fields
            if [columns.start] != self.image[:1].tolist()
            for column in range(columns.start, columns.stop)
        ]


def _precision(rows: Array) -> np.dtype[Any]:
    """Single, unless the observations need more, as a count beside a large offset does."""
    return np.result_type(rows.dtype, np.float32)


def _image_field(layout: Layout, sample: Array, kind: str) -> Array:
    grids = [
        (columns, [*leaf["shape"], 1][:3])
        for leaf, columns in layout.fields
        if leaf["type"] == "number" and len(leaf["shape"]) in (2, 3)
    ]
    if kind == "conv" and not grids:
        raise VoxError("features.kind is conv, but no field of the observation is an image.")
    if kind not in ("auto", "conv") or not grids:
        return np.zeros(0, int)
    columns, shape = max(grids, key=lambda grid: math.prod(grid[1]))
    pixels = sample[:, columns]
    is_large = sorted(shape)[1] >= _SMALLEST_IMAGE
    has_shades = pixels.max(initial=0) > _MOST_KINDS or (pixels % 1).any()
    is_image = kind == "conv" or (is_large and has_shades)
    return np.array([columns.start, *shape] if is_image else [], int)
