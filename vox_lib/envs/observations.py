"""Observations of any fixed-size Gymnasium space, packed into one row of numbers and back."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from vox_lib.data.arrays import Array
from vox_lib.data.frames import Image
from vox_lib.envs.bounds import bounds_of
from vox_lib.errors import VoxError

Tree = dict[str, Any]
_SMALLEST_IMAGE = 16  # Pixels a side. A smaller grid is more likely one of codes than a picture.


def check_space(space: Any, name: str) -> None:
    if space is None:
        raise VoxError(f"The environment has no {name}. Set it to one of gymnasium.spaces.")
    if not isinstance(space, spaces.Space):
        raise VoxError(
            f"{name} holds a {type(space).__module__}.{type(space).__name__}, which is not one of "
            "Gymnasium's spaces (the old `gym` has its own). Build it from gymnasium.spaces."
        )
    if isinstance(space, spaces.Dict | spaces.Tuple | spaces.OneOf):
        for part in space.spaces.values() if isinstance(space, spaces.Dict) else space.spaces:
            check_space(part, name)


def describe_space(space: spaces.Space[Any], name: str = "observation") -> Tree:
    """A space's structure as plain data, so that a saved policy needs no environment."""
    if isinstance(space, spaces.Dict):
        parts = [describe_space(part, f"{name}[{key!r}]") for key, part in space.spaces.items()]
        return {"type": "dict", "keys": list(space.spaces), "parts": parts}
    if isinstance(space, spaces.Tuple | spaces.OneOf):
        parts = [describe_space(part, f"{name}[{i}]") for i, part in enumerate(space.spaces)]
        if isinstance(space, spaces.Tuple):
            return {"type": "tuple", "parts": parts}
        choice = describe_space(spaces.Discrete(len(parts)), name)
        return {"type": "oneof", "parts": [choice, *parts]}
    if isinstance(space, spaces.Discrete | spaces.MultiDiscrete | spaces.MultiBinary | spaces.Box):
        return {
            "type": "category"
            if isinstance(space, spaces.Discrete | spaces.MultiDiscrete)
            else "number",
            "name": name,
            "shape": [int(size) for size in space.shape or ()],
            "dtype": str(space.dtype),
        }
    if space.dtype is not None and space.dtype.kind in "US":
        return {"type": "text", "name": name}
    raise VoxError(
        f"{name} is a {type(space).__name__} space, which has no fixed size. "
        "Add a wrapper to env.wrappers that pads it or drops it."
    )


@dataclass(frozen=True)
class Layout:
    """Where each field of an observation sits in a packed row.

    Fields keep their values (a Discrete stays one number), so packing loses only text, and what
    `blank` and `rounded` name.
    """

    tree: Tree
    dtype: str
    blank: list[int] = field(default_factory=list)  # Columns that are taken as 0.
    rounded: list[list[int]] = field(default_factory=list)  # [column, decimals]
    bounds: list[list[Any]] = field(default_factory=list)  # [low, high] of each field, if known.

    @cached_property
    def fields(self) -> list[tuple[Tree, slice]]:
        found, start = [], 0
        for leaf in _leaves(self.tree):
            if leaf["type"] != "text":
                found.append((leaf, slice(start, start := start + math.prod(leaf["shape"]))))
        return found

    @property
    def size(self) -> int:
        return int(self.fields[-1][1].stop) if self.fields else 0

    @property
    def row_bytes(self) -> int:
        return self.size * np.dtype(self.dtype).itemsize

    @property
    def text_fields(self) -> list[str]:
        return [leaf["name"] for leaf in _leaves(self.tree) if leaf["type"] == "text"]

    @cached_property
    def categorical(self) -> Array:
        """Which columns hold a category and no quantity."""
        mask = np.zeros(self.size, dtype=bool)
        for leaf, columns in self.fields:
            mask[columns] = leaf["type"] == "category"
        return mask

    @cached_property
    def grids(self) -> list[Image]:
        """The fields of numbers with several axes. The two largest neighbours make a plane."""
        found = []
        for leaf, columns in self.fields:
            if leaf["type"] == "number" and len(shape := tuple(leaf["shape"])) > 1 and all(shape):
                axis = int(np.argmax(np.multiply(shape[:-1], shape[1:])))
                found.append(Image(columns.start, shape, axis, leaf["dtype"]))
        return found

    @cached_property
    def images(self) -> list[Image]:
        return [grid for grid in self.grids if min(grid.sides) >= _SMALLEST_IMAGE]

    @property
    def image(self) -> tuple[int, list[int]] | None:
        """The largest 2- or 3-dimensional field: its start among the quantities, and its shape."""
        grids = [
            (int(np.sum(~self.categorical[: columns.start])), leaf["shape"])
            for leaf, columns in self.fields
            if leaf["type"] == "number" and len(leaf["shape"]) in (2, 3)
        ]
        return max(grids, key=lambda grid: math.prod(grid[1]), default=None)

    def pack(self, observation: Any, count: int | None = None) -> Array:
        """A new (count, D) array from a vector environment's batch, or (1, D) from one."""
        rows = np.empty((count or 1, self.size), dtype=self.dtype)
        batch = () if count is None else (count,)
        values = _values(self.tree, observation)
        for leaf, columns in self.fields:
            try:
                value = np.asarray(next(values))
            except (KeyError, IndexError, TypeError, ValueError) as error:
                raise VoxError(
                    f"{leaf['name']} is missing or ragged ({error!r}). "
                    "Make the observation match observation_space."
                ) from None
            _check(leaf, value, (*batch, *leaf["shape"]))
            rows[:, columns] = value.reshape(len(rows), -1)
            whole = rows.dtype.kind != "f" and value.dtype != rows.dtype
            if whole and (rows[:, columns] != value.reshape(len(rows), -1)).any():
                raise VoxError(
                    f"{leaf['name']} holds values that do not fit its dtype, {leaf['dtype']}. "
                    "Declare a wider dtype in observation_space."
                )
        return self.steadied(rows)

    def steadied(self, rows: Array) -> Array:
        """The rows, changed in place, without clocks and rounding errors."""
        if self.blank:
            rows[:, self.blank] = 0
        for column, decimals in self.rounded:
            rows[:, column] = rows[:, column].astype(float).round(decimals)
        return rows

    def name_of(self, column: int) -> str:
        [(leaf, part)] = [item for item in self.fields if item[1].start <= column < item[1].stop]
        place = "".join(f"[{i}]" for i in np.unravel_index(column - part.start, leaf["shape"]))
        return f"{leaf['name']}{place} (column {column})"

    def column_outside(self, rows: Array) -> int | None:
        """The first that holds a value outside the space."""
        for (_, columns), (low, high) in zip(self.fields, self.bounds, strict=False):
            values = rows[:, columns].astype(float)
            for place in np.flatnonzero(((values < low) | (values > high)).any(axis=0)):
                if columns.start + place not in self.blank:
                    return int(columns.start + place)
        return None

    def channels_last(self, observations: Any) -> Any:
        """Images whose channels were moved to the front, as by VecTransposeImage, moved back."""
        return _channels_last(self.tree, observations)

    def count_in(self, observations: Any) -> int | None:
        """How many a batch holds; None for one observation by itself."""
        leaf = self.fields[0][0]
        try:
            shape = np.shape(next(_values(self.tree, observations)))
        except (KeyError, IndexError, TypeError, ValueError):
            return None  # `pack` says what is wrong.
        return shape[0] if len(shape) > len(leaf["shape"]) else None

    def keep(self, observation: Any) -> Array:
        """A copy for `pack_kept`, since the environment may overwrite its array."""
        return self.pack(observation) if "parts" in self.tree else np.array(observation)

    def pack_kept(self, kept: list[Array]) -> Array:
        """Plain arrays are checked as one batch, which is several times quicker."""
        if "parts" in self.tree:
            return np.concatenate(kept)
        if all(list(array.shape) == self.tree["shape"] for array in kept):
            return self.pack(np.array(kept), len(kept))
        return np.concatenate([self.pack(array) for array in kept])

    def unpack(self, rows: Array) -> Any:
        """Packed rows as Gymnasium's vector environments lay a batch out. Text is empty."""
        arrays = (
            _narrow(rows[:, columns], leaf["dtype"]).reshape(len(rows), *leaf["shape"])
            for leaf, columns in self.fields
        )
        return _rebuild(self.tree, arrays, len(rows))


def fitting_layout(space: spaces.Space[Any], samples: list[Any]) -> Layout:
    """The layout whose dtype holds both what the space declares and what `samples` really hold."""
    wide = Layout(describe_space(space), "float64")
    if not wide.fields:
        raise VoxError("The observation holds only text. Add a wrapper that makes numbers of it.")
    dtype = np.result_type(np.uint8, *(leaf["dtype"] for leaf, _ in wide.fields))
    for sample in samples:
        row = wide.pack(sample)
        if dtype.itemsize < 8 or (dtype.kind != "f" and (row % 1).any()):
            dtype = _narrow(row, str(dtype)).dtype
        # Doubles that fit a float32 now may not later, as 1.7e9 + 1 does not.
        if dtype.kind == "f":
            given = zip(wide.fields, _values(wide.tree, sample), strict=True)
            floats = (np.asarray(v).dtype for (leaf, _), v in given if "float" in leaf["dtype"])
            dtype = np.result_type(dtype, *floats)
    return Layout(wide.tree, str(dtype), bounds=[*bounds_of(space)])


def _channels_last(tree: Tree, value: Any) -> Any:
    if tree["type"] == "dict" and isinstance(value, dict):
        parts = dict(zip(tree["keys"], tree["parts"], strict=True))
        return {k: _channels_last(parts[k], v) if k in parts else v for k, v in value.items()}
    if len(shape := tuple(tree.get("shape", ()))) != 3 or not isinstance(value, np.ndarray):
        return value
    is_moved = value.shape[-3:] == (shape[2], *shape[:2]) != shape
    return np.moveaxis(value, -3, -1) if is_moved else value


def _narrow(values: Array, dtype: str) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        narrow = values.astype(dtype)
    return narrow if (narrow == values).all() else values.copy()


def _check(leaf: Tree, value: Array, shape: tuple[int, ...]) -> None:
    if value.shape != shape and not (
        math.prod(leaf["shape"]) == 1 and value.size == math.prod(shape)
    ):
        raise VoxError(
            f"{leaf['name']} has shape {value.shape}, but its space says {shape}. "
            "Make the observation match observation_space."
        )
    if value.dtype.kind not in "biuf":
        raise VoxError(f"{leaf['name']} holds no numbers. Make it match observation_space.")
    if value.dtype.kind == "f" and not np.isfinite(value).all():
        raise VoxError(
            f"{leaf['name']} holds NaN or infinity. "
            "Mend the environment, or replace such values in a wrapper."
        )


def _leaves(tree: Tree) -> Iterator[Tree]:
    if "parts" not in tree:
        yield tree
    for part in tree.get("parts", ()):
        yield from _leaves(part)


def _values(tree: Tree, observation: Any) -> Iterator[Any]:
    if tree["type"] == "oneof":
        chosen, value = observation
        yield chosen
        for index, part in enumerate(tree["parts"][1:]):
            blanks = (np.zeros(leaf["shape"]) for leaf in _leaves(part) if "shape" in leaf)
            yield from _values(part, value) if index == chosen else blanks
    elif "parts" in tree:
        for index, part in enumerate(tree["parts"]):
            if part["type"] != "text":
                yield from _values(
                    part, observation[tree["keys"][index] if "keys" in tree else index]
                )
    elif tree["type"] != "text":
        yield observation


def _rebuild(tree: Tree, arrays: Iterator[Array], count: int) -> Any:
    if tree["type"] == "text":
        return ("",) * count
    if "parts" not in tree:
        return next(arrays)
    parts = [_rebuild(part, arrays, count) for part in tree["parts"]]
    if tree["type"] == "oneof":
        return tuple(
            (i, _row(parts[1 + i], row, tree["parts"][1 + i])) for row, i in enumerate(parts[0])
        )
    return dict(zip(tree["keys"], parts, strict=True)) if "keys" in tree else tuple(parts)


def _row(batch: Any, row: int, tree: Tree) -> Any:
    if tree["type"] == "dict":
        pairs = zip(tree["keys"], tree["parts"], strict=True)
        return {key: _row(batch[key], row, part) for key, part in pairs}
    if tree["type"] == "tuple":
        return tuple(_row(batch[i], row, part) for i, part in enumerate(tree["parts"]))
    return batch[row]
