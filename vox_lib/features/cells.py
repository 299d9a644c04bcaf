"""Cells for x and for x': the first half of the warm start.

Exact repeats or cleanly separated clusters settle the matter. Otherwise several views of the
observations are clustered, and the one whose cells predict held-out transitions best wins.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from vox_lib.arrays import Array, Observations, Rng, Transitions, renumber
from vox_lib.features.clusters import nearest
from vox_lib.features.maps import Encoder, Lookup, Softmax, layer_inputs
from vox_lib.features.scaling import Scaler
from vox_lib.features.view_search import BodyTrainer, Candidate, Side, ViewSearch
from vox_lib.features.views import View

_FEWEST_FOR_A_NETWORK = 400


@dataclass(frozen=True, eq=False)
class Cells:
    encoder: Encoder
    count: int
    labels: Array
    next_labels: Array


def exact_cells(data: Transitions, seen: Observations) -> Cells:
    first, labels = seen.distinct()
    return Cells(
        Lookup(seen[first]), len(first), labels[: len(data)], data.next_observations.distinct()[1]
    )


def network_scaler(values: Array, categorical: Array, is_image: bool) -> Scaler:
    """One scale, unless the columns' own differ so much that a network would see only some."""
    own = Scaler.fit(values, categorical, per_column=True)
    uneven = own.scale.max() > 10 * own.scale.min()
    return own if uneven and not is_image else Scaler.fit(values, categorical)


def learned_cells(
    data: Transitions,
    seen: Observations,
    categorical: Array,
    trainer: BodyTrainer,
    network: Literal["if needed", "preferred", "always"],
    rng: Rng,
) -> Cells:
    """`seen` is the data's x followed by other observations of the same layer."""
    values = np.concatenate([seen.values, data.next_observations.values])
    scaler = Scaler.fit(values, categorical)
    running = ~data.observations.ended
    if not running.any():
        return _assemble(data, seen, scaler, None)
    search = ViewSearch(data[running], seen[~seen.ended], rng)
    sides = search.sides(scaler)
    pairs = len(sides[0].natural[1]) * (data.actions.max() + 1)
    ample = len(sides[0].natural[1]) <= 4 or running.sum() >= 4 * pairs
    settled = ample and all(side.is_clean() for side in sides)
    best = search.unsupervised(scaler, sides, refine=not settled)
    if network != "if needed":
        first, *others = search.neural(scaler, trainer)
        neural = search.best(first, others)
        best = neural if network == "always" else search.best(neural, [best])
    elif not settled:
        challengers = list(search.linear(scaler, sides))
        own = Scaler.fit(values, categorical, per_column=True)
        if own.scale.max() > 3 * own.scale.min():
            own_sides = search.sides(own)
            challengers += [
                search.unsupervised(own, own_sides, True),
                *search.linear(own, own_sides),
            ]
        best = search.best(best, challengers)
        if running.sum() >= _FEWEST_FOR_A_NETWORK:
            scaled = network_scaler(values, categorical, is_image=False)
            best = search.best(best, list(search.neural(scaled, trainer)))
    return _assemble(data, seen, best.scaler, best)


def _assemble(
    data: Transitions, seen: Observations, scaler: Scaler, best: Candidate | None
) -> Cells:
    """One softmax layer for the chosen cells and for the natural clusters of ended episodes."""
    body = best.body if best else None
    inputs = layer_inputs(scaler, body, seen)
    groups = [(False, best.view, best.centres)] if best else []
    if seen.ended.any():
        groups.append((True, *Side(inputs[seen.ended]).natural))
    layers = [
        _nearest_layer(inputs[seen.ended == flag], view, centres) for flag, view, centres in groups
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
        after = best.next_view(layer_inputs(scaler, body, data.next_observations))
        next_labels = _next_labels(data, labels, after, best.next_centres)
    return Cells(encoder, len(encoder.bias), labels, renumber(next_labels))


def _next_labels(data: Transitions, labels: Array, after: Array, centres: Array) -> Array:
    """The centres come from running episodes, so an earlier ending may fit none of them."""
    over, closest = data.observations.ended, nearest(after, centres)
    distances = np.sum((after - centres[closest]) ** 2, axis=1, keepdims=True)
    next_labels: Array = 2 * closest + data.next_observations.ended
    for cell in np.unique(labels[over]):
        rows = labels == cell
        if distances[rows].mean() > 2 * distances[~over].mean() + 1e-12:
            next_labels[rows] = -1 - cell
    return next_labels


def _nearest_layer(inputs: Array, view: View, centres: Array) -> tuple[Array, Array]:
    """The logits of a Gaussian mixture with these centres, as a weight and a bias."""
    points = view(inputs)
    variance = max(
        np.mean((points - centres[nearest(points, centres)]) ** 2), 1e-6 * points.var(), 1e-12
    )
    weight = view.directions @ centres.T
    return weight / variance, -(view.centre @ weight + 0.5 * np.sum(centres**2, axis=1)) / variance
