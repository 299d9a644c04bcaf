"""The environment's own reward, as the stored steps show it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vox_lib.arrays import Array, renumber
from vox_lib.experience import Recording
from vox_lib.models.rewards import finite

# Of the F statistic, before a reward is taken to change with time. A false alarm makes the plan
# pessimistic at every layer, so the bar is high.
_DEVIATIONS = 5.0


@dataclass(frozen=True, eq=False)
class RewardModel:
    """What each kind of step pays at each layer. Rewards may depend on time where dynamics do not.

    A kind is a number that like steps share, and the three arrays have one entry per step.
    """

    kinds: Array
    layers: Array
    rewards: Array

    def at(self, layer: int) -> Array:
        """Per kind: its mean less a standard error, so that a lucky few samples lure no plan.

        If time matters it is this layer's mean, else the least of any.
        """
        if not self.vary:
            return np.asarray(self._pooled - self._errors)
        kinds, layers, means, _ = self._groups
        paid = self._least.copy()
        paid[kinds[layers == layer]] = means[layers == layer]
        return paid

    @cached_property
    def vary(self) -> bool:
        """An analysis of variance between the layers, over the kinds whose reward ever differed."""
        kinds, _, means, groups = self._groups
        scale = np.abs(self.rewards).max(initial=0.0)
        varied = (
            np.bincount(self.kinds, abs(self.rewards - self._pooled[self.kinds])) > 1e-9 * scale
        )
        steps, rows = varied[self.kinds], varied[kinds].sum()
        between, within = rows - varied.sum(), steps.sum() - rows
        if not between or not within:
            return False
        apart = np.sum((means[groups] - self._pooled[self.kinds])[steps] ** 2) / between
        noise = np.sum((self.rewards - means[groups])[steps] ** 2) / within
        return bool(apart > noise * (1 + _DEVIATIONS * np.sqrt(2 / between + 2 / within)))

    @cached_property
    def _pooled(self) -> Array:
        return np.asarray(np.bincount(self.kinds, self.rewards) / np.bincount(self.kinds))

    @cached_property
    def _errors(self) -> Array:
        counts = np.bincount(self.kinds)
        squares = np.bincount(self.kinds, (self.rewards - self._pooled[self.kinds]) ** 2)
        return np.asarray(np.sqrt(squares / np.maximum(counts * (counts - 1), 1)))

    @cached_property
    def _groups(self) -> tuple[Array, Array, Array, Array]:
        """The kind, layer and mean of each (kind, layer), and each step's place among those."""
        groups = renumber(self.kinds * (self.layers.max() + 1) + self.layers)
        first = np.unique(groups, return_index=True)[1]
        means = np.bincount(groups, self.rewards) / np.bincount(groups)
        return self.kinds[first], self.layers[first], means, groups

    @cached_property
    def _least(self) -> Array:
        kinds, _, means, _ = self._groups
        least = np.full(len(self._pooled), np.inf)
        np.minimum.at(least, kinds, means)
        return least


def environment_rewards(recording: Recording, kinds: Array, horizon: int) -> RewardModel:
    """Past the horizon a reward need not be a number. There it counts as the least."""
    layers, rewards = recording.experience.layers, recording.rewards
    if len(broken := layers[~np.isfinite(rewards) & (layers <= horizon)]):
        finite(rewards, int(broken.min()))
    known = np.isfinite(rewards)
    return RewardModel(kinds, layers, np.where(known, rewards, rewards[known].min()))
