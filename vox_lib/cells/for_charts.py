"""Rough cells, by which a chart counts the states of any task. Nothing is learned from them."""

import numpy as np

from vox_lib.data.arrays import Array, joint_labels
from vox_lib.data.experience import Experience

_AXES, _BINS = 4, 8  # At most 4,096 boxes: about as many as a small run has steps.
_SAMPLE = 500  # Observations that the axes are found from.


def chart_cells(experience: Experience) -> tuple[Array, bool]:
    """One for each observation, and whether they are boxes.

    Real numbers never repeat, so they go by boxes on their principal axes.
    """
    places = np.arange(len(experience.keys))
    sample = experience.values(places[:: -(-len(places) // _SAMPLE)]).astype(float)
    is_repeated = len(places) < len(experience.visits) / 2
    if is_repeated or not (sample % 1).any():
        return places, False
    centre, scale = sample.mean(axis=0), np.maximum(sample.std(axis=0), 1e-12)
    axes = np.linalg.svd((sample - centre) / scale, full_matrices=False)[2][:_AXES]
    pieces = np.array_split(places, -(-len(places) // _SAMPLE))
    points = np.concatenate([(experience.values(p) - centre) / scale @ axes.T for p in pieces])
    shares = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-12)
    return joint_labels(*np.minimum(shares * _BINS, _BINS - 1).astype(int).T), True
