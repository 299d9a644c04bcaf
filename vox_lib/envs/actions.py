"""Action spaces in all their forms.

A space that can be listed has its actions numbered 0 ... A-1, and a batch of them is (n,). In any
other, an action is the row of its entries' values, and a batch is (n, entries).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces

from vox_lib.data.arrays import Array, Observations, Rng, uniform_actions
from vox_lib.errors import VoxError
from vox_lib.settings.schema import MAX_ACTIONS

_NO_BOUND = 1e9  # A bound this far out only says that there is none, as float32's largest does.
NARROWED_REACH = 100.0  # How far such a number is played from 0, or from its other bound.


class Entries(NamedTuple):
    """One value for each entry of an action, in the order of the space."""

    low: Array
    high: Array
    is_choice: Array  # Its values have no order, as a Discrete's. The others are a Box's numbers.
    is_whole: Array


@dataclass(frozen=True)
class Actions:
    """Numbered actions are every combination of the entries, the last entry counting fastest."""

    sizes: list[int]  # Of each entry that has a list of values.
    starts: list[int] = field(default_factory=list)
    shape: list[int] = field(default_factory=list)
    dtype: str = ""
    bins: list[list[float]] = field(default_factory=list)  # Of a binned Box: each entry's values.
    parts: Sequence["Actions"] = field(default_factory=list)  # Of a Tuple or a Dict,
    keys: list[Any] | None = None  # which has these keys.
    bounds: list[list[float]] = field(default_factory=list)  # Of any other Box: [low, high] each.

    @classmethod
    def of(cls, space: spaces.Space[Any], bins: int | None) -> Self:
        """With no `bins`, a Box is played as it is, and the actions need no list."""
        actions = cls._of(space, bins)
        if bins is None and (values := sum(actions.sizes)) > MAX_ACTIONS:
            raise VoxError(
                f"The action space has {values:,} actions to choose among, and the limit is "
                f"{MAX_ACTIONS:,}. Offer fewer through a wrapper in env.wrappers."
            )
        if bins is not None and actions.count > MAX_ACTIONS:
            remedy = "Lower env.action_bins, or offer" if actions.is_binned else "Offer"
            count = f"{actions.count:,}" if actions.count < 10**15 else "over 10^15"
            raise VoxError(
                f"The action space has {count} actions, and the limit is {MAX_ACTIONS:,}. {remedy} "
                "fewer through a wrapper in env.wrappers. The network needs no list of them, under "
                "env.action_bins=auto and features.model=network."
            )
        return actions

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        nested: dict[str, Any] = {"parts": [cls.from_dict(part) for part in data.get("parts", ())]}
        return cls(**data | nested)

    @classmethod
    def _of(cls, space: spaces.Space[Any], bins: int | None) -> Self:
        sizes: Any
        starts: Any
        if isinstance(space, spaces.Dict | spaces.Tuple):
            keys = list(space.spaces) if isinstance(space, spaces.Dict) else None
            parts = [cls._of(space[key], bins) for key in keys or range(len(space))]  # type: ignore[index]
            return cls([size for part in parts for size in part.sizes], parts=parts, keys=keys)
        if isinstance(space, spaces.Box):
            shape, dtype = [*map(int, space.shape)], str(space.dtype)
            if not space.is_bounded():
                raise VoxError(
                    f"The action space holds {space}, which has no finite bounds to play between. "
                    "Give it bounds, or add a wrapper to env.wrappers that does."
                )
            if bins is None:
                return cls([], [], shape, dtype, bounds=_played_bounds(space))
            values = _binned(space, bins)
            return cls([*map(len, values)], [], shape, dtype, values)
        if isinstance(space, spaces.Discrete):
            sizes, starts = space.n, space.start
        elif isinstance(space, spaces.MultiDiscrete):
            sizes, starts = space.nvec, space.start
        elif isinstance(space, spaces.MultiBinary):
            sizes, starts = np.full(space.shape, 2), np.zeros(space.shape, dtype=int)
        else:
            raise VoxError(
                f"The action space holds {space}, which VoX cannot play. It takes Discrete, "
                "MultiDiscrete, MultiBinary, a bounded Box, and a Dict or Tuple of them. Add a "
                "gymnasium.ActionWrapper to env.wrappers that maps a few choices to actions."
            )
        flat = np.ravel(sizes).tolist(), np.ravel(starts).tolist()
        return cls(*flat, [*np.shape(sizes)], str(space.dtype))

    @cached_property
    def count(self) -> int:
        """A, if they are listed."""
        return math.prod(self.sizes)

    @cached_property
    def are_listed(self) -> bool:
        return self.count <= MAX_ACTIONS and not any(leaf.bounds for leaf in self._leaves())

    @property
    def is_binned(self) -> bool:
        return any(leaf.bins for leaf in self._leaves())

    @property
    def mask_size(self) -> int:
        """A mask has a flag for each listed action, or else for each value of each choice."""
        return self.count if self.are_listed else sum(self.sizes)

    @cached_property
    def entries(self) -> Entries:
        rows: list[tuple[float, float, bool, bool]] = []
        for leaf in self._leaves():
            is_whole = np.dtype(leaf.dtype).kind != "f"
            rows += [
                (values[0], values[-1], False, is_whole) for values in leaf.bins or leaf.bounds
            ]
            choices = zip(leaf.starts, leaf.sizes, strict=False)
            rows += [(start, start + size - 1, True, True) for start, size in choices]
        low, high, is_choice, is_whole = np.array(rows, dtype=float).reshape(-1, 4).T
        return Entries(low, high, is_choice > 0, is_whole > 0)

    @cached_property
    def combinations(self) -> Array:
        """(A, entries) Which of its values each entry has."""
        return np.indices(self.sizes).reshape(len(self.sizes), self.count).T

    @cached_property
    def choices(self) -> list[slice]:
        """Where each entry's values lie, among the values of all that have a list."""
        stops = np.cumsum(self.sizes).tolist()
        return [slice(stop - size, stop) for stop, size in zip(stops, self.sizes, strict=True)]

    def none(self) -> Array:
        """A batch of no actions."""
        if self.are_listed:
            return np.zeros(0, dtype=int)
        return self.playable(np.zeros((0, len(self.entries.low))))

    def uniform(self, observations: Observations, rng: Rng) -> Array:
        """One of the allowed actions for each row."""
        if self.are_listed:
            return uniform_actions(observations, self.count, rng)
        return self.drawn(len(observations), observations.allowed, rng)

    def drawn(self, count: int, allowed: Array | None, rng: Rng) -> Array:
        """Uniform rows. `allowed` has a mask for each."""
        low, high, is_choice, is_whole = self.entries
        rows = rng.uniform(low - is_whole / 2, high + is_whole / 2, (count, len(low)))
        if allowed is not None:
            rows[:, is_choice] = self.best_choices((1 + rng.random(allowed.shape)) * allowed)
        return self.playable(rows)

    def best_choices(self, scores: Array) -> Array:
        """(n, choices) The value of each choice that scores the most, from (n, `mask_size`)."""
        places = [scores[:, values].argmax(axis=1) for values in self.choices]
        firsts = self.entries.low[self.entries.is_choice]
        return np.asarray(firsts + np.reshape(places, (len(firsts), len(scores))).T)

    def allows(self, actions: Array, allowed: Array) -> Array:
        """Whether each row's mask allows its action."""
        if self.are_listed:
            return np.asarray(allowed[np.arange(len(actions)), actions])
        return np.asarray(np.take_along_axis(allowed, self.flags_of(actions), axis=1).all(axis=1))

    def flags_of(self, rows: Array) -> Array:
        """(n, choices) Where each chosen value stands in a mask."""
        low, _, is_choice, _ = self.entries
        firsts = np.array([values.start for values in self.choices], dtype=int)
        return np.asarray((rows - low)[:, is_choice].astype(int) + firsts)

    def playable(self, rows: Array) -> Array:
        """The nearest rows that lie in the space."""
        low, high, _, is_whole = self.entries
        return np.clip(np.where(is_whole, rows.round(), rows), low, high).astype(self._row_dtype)

    def rows(self, actions: Array) -> Array:
        """(n, entries) The values of each action, numbered or not."""
        return np.asarray(self._table[actions]) if self.are_listed else actions

    def batch(self, actions: Array) -> Any:
        """The actions as a vector environment takes them."""
        return self._unpacked(self.rows(actions), is_single=False)

    def single(self, action: Any) -> Any:
        """The action as one environment's `step` takes it."""
        return self._unpacked(self.rows(action), is_single=True)

    def plain(self, action: Any) -> Any:
        """The same, with a list for each array."""
        return _listed(self.single(action))

    @cached_property
    def _row_dtype(self) -> np.dtype[Any]:
        """Single precision, unless a Box has more."""
        return np.result_type("f4", *(leaf.dtype for leaf in self._leaves() if leaf.bounds))

    @cached_property
    def _table(self) -> Array:
        lists = [
            np.array(values)
            for leaf in self._leaves()
            for values in leaf.bins or map(range, leaf.starts, np.add(leaf.starts, leaf.sizes))
        ]
        columns = [
            values[places] for values, places in zip(lists, self.combinations.T, strict=True)
        ]
        return np.reshape(columns, (len(lists), self.count)).T

    def _leaves(self) -> Iterator["Actions"]:
        if self.dtype:
            yield self
        for part in self.parts:
            yield from part._leaves()

    def _unpacked(self, rows: Array, is_single: bool) -> Any:
        if self.dtype:
            if is_single and self.starts and not self.shape:
                return int(rows[0])
            return rows.astype(self.dtype).reshape((*rows.shape[:-1], *self.shape))
        stops = np.cumsum([len(part.entries.low) for part in self.parts])
        pieces = zip(self.parts, np.split(rows, stops, axis=-1), strict=False)
        parts = [part._unpacked(piece, is_single) for part, piece in pieces]
        return tuple(parts) if self.keys is None else dict(zip(self.keys, parts, strict=True))


def _listed(action: Any) -> Any:
    if isinstance(action, dict):
        return {key: _listed(part) for key, part in action.items()}
    if isinstance(action, tuple):
        return tuple(map(_listed, action))
    return action.tolist() if isinstance(action, np.ndarray) else action


def is_narrowed(space: spaces.Space[Any]) -> bool:
    if isinstance(space, spaces.Dict | spaces.Tuple):
        parts = space.values() if isinstance(space, spaces.Dict) else space
        return any(map(is_narrowed, parts))
    return isinstance(space, spaces.Box) and _played_bounds(space) != _bounds(space).tolist()


def _bounds(box: spaces.Box) -> Array:
    return np.column_stack([box.low.ravel(), box.high.ravel()]).astype(float)


def _played_bounds(box: spaces.Box) -> list[list[float]]:
    low, high = _bounds(box).T
    has_low, has_high = low > -_NO_BOUND, high < _NO_BOUND
    lowest = np.where(has_low, low, np.where(has_high, np.minimum(high, 0), 0) - NARROWED_REACH)
    highest = np.where(has_high, high, np.where(has_low, np.maximum(low, 0), 0) + NARROWED_REACH)
    found: list[list[float]] = np.c_[lowest, highest].astype(box.dtype).astype(float).tolist()
    return found


def _binned(box: spaces.Box, bins: int) -> list[list[float]]:
    low, high = _bounds(box).T
    points = np.linspace(low, high, bins).T
    points = points if box.dtype and box.dtype.kind == "f" else points.round()
    return [np.unique(row.astype(box.dtype)).tolist() for row in points]
