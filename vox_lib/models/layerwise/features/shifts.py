"""What an image shows, wherever it shows it: the products of nearby pixels, summed over places."""

from math import prod

import numpy as np

from vox_lib.arrays import Array

_FARTHEST = 4  # Pixels between the two of a product.


def autocorrelations(inputs: Array, floor: Array, start: int, shape: list[int]) -> Array:
    """For the image that begins at column `start` of the inputs, whose background is 0.

    Pixels under `floor` are taken for noise, whose products would blur a rare object's.
    """
    inputs = inputs * (np.abs(inputs) > floor)
    images = inputs[:, start : start + prod(shape)].reshape(-1, *[*shape, 1][:3])
    if images.shape[3] > images.shape[1]:  # Channels first.
        images = images.transpose(0, 2, 3, 1)
    height, width = images.shape[1:3]
    padded = np.pad(images, ((0, 0), (0, _FARTHEST), (_FARTHEST, _FARTHEST), (0, 0)))
    lags = [(down, right) for down in range(_FARTHEST + 1) for right in range(2 * _FARTHEST + 1)]
    sums = [
        np.einsum("nijc,nijc->nc", images, padded[:, down : down + height, right : right + width])
        for down, right in lags[_FARTHEST:]
    ]
    return np.asarray(np.hstack(sums) / np.sqrt(height * width))
