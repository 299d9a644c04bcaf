"""LinOpt and LinEst for one layer, as every explorer sees them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from vox_lib.algorithms.estvec import FeatureSample
from vox_lib.algorithms.feature_rewards import FeatureReward
from vox_lib.data.arrays import Array
from vox_lib.policies.per_layer import Rules

_BATCH = 64  # Rewards or policies a call, which bounds the size of the oracles' arrays.


@dataclass
class Oracles:
    """`dim` is d. Row z of `targets` turns a mean feature into the chance of next cell z."""

    dim: int
    targets: Array
    _lin_opt: Callable[[Sequence[FeatureReward]], Sequence[Rules]]
    _lin_est: Callable[[Sequence[Any]], list[FeatureSample]]
    offline: bool  # Neither oracle plays episodes, so asking ahead of need wastes none.
    calls: int = 0

    def maximise(self, rewards: Sequence[FeatureReward]) -> list[Rules]:
        """For each reward r, a policy that nearly maximises E[r(phi(x_h, a_h))]."""
        self.calls += len(rewards)
        starts = range(0, len(rewards), _BATCH)
        return [policy for i in starts for policy in self._lin_opt(rewards[i : i + _BATCH])]

    def estimate(self, policies: Sequence[Any]) -> list[FeatureSample]:
        """For each policy, the law of phi(x_h, a_h)."""
        starts = range(0, len(policies), _BATCH)
        return [sample for i in starts for sample in self._lin_est(policies[i : i + _BATCH])]
