"""The cover for the next layer, and the weights of its policies."""

import numpy as np

from vox_lib.algorithms.routes import Routes
from vox_lib.arrays import Array

_EVEN_SHARE = 0.03  # Spread evenly, since the estimated reach may be wrong.
_MOST_DESIGNED = 128  # Policies. The design's cost is their square.


def design_weights(reach: Array, need: Array) -> Array:
    """The P that maximises sum_z need[z] log sum_i P[i] reach[i, z], by EM.

    With equal needs this is the D-optimal design for the indicators of the next cells.
    """
    reach, even = np.maximum(reach, 0), np.full(len(reach), 1 / len(reach))
    reached = reach.max(axis=0) > 1e-9
    if not reached.any():
        return even
    reach, need, weights = reach[:, reached], need[reached] / need[reached].sum(), even
    for _ in range(200):
        weights = weights * (reach @ (need / (weights @ reach)))
    mixed: Array = (1 - _EVEN_SHARE) * weights + _EVEN_SHARE * even
    return mixed


def route_weights(routes: Routes, idle: float) -> Array:
    """The design for policies of one length. Many are taken not to overlap: each gets its need."""
    model, length = routes.model, int(routes.lengths[0])
    stays = model.kernel(length + 1).tocoo()
    looping = np.bincount(stays.col, stays.data * (stays.row // model.action_count == stays.col))
    absorbing = np.pad(looping, (0, model.size - len(looping))) > model.action_count - 1e-3
    need = idle ** np.maximum(absorbing * 1.0, model.ended * 2.0)
    if len(routes) <= _MOST_DESIGNED and not model.smoothed:
        return design_weights(routes.reach(), need)
    return np.where(routes.targets >= 0, need[routes.targets], 1.0)


def cover_weights(latest: Array, earlier: Array, share: float) -> tuple[Array, Array]:
    """Weights in the cover for layer h+1 of layer h's policies, and of layer h-1's.

    The earlier ones end before layer h, so they take a uniform action there: with `share` 0
    they are the paper's cover (`line:cover`).
    """
    return share * latest / latest.sum(), (1 - share) * earlier / earlier.sum()
