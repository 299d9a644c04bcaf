"""Policies added to a spanner, so that its cover reaches more and wastes fewer episodes."""

import numpy as np

from vox_lib.algorithms.cover import design_weights
from vox_lib.algorithms.feature_rewards import LinearReward
from vox_lib.algorithms.oracles import Oracles
from vox_lib.data.arrays import Array
from vox_lib.policies.per_layer import Rules

# The share of the best that counts as reached. Nearer 1, policies are added for ever smaller gains.
_GOOD_ENOUGH = 0.9
_MAX_DESIGN_POLICIES = 12  # Each costs an oracle call and a new design, and gains tend to shrink.
_MIN_SHORTFALL = 1e-4  # A smaller gain in reach, one episode in 10,000, is not worth a policy.
_MIN_REACH = 1e-6  # Less may be rounding, and its reciprocal would swamp the other cells' rewards.


def topped_up(oracles: Oracles, spanner: list[Rules]) -> list[Rules]:
    policies, reach = _with_cell_policies(oracles, spanner)
    return policies + _design_policies(oracles, reach)


def _reach(oracles: Oracles, policies: list[Rules]) -> Array:
    """(policies, K') Each policy's estimated chance of each next cell."""
    means = np.array([sample.mean() for sample in oracles.estimate(policies)])
    return np.asarray(np.maximum(means @ oracles.targets.T, 0))


def _policies_maximising(oracles: Oracles, directions: Array) -> list[Rules]:
    units = directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-12)
    return oracles.maximise([LinearReward(theta) for theta in units])


def _with_cell_policies(oracles: Oracles, spanner: list[Rules]) -> tuple[list[Rules], Array]:
    """Add a policy for each next cell that is reached with under 90% of the best chance.

    A spanner promises only 1 / (2 C d) of it.
    """
    candidates = _policies_maximising(oracles, oracles.targets)
    offered, own = _reach(oracles, candidates), _reach(oracles, spanner)
    reached, added = own.max(axis=0), []
    while (shortfall := _GOOD_ENOUGH * offered.diagonal() - reached).max() > _MIN_SHORTFALL:
        added.append(int(shortfall.argmax()))
        reached = np.maximum(reached, offered[added[-1]])
    return spanner + [candidates[cell] for cell in added], np.concatenate([own, offered[added]])


def _design_policies(oracles: Oracles, reach: Array) -> list[Rules]:
    """Add policies that head for whichever rare cell is in reach: Frank-Wolfe on the design.

    A policy for one cell acts blindly wherever that cell is out of reach, wasting the episode.
    """
    cells = np.flatnonzero(reach.max(axis=0) > _MIN_REACH)
    added: list[Rules] = []
    while len(cells) and len(added) < _MAX_DESIGN_POLICIES:
        weights = design_weights(reach[:, cells], np.ones(len(cells)))
        rarity = 1 / (weights @ reach[:, cells])
        policy = _policies_maximising(oracles, (rarity @ oracles.targets[cells])[None])
        reach = np.concatenate([reach, _reach(oracles, policy)])
        relative_reach = np.mean(reach[-1, cells] * rarity)  # At most 1 if the design is optimal.
        if _GOOD_ENOUGH * relative_reach <= 1:
            break
        added += policy
    return added
