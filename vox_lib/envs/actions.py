"""Discrete action spaces in all their forms, numbered 0 ... A-1."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from gymnasium import spaces

from vox_lib.arrays import Array
from vox_lib.errors import VoxError
from vox_lib.settings.schema import MAX_ACTIONS


@dataclass(frozen=True)
class Actions:
    """Every combination of the space's entries, the last entry counting fastest."""

    sizes: list[int]
    starts: list[int]
    shape: list[int]
    dtype: str

    @classmethod
    def of(cls, space: spaces.Space[Any]) -> Self:
        sizes: Any
        starts: Any
        if isinstance(space, spaces.Discrete):
            sizes, starts = space.n, space.start
        elif isinstance(space, spaces.MultiDiscrete):
            sizes, starts = space.nvec, space.start
        elif isinstance(space, spaces.MultiBinary):
            sizes, starts = np.full(space.shape, 2), np.zeros(space.shape, dtype=int)
        else:
            kind = "continuous" if isinstance(space, spaces.Box) else "not one that VoX can number"
            raise VoxError(
                f"The action space is {kind}: {space}. VoX needs discrete actions (Discrete, "
                "MultiDiscrete or MultiBinary). Add a wrapper to env.wrappers that maps a few "
                "choices to actions, such as gymnasium.wrappers:DiscretizeAction."
            )
        actions = cls(
            np.ravel(sizes).tolist(),
            np.ravel(starts).tolist(),
            [*np.shape(sizes)],
            str(space.dtype),
        )
        if actions.count > MAX_ACTIONS:
            raise VoxError(
                f"The action space has {actions.count:,} actions, and the limit is "
                f"{MAX_ACTIONS:,}. Offer fewer through a wrapper in env.wrappers."
            )
        return actions

    @property
    def count(self) -> int:
        return math.prod(self.sizes)

    @cached_property
    def _table(self) -> Array:
        entries = np.column_stack(np.unravel_index(np.arange(self.count), self.sizes))
        table: Array = (entries + self.starts).astype(self.dtype).reshape(self.count, *self.shape)
        return table

    def batch(self, numbers: Array) -> Array:
        """The actions as a vector environment takes them."""
        actions: Array = self._table[numbers]
        return actions

    def single(self, number: int) -> Any:
        """The action as one environment's `step` takes it."""
        return self._table[number].copy() if self.shape else int(self._table[number])
