"""LinOpt and LinEst for one layer, as every explorer sees them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from vox_lib.algorithms.estimates import FeatureSample
from vox_lib.algorithms.psdp import Objective, Regress, psdp
from vox_lib.algorithms.rewards import FeatureReward, LinearReward
from vox_lib.arrays import Array
from vox_lib.features.maps import FeatureMap
from vox_lib.policies import Mixture, Rule, Rules
from vox_lib.rollouts.chunks import Episodes
from vox_lib.rollouts.player import Player

_BATCH = 64


@dataclass
class Oracles:
    """`dim` is d. Row z of `targets` turns a mean feature into the chance of next cell z."""

    dim: int
    targets: Array
    _lin_opt: Callable[[Sequence[FeatureReward]], list[Rules]]
    _lin_est: Callable[[Sequence[Rules]], list[FeatureSample]]
    offline: bool  # Neither oracle plays episodes, so asking ahead of need wastes none.
    calls: int = 0

    def maximise(self, rewards: Sequence[FeatureReward]) -> list[Rules]:
        """For each reward r, a policy that nearly maximises E[r(phi(x_h, a_h))]."""
        self.calls += len(rewards)
        starts = range(0, len(rewards), _BATCH)
        return [policy for i in starts for policy in self._lin_opt(rewards[i : i + _BATCH])]

    def estimate(self, policies: Sequence[Rules]) -> list[FeatureSample]:
        """For each policy, the law of phi(x_h, a_h)."""
        starts = range(0, len(policies), _BATCH)
        return [sample for i in starts for sample in self._lin_est(policies[i : i + _BATCH])]


def psdp_for_features(
    player: Player,
    covers: Sequence[Mixture],
    features: FeatureMap,
    regress: Regress[Rule],
    count: int,
    regress_last: bool,
    reward: FeatureReward,
) -> Rules:
    """PSDP as LinOpt. Unless `regress_last`, a linear reward's last rule is read off its theta."""
    h = len(covers)

    def returns(episodes: Episodes, t: int) -> Array:
        return reward(features.at(episodes.observations[h], episodes.actions[h]))

    known: tuple[Rule, ...] = ()
    if isinstance(reward, LinearReward) and not regress_last:
        known = (Rule(features, reward.theta.astype(np.float32)),)
    return psdp(player, covers, Objective(returns, [h]), regress, count, known)
