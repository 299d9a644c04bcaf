"""The rewards for which explorers plan: functions of the last layer's features."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vox_lib.data.arrays import Array

FeatureReward = Callable[[Array], Array]  # (..., d) -> (...)


@dataclass(frozen=True, eq=False)
class LinearReward:
    """phi . theta, times 1{phi . theta >= 0} if `rectified` (`eq:rewards`)."""

    theta: Array
    rectified: bool = False

    def __call__(self, features: Array) -> Array:
        return self.of_scores(features @ self.theta)

    def of_scores(self, scores: Array) -> Array:
        return np.maximum(scores, 0) if self.rectified else scores


def quadratic_reward(matrix: Array) -> FeatureReward:
    """phi^T matrix phi."""
    return lambda features: np.sum(features @ matrix * features, axis=-1)
