"""Action spaces in all their forms, numbered 0 ... A-1. A Box gets a few values per number."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from gymnasium import spaces

from vox_lib.data.arrays import Array
from vox_lib.errors import VoxError
from vox_lib.settings.schema import MAX_ACTIONS


@dataclass(frozen=True)
class Actions:
    """Every combination of the space's entries, the last entry counting fastest."""

    sizes: list[int]
    starts: list[int] = field(default_factory=list)
    shape: list[int] = field(default_factory=list)
    dtype: str = ""
    bins: list[list[float]] = field(default_factory=list)  # Of a Box: each entry's values.
    parts: Sequence["Actions"] = field(default_factory=list)  # Of a Tuple or a Dict,
    keys: list[Any] | None = None  # which has these keys.

    @classmethod
    def of(cls, space: spaces.Space[Any], bins: int) -> Self:
        actions = cls._of(space, bins)
        if actions.count > MAX_ACTIONS:
            remedy = "Lower env.action_bins, or offer" if actions.is_binned else "Offer"
            count = f"{actions.count:,}" if actions.count < 10**15 else "over 10^15"
            raise VoxError(
                f"The action space has {count} actions, and the limit is "
                f"{MAX_ACTIONS:,}. {remedy} fewer through a wrapper in env.wrappers."
            )
        return actions

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        nested: dict[str, Any] = {"parts": [cls.from_dict(part) for part in data.get("parts", ())]}
        return cls(**data | nested)

    @classmethod
    def _of(cls, space: spaces.Space[Any], bins: int) -> Self:
        sizes: Any
        starts: Any
        if isinstance(space, spaces.Dict | spaces.Tuple):
            keys = list(space.spaces) if isinstance(space, spaces.Dict) else None
            parts = [cls._of(space[key], bins) for key in keys or range(len(space))]  # type: ignore[index]
            return cls([size for part in parts for size in part.sizes], parts=parts, keys=keys)
        if isinstance(space, spaces.Box):
            values = _binned(space, bins)
            return cls([*map(len, values)], [], [*map(int, space.shape)], str(space.dtype), values)
        if isinstance(space, spaces.Discrete):
            sizes, starts = space.n, space.start
        elif isinstance(space, spaces.MultiDiscrete):
            sizes, starts = space.nvec, space.start
        elif isinstance(space, spaces.MultiBinary):
            sizes, starts = np.full(space.shape, 2), np.zeros(space.shape, dtype=int)
        else:
            raise VoxError(
                f"The action space holds {space}, which VoX cannot number. It takes Discrete, "
                "MultiDiscrete, MultiBinary, a bounded Box, and a Dict or Tuple of them. Add a "
                "gymnasium.ActionWrapper to env.wrappers that maps a few choices to actions."
            )
        flat = np.ravel(sizes).tolist(), np.ravel(starts).tolist()
        return cls(*flat, [*np.shape(sizes)], str(space.dtype))

    @cached_property
    def count(self) -> int:
        return math.prod(self.sizes)

    @property
    def is_binned(self) -> bool:
        return bool(self.bins) or any(part.is_binned for part in self.parts)

    @cached_property
    def entries(self) -> Array:
        """(A, entries) Which of its values each entry has."""
        return np.column_stack(np.unravel_index(np.arange(self.count), self.sizes))

    def batch(self, numbers: Array) -> Any:
        """The actions as a vector environment takes them."""
        if self.parts:
            return self._joined([part.batch(n) for part, n in self._split(numbers)])
        return self._table[numbers]

    def single(self, number: int) -> Any:
        """The action as one environment's `step` takes it."""
        if self.parts:
            return self._joined([part.single(n) for part, n in self._split(number)])
        return (
            np.array(self._table[number]) if self.shape or self.bins else int(self._table[number])
        )

    @cached_property
    def _table(self) -> Array:
        if self.bins:
            columns = zip(self.bins, self.entries.T, strict=True)
            table = np.column_stack([np.array(values)[places] for values, places in columns])
        else:
            table = self.entries + self.starts
        return table.astype(self.dtype).reshape(self.count, *self.shape)

    def _split(self, numbers: Any) -> list[tuple["Actions", Any]]:
        places = np.unravel_index(numbers, [part.count for part in self.parts])
        return list(zip(self.parts, places, strict=True))

    def _joined(self, parts: list[Any]) -> Any:
        return tuple(parts) if self.keys is None else dict(zip(self.keys, parts, strict=True))


def _binned(box: spaces.Box, bins: int) -> list[list[float]]:
    if not box.is_bounded():
        raise VoxError(
            f"The action space holds {box}, which has no finite bounds to bin between. Give it "
            "bounds, or add a wrapper to env.wrappers that maps a few choices to actions."
        )
    points = np.linspace(box.low.ravel().astype(float), box.high.ravel().astype(float), bins).T
    points = points if box.dtype and box.dtype.kind == "f" else points.round()
    return [np.unique(row.astype(box.dtype)).tolist() for row in points]
