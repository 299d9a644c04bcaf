"""Cells for x and for x', as an encoder: the first half of the warm start."""

from dataclasses import dataclass

import numpy as np

from vox_lib.cells.clusters import PointCloud, nearest
from vox_lib.cells.pca import Projection
from vox_lib.cells.scaling import Scaler
from vox_lib.data.arrays import Array, Observations, Transitions, renumber
from vox_lib.models.layerwise.cells.candidates import Candidate
from vox_lib.models.layerwise.features.maps import Body, Encoder, Lookup, Softmax, layer_inputs

# Ended rows get a next cell of their own if their mean squared distance to the centres is over this
# many times the running rows'. Lower splits off rows by noise; higher merges distinct endings.
_OUTLIER_RATIO = 2
# As a share of the total variance. Clusters without noise would otherwise have infinite logits.
_MIN_VARIANCE_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class Cells:
    encoder: Encoder
    count: int
    labels: Array
    next_labels: Array

    @property
    def is_exact(self) -> bool:
        return isinstance(self.encoder, Lookup)

    @property
    def preprocessing(self) -> tuple[Scaler, Body | None]:
        """The scaler and the body that an observation passes through. Exact cells have neither."""
        assert isinstance(self.encoder, Softmax)
        return self.encoder.scaler, self.encoder.body


def exact_cells(data: Transitions, seen: Observations) -> Cells:
    first, labels = seen.distinct()
    return Cells(
        Lookup(seen[first]), len(first), labels[: len(data)], data.next_observations.distinct()[1]
    )


def assemble(
    data: Transitions, seen: Observations, categorical: Array, best: Candidate | None
) -> Cells:
    """One softmax layer for the chosen cells and for the natural clusters of ended episodes."""
    scaler = best.embedding.scaler if best else Scaler.fit(seen.values, categorical)
    body = best.embedding.body if best else None
    inputs = layer_inputs(scaler, body, seen)
    groups = [(False, best.before.view, best.before.centres)] if best else []
    if seen.ended.any():
        groups.append((True, *PointCloud(inputs[seen.ended]).natural))
    layers = [
        _mixture_logits(inputs[seen.ended == flag], view, centres) for flag, view, centres in groups
    ]
    encoder = Softmax(
        scaler,
        body,
        np.hstack([weight for weight, _ in layers]),
        np.concatenate([bias for _, bias in layers]),
        np.concatenate([np.full(len(centres), flag) for flag, _, centres in groups]),
    )
    labels = next_labels = encoder(data.observations).argmax(axis=1)
    if best:
        after = best.after.view(layer_inputs(scaler, body, data.next_observations))
        next_labels = _next_labels(data, labels, after, best.after.centres)
    return Cells(encoder, len(encoder.bias), labels, renumber(next_labels))


def _next_labels(data: Transitions, labels: Array, after: Array, centres: Array) -> Array:
    """Each row's next cell: its nearest centre, with running and ended episodes kept apart.

    The centres come from running episodes. A cell of episodes that had already ended may lie far
    from all of them, and then gets a (negative) label of its own.
    """
    over, closest = data.observations.ended, nearest(after, centres)
    distances = np.sum((after - centres[closest]) ** 2, axis=1, keepdims=True)
    next_labels: Array = 2 * closest + data.next_observations.ended
    for cell in np.unique(labels[over]):
        rows = labels == cell
        if distances[rows].mean() > _OUTLIER_RATIO * distances[~over].mean() + 1e-12:
            next_labels[rows] = -1 - cell
    return next_labels


def _mixture_logits(inputs: Array, view: Projection, centres: Array) -> tuple[Array, Array]:
    """The logits of a Gaussian mixture with these centres, as a weight and a bias."""
    points = view(inputs)
    within_variance = np.mean((points - centres[nearest(points, centres)]) ** 2)
    variance = max(within_variance, _MIN_VARIANCE_SHARE * points.var(), 1e-12)
    weight = view.directions @ centres.T
    bias = -(view.centre @ weight + 0.5 * np.sum(centres**2, axis=1))
    return weight / variance, bias / variance
