"""Whole episodes, in which each distinct observation is kept once and named by its digest."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Self

import numpy as np

from vox_lib.data.arrays import (
    Array,
    Observations,
    Transitions,
    digests,
    first_seen,
    hashed,
    joined_masks,
    places_in,
    renumber,
)
from vox_lib.data.frames import Frames, Image, compact

_NUMBERS_AT_ONCE = 10_000_000


class Ending(IntEnum):
    STOPPED = 0  # By VoX: the episode could have gone on.
    TERMINATED = 1
    TRUNCATED = 2
    FAILED = 3  # The environment raised. Files have this only for a step past the horizon.


@dataclass(frozen=True, eq=False)
class Block:
    """Packed observations with their digests. Those in a file are read when first needed."""

    keys: Array
    source: Array | Frames | Callable[[], Array | Frames]

    @cached_property
    def values(self) -> Array | Frames:
        return self.source() if callable(self.source) else self.source


@dataclass(frozen=True, eq=False)
class Experience:
    """E episodes of N steps in all, over S observations. No reward is here for a learner."""

    keys: Array  # (S,) A later `join` keeps these places.
    blocks: tuple[Block, ...]
    lengths: Array  # (E,)
    visits: Array  # (N + E,) Each episode's observations in turn, as places in `keys`.
    actions: Array  # (N,) Or (N, entries), where the actions are not listed.
    endings: Array  # (E,)
    allowed: Array | None = None  # (N + E, A) The mask at each visit, if there are any.
    # (F, 2) For each listed action that raised: its observation's digest, and its number. Its
    # episode may have been dropped.
    failures: Array = field(default_factory=lambda: np.zeros((0, 2), "<u8"))

    def __len__(self) -> int:
        return len(self.actions)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        every = np.concatenate([part.keys for part in parts])
        first, places = first_seen(every)
        offsets = np.cumsum([0, *(len(part.keys) for part in parts)])
        return cls(
            every[first],
            tuple(block for part in parts for block in part.blocks),
            np.concatenate([part.lengths for part in parts]),
            np.concatenate([places[o + p.visits] for o, p in zip(offsets, parts, strict=False)]),
            np.concatenate([part.actions for part in parts]),
            np.concatenate([part.endings for part in parts]),
            joined_masks([(part.allowed, len(part.visits)) for part in parts]),
            np.concatenate([part.failures for part in parts]),
        )

    def beside(self, known: Array) -> Self:
        """The same episodes, holding only the observations whose digests are not `known`."""
        if isinstance(self.blocks[0].values, Frames):  # A few frames twice cost less than stacks.
            return self
        keys = self.keys[~np.isin(self.keys, known)]
        return replace(self, blocks=(Block(keys, self._take(keys)),))

    def compacted(self, images: Sequence[Image]) -> Self:
        """The same episodes, with each frame of these images kept once."""
        if not images:
            return self
        return replace(self, blocks=(Block(self.keys, compact(self.values(), images)),))

    def mapped(self, change: Callable[[Array], Array]) -> Self:
        """The same episodes, seen through a function of packed observations."""
        values = change(self.values())
        first, places = first_seen(keys := digests(values))
        block = Block(keys[first], values[first])
        return replace(self, keys=block.keys, blocks=(block,), visits=places[self.visits])

    @cached_property
    def action_labels(self) -> Array:
        """(N,) The same number for the same action, listed or not."""
        if self.actions.ndim == 1:
            return self.actions
        return renumber(hashed(list((self.actions + 0.0).astype(float).view(np.uint64).T)))

    @cached_property
    def episodes(self) -> Array:
        """(N,) The episode of each step."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @cached_property
    def layers(self) -> Array:
        return np.asarray(np.arange(len(self)) - self.first_steps[self.episodes] + 1)

    @cached_property
    def first_steps(self) -> Array:
        return np.asarray(np.cumsum(self.lengths) - self.lengths)

    @cached_property
    def departures(self) -> Array:
        """(N,) The place in `visits` of each step's x. That of x' is the next."""
        return np.asarray(np.arange(len(self)) + self.episodes)

    @cached_property
    def before(self) -> Array:
        """(N,) x, as a place in `keys`."""
        return np.asarray(self.visits[self.departures])

    @cached_property
    def after(self) -> Array:
        return np.asarray(self.visits[self.departures + 1])

    @cached_property
    def ends(self) -> Array:
        """(N,) Whether the environment ended the episode at this step."""
        over = np.isin(self.endings, (Ending.TERMINATED, Ending.TRUNCATED))
        return np.asarray((self.layers == self.lengths[self.episodes]) & over[self.episodes])

    @cached_property
    def terminated(self) -> Array:
        """(N,) The same, where a time limit is no such end."""
        return np.asarray(self.ends & (self.endings == Ending.TERMINATED)[self.episodes])

    @cached_property
    def first_visits(self) -> Array:
        """(E,) The place in `visits` of each episode's start."""
        return np.asarray(self.first_steps + np.arange(len(self.lengths)))

    @cached_property
    def visit_layers(self) -> Array:
        """(N + E,)"""
        starts = np.repeat(self.first_visits, self.lengths + 1)
        return np.asarray(np.arange(len(self.visits)) - starts + 1)

    def ends_before(self, horizon: int) -> bool:
        """Whether the environment has ended an episode with steps of the horizon still left."""
        return bool(self.ends[self.layers < horizon].any())

    def steps_of(self, episode: int) -> slice:
        return slice(first := self.first_steps[episode], first + self.lengths[episode])

    def visits_of(self, episode: int) -> slice:
        return slice(first := self.first_visits[episode], first + self.lengths[episode] + 1)

    def values(self, places: Array | slice = slice(None)) -> Array:
        return self._take(self.keys[places])

    def columns(self, columns: slice | Array) -> Array:
        """Those of every distinct observation, whose whole rows may not fit in memory."""
        at_once = max(_NUMBERS_AT_ONCE // self.blocks[0].values.shape[1], 1)
        starts = range(0, max(len(self.keys), 1), at_once)
        return np.concatenate(
            [self.values(slice(i, i + at_once))[:, columns].copy() for i in starts]
        )

    def rows(self, steps: Array) -> Transitions:
        visits = self.departures[steps]
        before = self._seen(visits, np.zeros(len(steps), dtype=bool))
        return Transitions(before, self.actions[steps], self._seen(visits + 1, self.ends[steps]))

    def _seen(self, visits: Array, ended: Array) -> Observations:
        allowed = None if self.allowed is None else self.allowed[visits]
        return Observations(self.values(self.visits[visits]), ended, allowed)

    @cached_property
    def _index(self) -> tuple[Array, Array, Array]:
        """Every stored digest in order, with its block and its row there."""
        keys = np.concatenate([block.keys for block in self.blocks])
        sizes = np.array([len(block.keys) for block in self.blocks])
        order = np.argsort(keys, kind="stable")
        owners = np.repeat(np.arange(len(sizes)), sizes)[order]
        return keys[order], owners, order - (np.cumsum(sizes) - sizes)[owners]

    def _take(self, keys: Array) -> Array:
        stored, owners, rows = self._index
        places = places_in(stored, keys)
        owners, rows = owners[places], rows[places]
        like = self.blocks[owners[0] if len(keys) else -1].values
        values = np.empty((len(keys), like.shape[1]), like.dtype)
        for owner in np.flatnonzero(np.bincount(owners)):
            own = np.flatnonzero(owners == owner)
            values[own] = self.blocks[owner].values[rows[own]]
        return values


@dataclass(frozen=True, eq=False)
class Recording:
    """Episodes as they are stored: what learners may see, and what planning and replays need."""

    experience: Experience
    rewards: Array  # (N,)
    seeds: Array  # (E,) What `reset` was given, or -1 where a vector form played.

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(
            Experience.join([part.experience for part in parts]),
            np.concatenate([part.rewards for part in parts]),
            np.concatenate([part.seeds for part in parts]),
        )

    def only(self, kept: Array) -> Self:
        """The episodes that `kept` marks."""
        old = self.experience
        steps, visits = kept[old.episodes], np.repeat(kept, old.lengths + 1)
        first, places = first_seen(old.visits[visits])
        keys = old.keys[old.visits[visits][first]]
        experience = Experience(
            keys,
            (Block(keys, old._take(keys)),),
            old.lengths[kept],
            places,
            old.actions[steps],
            old.endings[kept],
            None if old.allowed is None else old.allowed[visits],
            old.failures,
        )
        return type(self)(experience, self.rewards[steps], self.seeds[kept])

    @classmethod
    def empty(cls, size: int, dtype: str, actions: Array) -> Self:
        """`actions` is a batch of none."""
        keys, none = np.zeros(0, "<u8"), np.zeros(0, dtype=int)
        block = Block(keys, np.zeros((0, size), dtype))
        return cls(Experience(keys, (block,), none, none, actions, none), np.zeros(0), none)
