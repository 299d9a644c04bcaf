"""The verdict's own table of all steps, in which it asks what the policy's choices cost."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from vox_lib.data.arrays import Array, joint_labels
from vox_lib.verdict.steps import RewardedSteps


@dataclass(frozen=True, eq=False)
class EmpiricalMDP:
    """It serves every model, since it needs only a state for each step of `seen.rows`."""

    seen: RewardedSteps
    before: Array
    after: Array

    @classmethod
    def of(cls, seen: RewardedSteps, *details: Array) -> Self:
        """A state is a cell with any `details`, which have one label for each visit.

        Where the layer matters, each has states of its own.
        """
        if seen.reward_tests.share_of_time or seen.arrival_tests.share_of_time:
            details += (seen.experience.visit_layers,)
        states, departures = joint_labels(seen.cells, *details), seen.departures
        return cls(seen, states[departures], states[departures + 1])

    @cached_property
    def pairs(self) -> Array:
        return joint_labels(self.before, self.seen.steps.actions)

    @cached_property
    def rewards(self) -> Array:
        return self.seen.reward_tests.targets

    @cached_property
    def means(self) -> Array:
        """Each pair's reward."""
        return np.asarray(np.bincount(self.pairs, self.rewards) / np.bincount(self.pairs))

    def best_return(self, bonus: Array | float = 0.0) -> float:
        """If each pair paid its `bonus` more."""
        [(_, values, _)] = deque(self._backward(bonus), maxlen=1)
        return float(values[self.before[self.seen.steps.layers == 1]].mean())

    def regret(self, own: Array) -> float:
        """How much more the best policy earns than the one that took the steps marked `own`.

        That is the sum of V(x) - Q(x, a) over an episode, by the performance difference lemma. It
        is far less noisy than a difference of two returns.
        """
        layers = self.seen.steps.layers[own]
        states, pairs, total = self.before[own], self.pairs[own], 0.0
        for layer, values, action_values in self._backward():
            here = layers == layer
            total += np.sum(values[states[here]] - action_values[pairs[here]])
        return float(total / max(np.sum(layers == 1), 1))

    def best_actions(self, count: int) -> Array:
        """For `count` states, where no two layers share one. It is -1 where none was tried."""
        steps, actions = self.seen.steps, np.full(count, -1)
        for layer, values, action_values in self._backward():
            here = np.flatnonzero(steps.layers == layer)
            best = here[action_values[self.pairs[here]] == values[self.before[here]]]
            actions[self.before[best]] = steps.actions[best]
        return actions

    def _backward(self, bonus: Array | float = 0.0) -> Iterator[tuple[int, Array, Array]]:
        """Value iteration: each layer with its V and Q, from the last to the first.

        A state with no tried action earns the least at each step.
        """
        pairs, after, horizon = self.pairs, self.after, self.seen.horizon
        goes_on = ~self.seen.experience.ends[self.seen.rows]
        _, kinds, counts = np.unique(
            joint_labels(pairs, after, goes_on), return_index=True, return_counts=True
        )
        chances = counts * goes_on[kinds] / np.bincount(pairs)[pairs[kinds]]
        state_of_pair = self.before[np.unique(pairs, return_index=True)[1]]
        values = np.zeros(max(self.before.max(), after.max()) + 1)
        means, least = self.means + bonus, min(self.rewards.min(), 0)
        for layer in range(horizon, 0, -1):
            action_values = means + np.bincount(pairs[kinds], chances * values[after[kinds]])
            values = np.full(len(values), (horizon - layer + 1) * least)
            np.maximum.at(values, state_of_pair, action_values)
            yield layer, values, action_values
