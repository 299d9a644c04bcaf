"""Clusters that are finer than those which stand apart by themselves."""

from collections.abc import Iterator

import numpy as np

from vox_lib.cells.clusters import (
    lloyd,
    nearest,
)
from vox_lib.data.arrays import Array

_KMEANS_SIZES = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)  # Two per doubling, so that fits are few.
_MAX_KMEANS_POINTS = 4000  # Bounds the time, and leaves about 60 for each of 64 clusters.
_KMEANS_ROUNDS = 6  # Few, because each size starts from the centres of the one before.
_SPLIT_OFFSET = 0.8  # Deviations: the mean of one half of a normal distribution, sqrt(2 / pi).
_NO_SCATTER = 1e-12  # Up to this, a cluster's points differ only by rounding, and it is not split.


def finer_centres(points: Array, centres: Array, most: int) -> Iterator[Array]:
    """Ever finer k-means clusterings, each from splitting the widest clusters of the last."""
    points = points[:: -(-len(points) // _MAX_KMEANS_POINTS)]
    for size in _KMEANS_SIZES:
        if not len(centres) < size <= most:
            continue
        labels = nearest(points, centres)
        residuals = points - centres[labels]
        scatter = np.bincount(labels, np.sum(residuals**2, axis=1), len(centres))
        candidates = np.argsort(-scatter)[: size - len(centres)]
        widest = [k for k in candidates if scatter[k] > _NO_SCATTER]
        if not widest:
            return
        centres = np.concatenate([centres, centres[widest]])
        for place, k in enumerate(widest):
            members = residuals[labels == k]
            variances, axes = np.linalg.eigh(members.T @ members / len(members))
            step = _SPLIT_OFFSET * np.sqrt(variances[-1]) * axes[:, -1]
            centres[k] += step
            centres[place - len(widest)] -= step
        centres = lloyd(points, centres, _KMEANS_ROUNDS)
        yield centres
