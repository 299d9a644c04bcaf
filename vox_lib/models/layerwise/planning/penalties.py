"""Huge penalties, brought down to a size at which a regression still sees the other rewards."""

import numpy as np

from vox_lib.data.arrays import Array

# A shrunk penalty is this many times a whole episode of the next largest reward, so it still
# outweighs all else if it has a chance of one in this many.
_EPISODES_OUTWEIGHED = 10
_MIN_RATIO = 100  # At short horizons too, a risk of the penalty down to about 1% keeps its weight.
# A regression copes with this many times that ratio, so up to here nothing shrinks.
_TOLERATED = 10
_MOST_PENALISED = 0.9  # Of the rows. Nine in ten actions may be illegal ones.


def tempered(rewards: Array, horizon: int, ends_early: bool = False) -> Array:
    """Shrink each penalty that dwarfs every positive reward and every smaller penalty.

    The rewards keep their order. Where nothing pays 0, as an ended episode does, they may have any
    offset. Penalties are then measured from an amount that a good step pays.
    """
    if ends_early or not len(rewards) or (rewards == 0).any():
        return _tempered(rewards, horizon)
    zero = np.quantile(rewards, _MOST_PENALISED, method="lower")
    return np.asarray(zero + _tempered(rewards - zero, horizon))


def _tempered(rewards: Array, horizon: int) -> Array:
    sizes, size_of_row = np.unique(np.maximum(-rewards, 0), return_inverse=True)
    ratio = max(_EPISODES_OUTWEIGHED * horizon, _MIN_RATIO)
    next_largest = np.maximum(np.r_[0, sizes[:-1]], rewards.max(initial=0))
    excess = np.divide(sizes, ratio * next_largest, out=np.ones(len(sizes)), where=next_largest > 0)
    shrinkage = np.cumprod(np.where(excess > _TOLERATED, excess, 1))
    return np.asarray(rewards / shrinkage[size_of_row])
