"""A policy that looks its action up in a table of all steps: a second opinion on a network."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from vox_lib.data.arrays import Array, Observations, Rng, digests, places_in, uniform_actions
from vox_lib.policies.protocol import BatchPolicy, Memory
from vox_lib.verdict.empirical_mdp import EmpiricalMDP
from vox_lib.verdict.steps import RewardedSteps

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # Large and odd, so that a product loses no bits.


def table_of_views(seen: RewardedSteps) -> tuple[EmpiricalMDP, Array]:
    """A state is all that the policy sees, and the layer. Also gives each state's name."""
    experience = seen.experience
    keys, layers = experience.keys[experience.visits], experience.visit_layers
    taken = np.zeros(len(keys), dtype=int)
    taken[experience.departures] = experience.actions
    pairs = _mixed(keys, taken)
    earlier = [np.roll(pairs, lag) * (layers > lag) for lag in range(1, seen.history + 1)]
    names, states = np.unique(_mixed(keys, layers, *earlier), return_inverse=True)
    return EmpiricalMDP(seen, states[seen.departures], states[seen.departures + 1]), names


@dataclass(frozen=True, eq=False)
class LookupPolicy:
    """Where the table has no step, or its action is masked, the action is uniform."""

    names: Array  # Of the states, in order.
    actions: Array  # One for each and for any other state, with -1 for none.
    history: int
    action_count: int

    def __len__(self) -> int:
        return 1

    def subset(self, places: Array, length: int | None = None) -> Self:
        return self

    def assign(self, members: Array) -> BatchPolicy:
        return self

    def reset(self, count: int, memory: Memory = None) -> Memory:
        """The earlier pairs, the newest first."""
        return (np.zeros(count, np.uint64),) * self.history

    def act(
        self, observations: Observations, layers: Array, memory: Memory, rng: Rng
    ) -> tuple[Array, Memory]:
        keys = digests(observations.values)
        best = self.actions[places_in(self.names, _mixed(keys, layers, *memory))]
        is_known = best >= 0
        if observations.allowed is not None:
            is_known &= observations.allowed[np.arange(len(best)), best]
        actions = np.where(is_known, best, uniform_actions(observations, self.action_count, rng))
        return actions, (_mixed(keys, actions), *memory)[: self.history]


def _mixed(keys: Array, *others: Array) -> Array:
    """One 64-bit name for each combination."""
    for numbers in others:
        keys = keys * _MIXER + numbers.astype(np.uint64)
    return keys
