"""VoX (`alg:spanRL`): a spanner for the rewards phi . theta 1{phi . theta >= 0}."""

from dataclasses import replace

import numpy as np

from vox_lib.algorithms.oracles import Oracles
from vox_lib.algorithms.rewards import LinearReward
from vox_lib.arrays import Array
from vox_lib.explorers.selection import Selection
from vox_lib.explorers.spanrl import policy_spanner
from vox_lib.policies import Rules
from vox_lib.settings.schema import Spanner

_GOOD_ENOUGH = 0.9


def explore(oracles: Oracles, settings: Spanner) -> Selection:
    spanner = policy_spanner(oracles, settings, rectified=True)
    if not settings.top_up:
        return spanner
    return replace(spanner, policies=spanner.policies + _top_up(oracles, spanner.policies))


def _top_up(oracles: Oracles, spanner: list[Rules]) -> list[Rules]:
    """Policies for the next cells that the spanner reaches with under 90% of the best chance.

    A spanner promises only 1 / (2 C d) of it.
    """

    def reach(policies: list[Rules]) -> Array:
        return np.array([oracles.targets @ sample.mean() for sample in oracles.estimate(policies)])

    units = oracles.targets / np.maximum(
        np.linalg.norm(oracles.targets, axis=1, keepdims=True), 1e-12
    )
    candidates = oracles.maximise([LinearReward(theta) for theta in units])
    offered, reached = reach(candidates), reach(spanner).max(axis=0)
    added = []
    while (shortfall := (_GOOD_ENOUGH * offered.diagonal() - reached - 1e-4)).max() > 0:
        cell = int(shortfall.argmax())
        added.append(candidates[cell])
        reached = np.maximum(reached, np.maximum(offered[cell], 0))
    return added
