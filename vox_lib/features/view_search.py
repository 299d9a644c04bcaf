"""Views of x and x' compete: each is clustered, and scored on held-out transitions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vox_lib.arrays import Array, Observations, Rng, Transitions, mean_by, renumber
from vox_lib.features.clusters import finer_centres, natural_centres, natural_clusters, nearest
from vox_lib.features.evidence import clearly_better, information
from vox_lib.features.maps import Body, layer_inputs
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


@dataclass(eq=False)
class Side:
    """The inputs of one side, x or x'. Their first rows are the transitions'."""

    inputs: Array

    @cached_property
    def components(self) -> Components:
        return principal_components(self.inputs)

    @cached_property
    def natural(self) -> tuple[View, Array]:
        return natural_clusters(self.inputs, self.components)

    @cached_property
    def _rest(self) -> Components:
        view, centres = self.natural
        labels = nearest(view(self.inputs), centres)
        return principal_components(
            self.inputs - mean_by(labels, self.inputs, len(centres))[labels]
        )

    def leaves_noise(self) -> bool:
        """Whether the natural clusters leave nothing but noise, alike in many directions."""
        rest = self._rest
        return (rest.peak < 1.25 and len(rest.deviations) >= 6) or rest.peak == 0

    def is_clean(self) -> bool:
        return self.leaves_noise() and (len(self.natural[1]) > 1 or self._rest.peak == 0)


@dataclass(frozen=True, eq=False)
class Candidate:
    """Cells for x and for x', with each row's score by `information`."""

    scaler: Scaler
    body: Body | None
    sides: tuple[Side, Side]
    view: View
    centres: Array
    labels: Array
    next_view: View
    next_centres: Array
    scores: Array


class _Pair(NamedTuple):
    centres: Array
    labels: Array
    next_centres: Array
    scores: Array


class ViewSearch:
    """Judges views on the transitions of running episodes; an ended one only repeats itself."""

    def __init__(self, data: Transitions, seen: Observations, rng: Rng) -> None:
        self.data, self.seen = data, seen
        self.train, self.held = hold_out(len(data), rng)

    def sides(self, scaler: Scaler, body: Body | None = None) -> tuple[Side, Side]:
        before, after = self.seen, self.data.next_observations
        return Side(layer_inputs(scaler, body, before)), Side(layer_inputs(scaler, body, after))

    def judge(
        self,
        scaler: Scaler,
        body: Body | None,
        sides: tuple[Side, Side],
        starts: list[tuple[View, Array]],
        rows: Array | slice,
        refine: bool = True,
    ) -> Candidate:
        """The best pair of clusterings of two views. Finer ones must earn their place."""
        data, actions, ended = self.data, self.data.actions, self.data.next_observations.ended
        most = len(data) // (4 * (actions.max() + 1)) if refine else 0
        ladders = []
        for side, (view, centres) in zip(sides, starts, strict=True):
            points = view(side.inputs)
            rungs = [centres, *finer_centres(points, centres, most)]
            ladders.append([(rung, nearest(points[: len(data)], rung)) for rung in rungs])
        pairs = [
            _Pair(centres, labels, after, information(labels, actions, 2 * next_labels + ended))
            for centres, labels in ladders[0]
            for after, next_labels in ladders[1]
        ]
        best = max(pairs, key=lambda pair: pair.scores[rows].sum())
        for pair in pairs:
            deviations = 2.0 if pair is pairs[0] else 1.0
            if not clearly_better(best.scores[rows], pair.scores[rows], deviations):
                best = pair
                break
        centres, labels, after, scores = best
        return Candidate(
            scaler, body, sides, starts[0][0], centres, labels, starts[1][0], after, scores
        )

    def unsupervised(self, scaler: Scaler, sides: tuple[Side, Side], refine: bool) -> Candidate:
        return self.judge(
            scaler, None, sides, [side.natural for side in sides], slice(None), refine
        )

    def supervised(
        self, scaler: Scaler, body: Body | None, sides: tuple[Side, Side], views: list[View]
    ) -> Candidate:
        starts = [
            (view, natural_centres(view(side.inputs), 0.0))
            for side, view in zip(sides, views, strict=True)
        ]
        return self.judge(scaler, body, sides, starts, self.held)

    def predictive(
        self, scaler: Scaler, body: Body | None, sides: tuple[Side, Side], whitened: list[View]
    ) -> Iterator[Candidate]:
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

    def linear(self, scaler: Scaler, sides: tuple[Side, Side]) -> Iterator[Candidate]:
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

    def neural(self, scaler: Scaler, trainer: BodyTrainer) -> Iterator[Candidate]:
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

    def best(self, holder: Candidate, challengers: list[Candidate]) -> Candidate:
        top = max(challengers, key=lambda item: item.scores[self.held].sum(), default=holder)
        return (
            top if clearly_better(top.scores[self.held], holder.scores[self.held], 1.0) else holder
        )
