"""Uniform actions with less waste: each is tried equally often among like observations."""

from dataclasses import dataclass

import numpy as np

from vox_lib.cells.clusters import natural_labels
from vox_lib.cells.scaling import Scaler
from vox_lib.data.arrays import Array, Observations, Rng, uniform_actions
from vox_lib.policies.protocol import Memory

# Share of distinct observations. Above it, equal ones make groups too small to balance within.
_MOSTLY_DISTINCT = 0.8


@dataclass(frozen=True, eq=False)
class BalancedPolicy:
    """At `layer`, takes the action that was tried least in each observation's group.

    Ties fall at random, so each action is still uniform given x, and x' still follows T(x, a).
    At other layers it is uniform. Its memory is the (x, a) so far, and outlasts the episodes.
    """

    layer: int
    action_count: int
    categorical: Array  # Which columns of an observation hold a category.
    tried: tuple[Observations, Array] | None = None  # Earlier (x, a), to balance against.

    def reset(self, count: int, memory: Memory = None) -> Memory:
        return self.tried if memory is None else memory

    def act(
        self, observations: Observations, layers: Array, memory: Memory, rng: Rng
    ) -> tuple[Array, Memory]:
        if layers[0] != self.layer:
            return uniform_actions(observations, self.action_count, rng), memory
        earlier, earlier_actions = memory or (observations[:0], np.zeros(0, dtype=int))
        seen = Observations.join([earlier, observations])
        earlier_groups, groups = np.split(self._groups(seen), [len(earlier)])
        group_count = max(earlier_groups.max(initial=0), groups.max()) + 1
        tries = rng.random((group_count, self.action_count))  # The fractions break ties.
        np.add.at(tries, (earlier_groups, earlier_actions), 1)
        actions, allowed = np.zeros(len(observations), dtype=int), observations.allowed
        for row, group in enumerate(groups):
            counts = tries[group]
            if allowed is not None:
                counts = np.where(allowed[row], counts, np.inf)
            actions[row] = counts.argmin()
            tries[group, actions[row]] += 1
        return actions, (seen, np.r_[earlier_actions, actions])

    def _groups(self, seen: Observations) -> Array:
        """A group for each observation: its equals if observations repeat, else its cluster."""
        first, labels = seen.distinct()
        if len(first) <= _MOSTLY_DISTINCT * len(seen):
            return labels
        scaled = Scaler.fit(seen.values, self.categorical)(seen.values)
        return np.asarray(2 * natural_labels(scaled) + seen.ended)  # Ended episodes stay apart.
