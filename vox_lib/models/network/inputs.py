"""From packed observations to a network's inputs: one-hot values, scaled numbers and images."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from vox_lib.data.arrays import Array
from vox_lib.data.frames import MOST_KINDS, Image, has_shades
from vox_lib.envs.observations import Layout
from vox_lib.errors import VoxError

_MOST_INDICATORS = 8192  # The first layer's cost grows with them. Later values look alike.
_LARGEST_GRID = 4096  # Numbers. A grid with more is read as an image, whatever its values.
CLIP = 6.0  # Standard deviations. An outlier must not swamp the other inputs.
# A reading this many interquartile ranges out is wild, and sets no scale. A normal one is within 4.
_WILD = 30.0
_IMAGES_SAMPLED = 256  # For the mean image. More would be slow, in single precision.
_ARRAYS = ("columns", "values", "centres", "scales")


class ImageScale(NamedTuple):
    mean: Array
    scale: Array  # (1,)


@dataclass(frozen=True, eq=False)
class Inputs:
    """Input j is `x[columns[j]] == values[j]`, or where that is NaN, the standardised column.

    Later data only appends inputs, so a trained network's weights keep their meaning.
    """

    columns: Array
    values: Array
    centres: Array
    scales: Array
    images: tuple[ImageScale, ...] = ()

    @classmethod
    def blank(cls) -> Self:
        none = np.zeros(0, np.float32)
        return cls(np.zeros(0, int), np.zeros(0), none, none)

    @classmethod
    def of_every_column(cls, layout: Layout) -> Self:
        """Each standardised, in order: what a user's own module reads."""
        columns, values = np.arange(layout.size), np.full(layout.size, np.nan)
        return replace(cls.blank(), columns=columns, values=values)

    def state(self) -> dict[str, Array]:
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        for place, image in enumerate(self.images):
            arrays |= {f"image_{place}/{name}": array for name, array in image._asdict().items()}
        return arrays

    @classmethod
    def from_state(cls, arrays: dict[str, Array], image_count: int) -> Self:
        images = tuple(
            ImageScale(arrays[f"image_{place}/mean"], arrays[f"image_{place}/scale"])
            for place in range(image_count)
        )
        return cls(**{name: arrays[name] for name in _ARRAYS}, images=images)

    def __len__(self) -> int:
        return len(self.columns)

    @property
    def are_real(self) -> Array:
        """Which inputs are standardised columns, and not one-hot."""
        return np.isnan(self.values)

    def scaled_to(self, sample: Array, images: tuple[Image, ...]) -> Self:
        real, (centres, scales) = self.are_real, np.ones((2, len(self)), _precision(sample))
        numbers = sample[:, self.columns[real]].astype(float)
        is_tame = _is_tame(numbers)
        centres[real], spreads = (
            numbers.mean(axis=0, where=is_tame),
            numbers.std(axis=0, where=is_tame),
        )
        scales[real] = np.where(spreads > 0, spreads, 1)
        of_images = tuple(_image_scale(image.planes(sample[:_IMAGES_SAMPLED])) for image in images)
        return replace(self, centres=centres, scales=scales, images=of_images)

    def indicators(self, rows: Array) -> Array:
        """(n, inputs) The one-hot inputs. The others are false."""
        values = self.values.astype(_precision(rows))
        return np.asarray(np.take(rows, self.columns, axis=1) == values)

    def numbers(self, rows: Array) -> Array:
        """(n, inputs)"""
        inputs, real = self.indicators(rows).astype(np.float32), self.are_real
        standardised = (rows[:, self.columns[real]] - self.centres[real]) / self.scales[real]
        inputs[:, real] = np.clip(standardised, -CLIP, CLIP)
        return inputs

    def extended(self, layout: Layout, images: tuple[Image, ...], new: Array) -> Self:
        """With inputs for what the `new` observations show. They still need `scaled_to`."""
        kinds: dict[int, set[float]] = {}
        for column, value in zip(self.columns.tolist(), self.values.tolist(), strict=True):
            kinds.setdefault(column, set()).update(() if math.isnan(value) else (value,))
        scaled = set(self.columns[self.are_real].tolist())
        added: list[tuple[int, float]] = []
        for column, in_grid in _plain_columns(layout, images):
            seen, known = np.unique(new[:, column]).astype(float), kinds.get(column, set())
            if layout.categorical[column]:
                unknown, is_quantity = set(seen.tolist()) - known, False
            else:
                # 0 needs no input of its own: it is the value at which all the others are off.
                unknown = set(seen[: MOST_KINDS + 2].tolist()) - known - {0.0}
                few = len(unknown) + len(known) <= MOST_KINDS and not (seen % 1).any()
                # In a grid, a few whole numbers are kinds of cell. Elsewhere their order may count.
                unknown, is_quantity = unknown if few else set(), not (few and in_grid)
            if is_quantity and column not in scaled:
                added.append((column, np.nan))
            room = max(_MOST_INDICATORS - len(self) - len(added), 0)
            added += [(column, value) for value in sorted(unknown)[:room]]
        columns, values = np.reshape(added, (-1, 2)).T
        columns = np.r_[self.columns, columns.astype(int)]
        return replace(self, columns=columns, values=np.r_[self.values, values])


def images_in(layout: Layout, sample: Array, kind: str) -> tuple[Image, ...]:
    """The fields that a convolution reads. `kind` is `features.kind`."""
    if kind == "conv" and not layout.grids:
        raise VoxError("features.kind is conv, but no field of the observation is an image.")
    if kind == "conv":
        return tuple(layout.images) or (max(layout.grids, key=lambda g: math.prod(g.shape)),)

    def is_picture(pixels: Array) -> bool:
        return has_shades(pixels) or pixels.shape[1] > _LARGEST_GRID

    return tuple(i for i in layout.images if kind == "auto" and is_picture(sample[:, i.columns]))


def _plain_columns(layout: Layout, images: tuple[Image, ...]) -> list[tuple[int, bool]]:
    """Those outside the images, and whether each is in a field of two or more dimensions."""
    return [
        (column, len(leaf["shape"]) > 1)
        for leaf, columns in layout.fields
        if columns not in [image.columns for image in images]
        for column in range(columns.start, columns.stop)
    ]


def _is_tame(numbers: Array) -> Array:
    """By the quartiles of each column's distinct values.

    So a code for "no reading" counts once, however often it comes, and so does a resting 0.
    """
    ordered = np.sort(numbers, axis=0)
    ranks = np.cumsum(np.diff(ordered, axis=0, prepend=ordered[:1]) > 0, axis=0)
    lower, upper = (
        np.take_along_axis(ordered, np.argmax(ranks >= rank, axis=0)[None], axis=0)
        for rank in (np.floor(ranks[-1] / 4), np.ceil(3 * ranks[-1] / 4))
    )
    margin = _WILD * (upper - lower)
    return np.asarray((lower - margin <= numbers) & (numbers <= upper + margin))


def _image_scale(planes: Array) -> ImageScale:
    pixels = planes.astype(np.float32)
    mean = pixels.mean(axis=0)
    return ImageScale(mean, np.array([(pixels - mean).std() or 1], np.float32))


def _precision(rows: Array) -> np.dtype[Any]:
    """Single, unless the observations need more, as a count beside a large offset does."""
    return np.result_type(rows.dtype, np.float32)
