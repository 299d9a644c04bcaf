"""Random actions that persist. A physical system averages independent ones away, and stays put."""

import numpy as np

from vox_lib.data.arrays import Array, Observations, Rng
from vox_lib.envs.actions import Actions
from vox_lib.models.network.action_codes import RowCodes


class Noise:
    """For episodes in lockstep. Each has a `persistence`: the steps over which it is correlated."""

    def __init__(self, actions: Actions, count: int) -> None:
        self._actions, self.persistence = actions, np.ones(count)
        self._last: Array | None = None

    def listed(self, observations: Observations, rng: Rng) -> Array:
        """A uniform action, which is held for a geometric time while its mask allows."""
        actions = self._actions.uniform(observations, rng)
        if self._last is not None:
            is_held = rng.random(len(actions)) > 1 / self.persistence
            if observations.allowed is not None:
                is_held &= self._actions.allows(self._last, observations.allowed)
            actions[is_held] = self._last[is_held]
        self._last = actions
        return actions.copy()

    def codes(self, rng: Rng) -> Array:
        """(n, c) Standard normal numbers, by an Ornstein-Uhlenbeck process."""
        fresh = rng.standard_normal((len(self.persistence), RowCodes(self._actions).size))
        if self._last is not None:
            kept = 1 - 1 / self.persistence[:, None]
            fresh = kept * self._last + np.sqrt(1 - kept**2) * fresh
        self._last = fresh
        return fresh.copy()
