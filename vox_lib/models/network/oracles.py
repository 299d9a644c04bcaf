"""LinOpt and LinEst over the navigator's policies: one for each landmark, which is its anchor.

LinEst takes a policy to arrive, so the law of its features is that of its anchor. LinOpt then picks
the anchor whose features a reward likes best. Neither plays or trains.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vox_lib.algorithms.estvec import FeatureSample
from vox_lib.algorithms.feature_rewards import FeatureReward
from vox_lib.algorithms.oracles import Oracles
from vox_lib.data.arrays import Array
from vox_lib.models.network.landmarks import Landmarks


def oracles_for(landmarks: Landmarks, typical: Array) -> Oracles:
    """A policy is a tuple of one place among the landmarks, and uniform play is an empty one.

    `typical` has points of stored states, which stand for where uniform play gets to.
    """
    features = landmarks.phi(landmarks.points)

    def maximise(rewards: Sequence[FeatureReward]) -> list[Any]:
        return [(int(reward(features).argmax()),) for reward in rewards]

    def estimate(policies: Sequence[Any]) -> list[FeatureSample]:
        laws = (features[list(own)] if len(own) else landmarks.phi(typical) for own in policies)
        return [FeatureSample(law, np.full(len(law), 1 / len(law))) for law in laws]

    return Oracles(landmarks.dim, np.zeros((0, landmarks.dim)), maximise, estimate, offline=True)
