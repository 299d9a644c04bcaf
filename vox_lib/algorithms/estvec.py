"""EstVec (`alg:veceval`): the features that a policy sees, from fresh episodes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vox_lib.data.arrays import Array, Observations
from vox_lib.policies.per_layer import RuleList, Rules
from vox_lib.rollouts.chunks import RolloutConfig
from vox_lib.rollouts.collector import RolloutCollector


@dataclass(frozen=True, eq=False)
class FeatureSample:
    """An estimate of the law of phi(x_h, a_h) under a policy: vectors (n, d) with masses (n,)."""

    vectors: Array
    masses: Array

    def mean(self, theta: Array | None = None) -> Array:
        """E[phi], or E[phi 1{phi . theta >= 0}]."""
        masses = self.masses if theta is None else self.masses * (self.vectors @ theta >= 0)
        mean: Array = masses @ self.vectors
        return mean

    def second_moment(self) -> Array:
        """E[phi phi^T]. An offline estimate's negative masses count as zero."""
        moment: Array = self.vectors.T @ (np.maximum(self.masses, 0)[:, None] * self.vectors)
        return moment


def est_vec(
    collector: RolloutCollector,
    phi: Callable[[Observations, Array], Array],
    policy: Rules,
    layer: int,
    count: int,
) -> FeatureSample:
    policies = RuleList([policy], collector.actions.count)
    config = RolloutConfig(layer, record=(layer,))
    episodes = collector.play(policies, np.zeros(count, dtype=int), config)
    vectors = phi(episodes.observations[layer], episodes.actions[layer])
    return FeatureSample(vectors, np.full(len(vectors), 1 / len(vectors)))
