"""The environment's own reward, as the stored steps show it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vox_lib.data.arrays import Array, renumber
from vox_lib.data.experience import Recording
from vox_lib.models.rewards import stored_rewards

# Standard deviations by which the F statistic must exceed 1, before a reward is taken to change
# with time. A false alarm makes the plan pessimistic at every layer, so the bar is high.
_DEVIATIONS = 5.0
_ROUNDING = 1e-9  # Times the largest reward. Smaller differences are only the mean's rounding.


@dataclass(frozen=True, eq=False)
class RewardModel:
    """What each kind of step pays at each layer. Rewards may depend on time where dynamics do not.

    A kind is a number that like steps share, and the three arrays have one entry per step.
    """

    kinds: Array
    layers: Array
    rewards: Array

    def at(self, layer: int, wary: bool = True) -> Array:
        """Each kind's mean reward. If `wary`, less a standard error, so that luck lures no plan.

        If rewards depend on time, it is the mean at this layer instead. A kind that this layer
        never saw then gets its lowest mean at any layer.
        """
        if not self.vary:
            return np.asarray(self._pooled_means - wary * self._standard_errors)
        kinds, layers, means, _ = self._groups
        paid = self._lowest_means.copy()
        paid[kinds[layers == layer]] = means[layers == layer]
        return paid

    @cached_property
    def vary(self) -> bool:
        """An analysis of variance between the layers, over the kinds whose reward ever differed."""
        kinds, _, means, groups = self._groups
        scale = np.abs(self.rewards).max(initial=0.0)
        residuals = abs(self.rewards - self._pooled_means[self.kinds])
        varied = np.bincount(self.kinds, residuals) > _ROUNDING * scale
        steps, group_count = varied[self.kinds], varied[kinds].sum()
        df_between, df_within = group_count - varied.sum(), steps.sum() - group_count
        if not df_between or not df_within:
            return False
        between = np.sum((means[groups] - self._pooled_means[self.kinds])[steps] ** 2) / df_between
        within = np.sum((self.rewards - means[groups])[steps] ** 2) / df_within
        f_deviation = np.sqrt(2 / df_between + 2 / df_within)
        return bool(between > within * (1 + _DEVIATIONS * f_deviation))

    @cached_property
    def _pooled_means(self) -> Array:
        return np.asarray(np.bincount(self.kinds, self.rewards) / np.bincount(self.kinds))

    @cached_property
    def _standard_errors(self) -> Array:
        counts = np.bincount(self.kinds)
        squares = np.bincount(self.kinds, (self.rewards - self._pooled_means[self.kinds]) ** 2)
        return np.asarray(np.sqrt(squares / np.maximum(counts * (counts - 1), 1)))

    @cached_property
    def _groups(self) -> tuple[Array, Array, Array, Array]:
        """The kind, layer and mean of each (kind, layer), and each step's place among those."""
        groups = renumber(self.kinds * (self.layers.max() + 1) + self.layers)
        first = np.unique(groups, return_index=True)[1]
        means = np.bincount(groups, self.rewards) / np.bincount(groups)
        return self.kinds[first], self.layers[first], means, groups

    @cached_property
    def _lowest_means(self) -> Array:
        kinds, _, means, _ = self._groups
        least = np.full(len(self._pooled_means), np.inf)
        np.minimum.at(least, kinds, means)
        return least


def environment_rewards(recording: Recording, kinds: Array, horizon: int) -> RewardModel:
    return RewardModel(kinds, recording.experience.layers, stored_rewards(recording, horizon))
