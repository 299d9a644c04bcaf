"""Holding one uniform action for a while, as in εz-greedy (Dabney et al., 2021).

An actor's noise is too small to turn it round. Without holds it keeps to the way that it knows,
such as along a wall, and its critic never sees what the other directions do.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from vox_lib.data.arrays import Array, Observations, Rng
from vox_lib.envs.actions import Actions

_SHARE = 1 / 2  # Of the steered episodes. The others show what the actor does undisturbed.
_HOLDS_IN_HORIZON = 8  # So a hold gets well away, and leaves most of its episode to the actor.


@dataclass(frozen=True, eq=False)
class Holds:
    """At most one in each episode. It begins where the roll-in ends, or else at any layer."""

    space: Actions
    actions: Array
    starts: Array
    lengths: Array  # 0 for an episode with none.

    @classmethod
    def drawn(cls, space: Actions, is_steered: Array, horizon: int, rng: Rng) -> Self | None:
        """None if the horizon has no room for one."""
        count, length = len(is_steered), horizon // _HOLDS_IN_HORIZON
        if not length:
            return None
        lengths = (is_steered & (rng.random(count) < _SHARE)) * length
        return cls(space, space.drawn(count, None, rng), rng.integers(horizon, size=count), lengths)

    def are_on(self, observations: Observations, layers: Array, roll_ins: Array) -> Array:
        """A masked action is not held."""
        since = layers - np.where(roll_ins > 0, roll_ins, self.starts)
        are_on = (since > 0) & (since <= self.lengths)
        if observations.allowed is not None:
            are_on &= self.space.allows(self.actions, observations.allowed)
        return np.asarray(are_on)
