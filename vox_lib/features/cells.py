"""Cells for x and for x': the first half of the warm start.

Exact repeats or cleanly separated clusters settle the matter. Otherwise several views of the
observations are clustered, and the one whose cells predict held-out transitions best wins.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from vox_lib.arrays import Array, Observations, Rng, Transitions, mean_by, renumber
from vox_lib.features.clusters import finer_centres, natural_centres, natural_clusters, nearest
from vox_lib.features.evidence import clearly_better, information
from vox_lib.features.maps import Body, Encoder, Lookup, Softmax, layer_inputs
from vox_lib.features.ridge import hold_out
from vox_lib.features.scaling import Scaler
from vox_lib.features.views import (
    WIDEST_VIEW,
    Components,
    View,
    predictive_directions,
    principal_components,
    separating_directions,
)

# (scaled x, actions, scaled x', training rows, held-out rows) -> a trained network
BodyTrainer = Callable[[Array, Array, Array, Array, Array], Body]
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


@dataclass(eq=False)
class _Side:
    """The inputs of one side, x or x'. Their first rows are the transitions'."""

    inputs: Array

    @cached_property
    def components(self) -> Components:
        return principal_components(self.inputs)

    @cached_property
    def natural(self) -> tuple[View, Array]:
        return natural_clusters(self.inputs, self.components)

    def is_clean(self) -> bool:
        """Whether the natural clusters leave nothing but noise, alike in many directions."""
        view, centres = self.natural
        labels = nearest(view(self.inputs), centres)
        rest = principal_components(
            self.inputs - mean_by(labels, self.inputs, len(centres))[labels]
        )
        plain = rest.peak < 1.25 and len(rest.deviations) >= 6 and len(centres) > 1
        return plain or rest.peak == 0


@dataclass(frozen=True, eq=False)
class _Candidate:
    scaler: Scaler
    body: Body | None
    sides: tuple[_Side, _Side]
    view: View
    centres: Array
    labels: Array
    next_view: View
    next_centres: Array
    scores: Array


class _Search:
    """Judges views on the transitions of running episodes; an ended one only repeats itself."""

    def __init__(self, data: Transitions, seen: Observations, rng: Rng) -> None:
        self.data, self.seen = data, seen
        self.train, self.held = hold_out(len(data), rng)

    def sides(self, scaler: Scaler, body: Body | None = None) -> tuple[_Side, _Side]:
        before, after = self.seen, self.data.next_observations
        return _Side(layer_inputs(scaler, body, before)), _Side(layer_inputs(scaler, body, after))

    def judge(
        self,
        scaler: Scaler,
        body: Body | None,
        sides: tuple[_Side, _Side],
        starts: list[tuple[View, Array]],
        rows: Array | slice,
        refine: bool = True,
    ) -> _Candidate:
        """The best pair of clusterings of two views. Finer ones must earn their place."""
        data = self.data
        most = len(data) // (4 * (data.actions.max() + 1)) if refine else 0
        ladders = []
        for side, (view, centres) in zip(sides, starts, strict=True):
            points = view(side.inputs)
            rungs = [centres, *finer_centres(points, centres, most)]
            ladders.append([(rung, nearest(points[: len(data)], rung)) for rung in rungs])
        pairs = [
            (
                centres,
                labels,
                after,
                information(labels, data.actions, 2 * next_labels + data.next_observations.ended),
            )
            for centres, labels in ladders[0]
            for after, next_labels in ladders[1]
        ]
        best = max(pairs, key=lambda pair: pair[3][rows].sum())
        for pair in pairs:
            if not clearly_better(best[3][rows], pair[3][rows], 2.0 if pair is pairs[0] else 1.0):
                best = pair
                break
        centres, labels, after, scores = best
        return _Candidate(
            scaler, body, sides, starts[0][0], centres, labels, starts[1][0], after, scores
        )

    def unsupervised(self, scaler: Scaler, sides: tuple[_Side, _Side], refine: bool) -> _Candidate:
        return self.judge(
            scaler, None, sides, [side.natural for side in sides], slice(None), refine
        )

    def supervised(
        self, scaler: Scaler, body: Body | None, sides: tuple[_Side, _Side], views: list[View]
    ) -> _Candidate:
        starts = [
            (view, natural_centres(view(side.inputs), 0.0))
            for side, view in zip(sides, views, strict=True)
        ]
        return self.judge(scaler, body, sides, starts, self.held)

    def predictive(
        self, scaler: Scaler, body: Body | None, sides: tuple[_Side, _Side], whitened: list[View]
    ) -> Iterator[_Candidate]:
        """Canonical directions within whitened views; then those that best part their clusters."""
        points = [
            view(side.inputs)[: len(self.data)] for side, view in zip(sides, whitened, strict=True)
        ]
        directions = predictive_directions(
            points[0][self.train], self.data.actions[self.train], points[1][self.train]
        )
        views = [view.then(matrix) for view, matrix in zip(whitened, directions, strict=True)]
        yield (first := self.supervised(scaler, body, sides, views))
        labels = first.labels, nearest(first.next_view(sides[1].inputs), first.next_centres)
        views = [
            view.then(separating_directions(part, renumber(groups)))
            for view, part, groups in zip(whitened, points, labels, strict=True)
        ]
        yield self.supervised(scaler, body, sides, views)

    def linear(self, scaler: Scaler, sides: tuple[_Side, _Side]) -> Iterator[_Candidate]:
        parts = [side.components for side in sides]
        widest = max(len(self.train) // 10, 1)
        if all(1 < part.strong < min(widest, len(part.deviations)) for part in parts):
            yield from self.predictive(scaler, None, sides, [p.whitened(p.strong) for p in parts])
        yield from self.predictive(scaler, None, sides, [part.whitened(widest) for part in parts])
        if max(len(part.deviations) for part in parts) <= 16:
            starts = [
                (view, natural_centres(view(side.inputs), 0.0))
                for side, view in zip(sides, [part.leading(16) for part in parts], strict=True)
            ]
            yield self.judge(scaler, None, sides, starts, slice(None))

    def neural(self, scaler: Scaler, trainer: BodyTrainer) -> Iterator[_Candidate]:
        before = scaler(self.data.observations.values)
        after = scaler(self.data.next_observations.values)
        body = trainer(before, self.data.actions, after, self.train, self.held)
        sides, skipped = self.sides(scaler, body), before.shape[1]
        whitened = []
        for side in sides:
            view = principal_components(side.inputs[:, skipped:]).whitened(WIDEST_VIEW)
            padding = (skipped, 0)
            whitened.append(
                View(np.pad(view.centre, padding), np.pad(view.directions, (padding, (0, 0))))
            )
        yield from self.predictive(scaler, body, sides, whitened)

    def best(self, holder: _Candidate, challengers: list[_Candidate]) -> _Candidate:
        top = max(challengers, key=lambda item: item.scores[self.held].sum(), default=holder)
        return (
            top if clearly_better(top.scores[self.held], holder.scores[self.held], 1.0) else holder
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
    search = _Search(data[running], seen[~seen.ended], rng)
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
    data: Transitions, seen: Observations, scaler: Scaler, best: _Candidate | None
) -> Cells:
    """One softmax layer for the chosen cells and for the natural clusters of ended episodes."""
    body = best.body if best else None
    inputs = layer_inputs(scaler, body, seen)
    groups = [(False, best.view, best.centres)] if best else []
    if seen.ended.any():
        groups.append((True, *_Side(inputs[seen.ended]).natural))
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
