"""The ways to find cells in a layer's rows. Each offers candidates, unaware of the others."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from vox_lib.abstraction.clusters import Side, natural_centres, nearest
from vox_lib.abstraction.scaling import Scaler, network_scaler
from vox_lib.abstraction.views import (
    WIDEST_VIEW,
    View,
    controlled_directions,
    separating_directions,
)
from vox_lib.arrays import Array, renumber
from vox_lib.models.layerwise.cells.candidates import Candidate, Look, Rows
from vox_lib.models.layerwise.features.maps import Body

# (scaled x, actions, scaled x', training rows, held-out rows) -> a trained network
BodyTrainer = Callable[[Array, Array, Array, Array, Array], Body]
FEWEST_FOR_A_NETWORK = 400  # Rows. On fewer, the held-out quarter cannot tell when to stop.
_AMPLE = 10  # Rows per pair, with which clusters that leave only noise need no rival.
_FEW_CLUSTERS = 4  # So few need none on any number of rows: no rival could be told better.
_UNEVEN = 3.0  # Between the columns' deviations, from where each is also tried in its own scale.
_ROWS_PER_DIRECTION = 10  # For a supervised view.
_LOW_DIMENSIONAL = 16  # Up to here k-means finds its way without being shown a view.
_NOISE_FLOOR = 4.5  # Median deviations from the background: three of Gaussian noise.
_SHARPENINGS = 2


@dataclass(frozen=True, eq=False)
class Task:
    rows: Rows
    categorical: Array
    image: Any  # The start and shape of an image in the observation, or None.
    trainer: BodyTrainer

    @cached_property
    def values(self) -> Array:
        return np.concatenate([self.rows.seen.values, self.rows.data.next_observations.values])

    @cached_property
    def plain(self) -> Look:
        return self.rows.look(Scaler.fit(self.values, self.categorical))

    @cached_property
    def looks(self) -> list[Look]:
        own = Scaler.fit(self.values, self.categorical, per_column=True)
        uneven = own.scale.max() > _UNEVEN * own.scale.min() and not self.image
        return [self.plain, *([self.rows.look(own)] if uneven else [])]


def is_settled(look: Look) -> bool:
    """Whether clusters that stand apart are all that there is to see, and have rows enough."""
    clusters, rows = len(look.sides[0].natural[1]), look.rows
    pairs = clusters * (rows.data.actions.max() + 1)
    ample = clusters <= _FEW_CLUSTERS or len(rows) >= _AMPLE * pairs
    return bool(ample and all(side.is_clean() for side in look.sides))


def natural(task: Task) -> Iterator[Candidate]:
    """Clusters that stand apart by themselves, and finer ones."""
    for look in [task.plain] if is_settled(task.plain) else task.looks:
        starts = [side.natural for side in look.sides]
        yield look.candidate(starts, slice(None), refine=not is_settled(look))


def leading(task: Task) -> Iterator[Candidate]:
    """k-means in every direction, where there are few."""
    for look in task.looks:
        if max(len(side.components.deviations) for side in look.sides) <= _LOW_DIMENSIONAL:
            views = [side.components.leading(_LOW_DIMENSIONAL) for side in look.sides]
            yield look.candidate(_clustered(look, views), slice(None))


def controlled(task: Task) -> Iterator[Candidate]:
    """Linear views of what the actions affect, and of what changes their effect."""
    widest = max(len(task.rows.train) // _ROWS_PER_DIRECTION, 1)
    for look in task.looks:
        parts = [side.components for side in look.sides]
        if all(1 < part.strong < min(widest, len(part.deviations)) for part in parts):
            yield from _supervised(look, [part.whitened(part.strong) for part in parts])
        yield from _supervised(look, [part.whitened(widest) for part in parts])


def anywhere(task: Task) -> Iterator[Candidate]:
    """An image's autocorrelations, which are the same wherever its objects are."""
    if task.image:
        inputs = task.plain.scaler(task.values)
        background = np.median(inputs, axis=0)
        floor = _NOISE_FLOOR * np.median(np.abs(inputs - background))
        weights = {"background": background, "floor": np.array([floor])}
        body = Body({"kind": "shifts", "image": task.image}, weights)
        found = _through(task.rows.look(task.plain.scaler, body))
        yield (plain := next(found))
        if not plain.is_decisive(deviations=2):  # Supervised views of it would only blur it.
            yield from found


def contrastive(task: Task) -> Iterator[Candidate]:
    """A network that was trained to tell each row's x' from the other rows'."""
    rows, data = task.rows, task.rows.data
    scaler = network_scaler(task.values, task.categorical, is_image=bool(task.image))
    before, after = scaler(data.observations.values), scaler(data.next_observations.values)
    body = task.trainer(before, data.actions, after, rows.train, rows.held)
    yield from _through(rows.look(scaler, body))


def _through(look: Look) -> Iterator[Candidate]:
    """Views of a body's outputs, which follow the observation in each side's inputs."""
    skipped = len(look.scaler.mean)
    outputs = [Side(side.inputs[:, skipped:]) for side in look.sides]
    yield look.candidate(
        [(o.natural[0].after(skipped), o.natural[1]) for o in outputs], look.rows.held
    )
    widest = min(WIDEST_VIEW, max(len(look.rows.train) // _ROWS_PER_DIRECTION, 1))
    parts = [side.components for side in outputs]
    for counts in ([min(max(part.strong, 1), widest) for part in parts], [widest] * 2):
        views = [p.whitened(count).after(skipped) for p, count in zip(parts, counts, strict=True)]
        yield from _supervised(look, views)


def _supervised(look: Look, whitened: list[View]) -> Iterator[Candidate]:
    """Controlled directions within whitened views; then those that best part their clusters."""
    rows = look.rows
    points = [view(side.inputs) for side, view in zip(look.sides, whitened, strict=True)]
    before, after = (part[rows.train] for part in points)
    directions: list[Array] = [
        *controlled_directions(
            before, rows.data.actions[rows.train], after, rows.roll_in[rows.train]
        )
    ]
    for _ in range(1 + _SHARPENINGS):
        views = [view.then(matrix) for view, matrix in zip(whitened, directions, strict=True)]
        yield (found := look.candidate(_clustered(look, views), rows.held))
        directions = [
            separating_directions(part, renumber(nearest(cells.view(side.inputs), cells.centres)))
            for part, side, cells in zip(
                points, look.sides, (found.before, found.after), strict=True
            )
        ]


def _clustered(look: Look, views: list[View]) -> list[tuple[View, Array]]:
    return [
        (view, natural_centres(view(side.inputs), 0.0))
        for side, view in zip(look.sides, views, strict=True)
    ]
