"""Policies added to a spanner, so that its cover reaches more and wastes fewer episodes."""

import numpy as np

from vox_lib.algorithms.cover import design_weights
from vox_lib.algorithms.oracles import Oracles
from vox_lib.algorithms.rewards import LinearReward
from vox_lib.arrays import Array
from vox_lib.policies.per_layer import Rules

_GOOD_ENOUGH = 0.9
_MOST_SPREADERS = 12


def topped_up(oracles: Oracles, spanner: list[Rules]) -> list[Rules]:
    policies, reach = _with_specialists(oracles, spanner)
    return policies + _spreaders(oracles, reach)


def _reach(oracles: Oracles, policies: list[Rules]) -> Array:
    means = np.array([sample.mean() for sample in oracles.estimate(policies)])
    return np.asarray(np.maximum(means @ oracles.targets.T, 0))


def _towards(oracles: Oracles, directions: Array) -> list[Rules]:
    units = directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-12)
    return oracles.maximise([LinearReward(theta) for theta in units])


def _with_specialists(oracles: Oracles, spanner: list[Rules]) -> tuple[list[Rules], Array]:
    """Add a policy for each next cell that is reached with under 90% of the best chance.

    A spanner promises only 1 / (2 C d) of it.
    """
    candidates = _towards(oracles, oracles.targets)
    offered, own = _reach(oracles, candidates), _reach(oracles, spanner)
    reached, added = own.max(axis=0), []
    while (shortfall := _GOOD_ENOUGH * offered.diagonal() - reached).max() > 1e-4:
        added.append(int(shortfall.argmax()))
        reached = np.maximum(reached, offered[added[-1]])
    return spanner + [candidates[cell] for cell in added], np.concatenate([own, offered[added]])


def _spreaders(oracles: Oracles, reach: Array) -> list[Rules]:
    """Add policies that head for whichever rare cell is in reach: Frank-Wolfe on the design.

    A policy for one cell acts blindly wherever that cell is out of reach, wasting the episode.
    """
    cells = np.flatnonzero(reach.max(axis=0) > 1e-6)
    added: list[Rules] = []
    while len(cells) and len(added) < _MOST_SPREADERS:
        rarity = 1 / (design_weights(reach[:, cells], np.ones(len(cells))) @ reach[:, cells])
        policy = _towards(oracles, (rarity @ oracles.targets[cells])[None])
        reach = np.concatenate([reach, _reach(oracles, policy)])
        if _GOOD_ENOUGH * np.mean(reach[-1, cells] * rarity) <= 1:
            break
        added += policy
    return added
