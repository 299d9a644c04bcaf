"""The cover for the next layer, and the weights of its policies."""

import numpy as np

from vox_lib.data.arrays import Array

_EVEN_SHARE = 0.03  # Spread evenly, since the estimated reach may be wrong.
_EM_ROUNDS = 200  # The weights need not be exact, and each round only improves them.
_MIN_REACH = 1e-9  # Less is rounding. A cell that no policy reaches would make the objective -inf.


def design_weights(reach: Array, need: Array) -> Array:
    """The P that maximises sum_z need[z] log sum_i P[i] reach[i, z], by EM.

    With equal needs this is the D-optimal design for the indicators of the next cells.
    """
    reach, even = np.maximum(reach, 0), np.full(len(reach), 1 / len(reach))
    reached = reach.max(axis=0) > _MIN_REACH
    if not reached.any():
        return even
    reach = reach[:, reached]
    need = need[reached] / need[reached].sum()
    weights = even
    for _ in range(_EM_ROUNDS):
        coverage = weights @ reach
        weights = weights * (reach @ (need / coverage))
    mixed: Array = (1 - _EVEN_SHARE) * weights + _EVEN_SHARE * even
    return mixed


def cell_needs(idle: Array, ended: Array, idle_need: float) -> Array:
    """Each next cell's weight in the design.

    It is 1, or `idle_need` for a cell that some state reaches whatever the action, or the square
    of that for a cell in which episodes have ended.
    """
    return np.asarray(idle_need ** np.maximum(idle * 1.0, ended * 2.0))


def cover_weights(latest: Array, earlier: Array, share: float) -> tuple[Array, Array]:
    """Weights in the cover for layer h+1 of layer h's policies, and of layer h-1's.

    The earlier ones end before layer h, so they take a uniform action there: with `share` 0
    they are the paper's cover (`line:cover`).
    """
    return share * latest / latest.sum(), (1 - share) * earlier / earlier.sum()
