"""Translation-invariant features of an image: its autocorrelations at short lags."""

from math import prod

import numpy as np

from vox_lib.data.arrays import Array

# In pixels. A longer lag tells larger shapes apart, but the features grow with its square.
_MAX_LAG = 4


def autocorrelations(inputs: Array, floor: Array, start: int, shape: list[int]) -> Array:
    """For the image that begins at column `start` of the inputs, whose background is 0.

    Pixels under `floor` are taken for noise, whose products would blur a rare object's.
    """
    inputs = inputs * (np.abs(inputs) > floor)
    shape_with_channels = [*shape, 1][:3]
    images = inputs[:, start : start + prod(shape)].reshape(-1, *shape_with_channels)
    if images.shape[3] > images.shape[1]:  # Channels first.
        images = images.transpose(0, 2, 3, 1)
    height, width = images.shape[1:3]
    padded = np.pad(images, ((0, 0), (0, _MAX_LAG), (_MAX_LAG, _MAX_LAG), (0, 0)))
    lags = [(down, right) for down in range(_MAX_LAG + 1) for right in range(2 * _MAX_LAG + 1)]
    # A lag and its opposite give the same sum, so those straight to the left are skipped.
    sums = [
        np.einsum("nijc,nijc->nc", images, padded[:, down : down + height, right : right + width])
        for down, right in lags[_MAX_LAG:]
    ]
    return np.asarray(np.hstack(sums) / np.sqrt(height * width))
