"""Huge penalties, brought down to a size at which a regression still sees the other rewards."""

import numpy as np

from vox_lib.arrays import Array

_SEEN = 10  # A penalty still outweighs all else if it has a chance of one in this many.
_LEAST_RATIO = 100
_TOLERATED = 10  # Times that ratio. A regression copes with this much, so it is left exact.


def tempered(rewards: Array, horizon: int) -> Array:
    """Their order is kept. Only a penalty that dwarfs every prize and every lesser cost shrinks."""
    sizes, places = np.unique(np.maximum(-rewards, 0), return_inverse=True)
    ratio = max(_SEEN * horizon, _LEAST_RATIO)
    lesser = np.maximum(np.r_[0, sizes[:-1]], rewards.max(initial=0))
    jumps = np.divide(sizes, ratio * lesser, out=np.ones(len(sizes)), where=lesser > 0)
    shrinkage = np.cumprod(np.where(jumps > _TOLERATED, jumps, 1))
    return np.asarray(rewards / shrinkage[places])
