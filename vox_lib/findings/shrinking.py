"""Shortening a list of actions for as long as it still shows the same thing.

This is delta debugging (Zeller and Hildebrandt, 2002), with changes that suit a simulator.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from vox_lib.data.arrays import Array, Rng, digests
from vox_lib.envs.actions import Actions
from vox_lib.rollouts.replayer import Trace

_PATIENCE = 20  # Random changes in a row that do not shorten it, for each action that it has.


@dataclass
class Shrinking:
    best: Trace
    replay: Callable[[Array], Trace]  # It stops as soon as the thing shows.
    space: Actions
    rng: Rng
    _tried: set[bytes] = field(default_factory=set)

    def tries(self) -> Iterator[None]:
        """Yields before each, so that the caller may stop when its steps run out."""
        for actions in self._candidates():
            if (name := actions.tobytes()) not in self._tried:
                self._tried.add(name)
                yield
                trace = self.replay(actions)
                # One that is no shorter is taken too, as a shorter one may lie beyond it.
                self.best = trace if trace.is_shown else self.best

    @property
    def _actions(self) -> Array:
        return self.best.actions

    def _candidates(self) -> Iterator[Array]:
        """None is longer than the best so far."""
        yield from self._without_loops()
        size = len(self._actions)
        while size:
            yield from self._by_blocks(size)
            size //= 2
        waited = 0
        while waited < _PATIENCE * (length := len(self._actions)):
            yield self._changed_at_random()
            waited = 0 if len(self._actions) < length else waited + 1

    def _without_loops(self) -> Iterator[Array]:
        """Less the steps between two visits to one observation."""
        start = 0
        while start < len(actions := self._actions):
            keys = digests(np.array([outcome.values for outcome in self.best.outcomes[:-1]]))
            yield np.r_[actions[:start], actions[np.flatnonzero(keys == keys[start])[-1] :]]
            start += 1

    def _by_blocks(self, size: int) -> Iterator[Array]:
        start = 0
        while start < (length := len(self._actions)):
            for change in self._changes:
                yield self._with(change, start, start + size)
                if len(self._actions) < length:
                    break
            else:
                start += size

    def _changed_at_random(self) -> Array:
        """One block or two, of any size but mostly small. Two may make up for each other."""
        actions, changes = self._actions, [*self._changes, self._held, self._forced]
        for _ in range(self.rng.integers(1, 3)):
            start = int(self.rng.random() * len(actions))
            stop = start + int(len(actions) ** self.rng.random() ** 2)
            change = changes[self.rng.integers(len(changes))]
            actions = self._with(change, start, stop, actions) if len(actions) else actions
        return actions

    @property
    def _changes(self) -> list[Callable[[Array], Array]]:
        return [_deleted] if self.space.are_listed else [_deleted, self._hurried]

    def _with(
        self, change: Callable[[Array], Array], start: int, stop: int, actions: Array | None = None
    ) -> Array:
        actions = self._actions if actions is None else actions
        return np.concatenate([actions[:start], change(actions[start:stop]), actions[stop:]])

    def _hurried(self, block: Array) -> Array:
        """As few equal actions as have the same sum. Any choice is the last action's."""
        low, high, is_choice, _ = self.space.entries
        total = block.sum(axis=0)
        most = np.where(total > 0, high, low)
        needed = np.divide(total, most, out=np.zeros(len(most)), where=(most != 0) & ~is_choice)
        count = int(np.clip(np.ceil(needed.max() - 1e-6), 1, len(block)))
        return np.tile(
            self.space.playable(np.where(is_choice, block[-1], total / count)), (count, 1)
        )

    def _held(self, block: Array) -> Array:
        """One of the episode's actions throughout."""
        return np.repeat(self.rng.choice(self._actions, 1), len(block), axis=0)

    def _forced(self, block: Array) -> Array:
        """Each number of a Box nearer to a bound, where the quickest way has it (bang-bang)."""
        if self.space.are_listed:
            return self.rng.integers(self.space.count, size=1).repeat(len(block))
        low, high, is_choice, _ = self.space.entries
        pushed = block + self.rng.normal(size=len(low)) * self.rng.random() * (high - low)
        return self.space.playable(np.where(is_choice, block, pushed))


def _deleted(block: Array) -> Array:
    return block[:0]
