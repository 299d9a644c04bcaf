"""The ways to find cells in a layer's rows. Each offers candidates, unaware of the others."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from vox_lib.cells.clusters import PointCloud, natural_centres, nearest
from vox_lib.cells.pca import MOST_DIRECTIONS, Projection
from vox_lib.cells.scaling import Scaler
from vox_lib.data.arrays import Array, renumber
from vox_lib.models.layerwise.cells.candidates import Candidate, Embedding, Rows
from vox_lib.models.layerwise.cells.directions import controlled_directions, separating_directions
from vox_lib.models.layerwise.features.maps import Body, network_scaler

# (scaled x, actions, scaled x', training rows, held-out rows) -> a trained network
BodyTrainer = Callable[[Array, Array, Array, Array, Array], Body]
FEWEST_FOR_A_NETWORK = 400  # Rows. On fewer, the held-out quarter cannot tell when to stop.
# With this many rows per pair, clusters that leave only noise are taken without trying other
# learners. Lower saves time, but trusts clusters that few rows support.
_AMPLE_ROWS_PER_PAIR = 10
_FEW_CLUSTERS = 4  # So few are taken on any number of rows: no other could be shown to be better.
# If the columns' deviations differ by this ratio, a loud one may hide the state, so per-column
# scaling is tried too. That doubles the work.
_UNEVEN_SCALE_RATIO = 3.0
_ROWS_PER_DIRECTION = 10  # For a supervised view: regression's rule of thumb against overfitting.
# Up to here plain k-means is tried. In more dimensions, noise swamps distances.
_LOW_DIMENSIONAL = 16
_NOISE_FLOOR = 4.5  # Median absolute deviations: three standard deviations of Gaussian noise.
_REFINEMENTS = 2  # Rounds of refitting a view to its clusters. Each costs another clustering.
# Standard errors at which an image's plain clusters stand. Lenient, as supervised views blur them.
_DECISIVE_FOR_IMAGES = 2


@dataclass(frozen=True, eq=False)
class CellProblem:
    rows: Rows
    categorical: Array
    image: Any  # The start and shape of an image in the observation, or None.
    trainer: BodyTrainer

    @cached_property
    def values(self) -> Array:
        return np.concatenate([self.rows.seen.values, self.rows.data.next_observations.values])

    @cached_property
    def plain(self) -> Embedding:
        return self.rows.embed(Scaler.fit(self.values, self.categorical))

    @cached_property
    def embeddings(self) -> list[Embedding]:
        own = Scaler.fit(self.values, self.categorical, per_column=True)
        uneven = own.scale.max() > _UNEVEN_SCALE_RATIO * own.scale.min() and not self.image
        return [self.plain, *([self.rows.embed(own)] if uneven else [])]


def is_settled(embedding: Embedding) -> bool:
    """Whether the natural clusters leave only noise, and have enough rows to be trusted."""
    clusters, rows = len(embedding.sides[0].natural[1]), embedding.rows
    pairs = clusters * (rows.data.actions.max() + 1)
    ample = clusters <= _FEW_CLUSTERS or len(rows) >= _AMPLE_ROWS_PER_PAIR * pairs
    return bool(ample and all(side.is_clean() for side in embedding.sides))


def natural(problem: CellProblem) -> Iterator[Candidate]:
    """Clusters that stand apart by themselves, and finer ones."""
    for embedding in [problem.plain] if is_settled(problem.plain) else problem.embeddings:
        starts = [side.natural for side in embedding.sides]
        yield embedding.candidate(starts, slice(None), refine=not is_settled(embedding))


def leading(problem: CellProblem) -> Iterator[Candidate]:
    """k-means in every direction, where there are few."""
    for embedding in problem.embeddings:
        if max(len(side.components.deviations) for side in embedding.sides) <= _LOW_DIMENSIONAL:
            views = [side.components.leading(_LOW_DIMENSIONAL) for side in embedding.sides]
            yield embedding.candidate(_clustered(embedding, views), slice(None))


def controlled(problem: CellProblem) -> Iterator[Candidate]:
    """Linear views of what the actions affect, and of what changes their effect."""
    max_directions = max(len(problem.rows.train) // _ROWS_PER_DIRECTION, 1)
    for embedding in problem.embeddings:
        parts = [side.components for side in embedding.sides]
        # Where a few components stand above the noise, those alone are tried first.
        if all(1 < part.strong < min(max_directions, len(part.deviations)) for part in parts):
            yield from _supervised(embedding, [part.whitened(part.strong) for part in parts])
        yield from _supervised(embedding, [part.whitened(max_directions) for part in parts])


def anywhere(problem: CellProblem) -> Iterator[Candidate]:
    """An image's autocorrelations, which are the same wherever its objects are."""
    if problem.image:
        inputs = problem.plain.scaler(problem.values)
        background = np.median(inputs, axis=0)
        floor = _NOISE_FLOOR * np.median(np.abs(inputs - background))
        weights = {"background": background, "floor": np.array([floor])}
        body = Body({"kind": "shifts", "image": problem.image}, weights)
        found = _from_body_outputs(problem.rows.embed(problem.plain.scaler, body))
        yield (plain := next(found))
        if not plain.is_decisive(_DECISIVE_FOR_IMAGES):
            yield from found


def contrastive(problem: CellProblem) -> Iterator[Candidate]:
    """A network that was trained to tell each row's x' from the other rows'."""
    rows, data = problem.rows, problem.rows.data
    scaler = network_scaler(problem.values, problem.categorical, is_image=bool(problem.image))
    before, after = scaler(data.observations.values), scaler(data.next_observations.values)
    body = problem.trainer(before, data.actions, after, rows.train, rows.held)
    yield from _from_body_outputs(rows.embed(scaler, body))


def _from_body_outputs(embedding: Embedding) -> Iterator[Candidate]:
    """Views of a body's outputs, which follow the observation in each side's inputs."""
    skipped = len(embedding.scaler.mean)
    outputs = [PointCloud(side.inputs[:, skipped:]) for side in embedding.sides]
    natural_clusterings = (side.natural for side in outputs)
    starts = [(view.after(skipped), centres) for view, centres in natural_clusterings]
    yield embedding.candidate(starts, embedding.rows.held)
    max_directions = min(MOST_DIRECTIONS, max(len(embedding.rows.train) // _ROWS_PER_DIRECTION, 1))
    parts = [side.components for side in outputs]
    above_noise = [min(max(part.strong, 1), max_directions) for part in parts]
    for counts in (above_noise, [max_directions] * 2):
        views = [p.whitened(count).after(skipped) for p, count in zip(parts, counts, strict=True)]
        yield from _supervised(embedding, views)


def _supervised(embedding: Embedding, whitened: list[Projection]) -> Iterator[Candidate]:
    """Cluster along the directions that actions control, then along those that best separate the
    clusters just found.
    """
    rows = embedding.rows
    points = [view(side.inputs) for side, view in zip(embedding.sides, whitened, strict=True)]
    before, after = (part[rows.train] for part in points)
    directions: list[Array] = [
        *controlled_directions(
            before, rows.data.actions[rows.train], after, rows.roll_in[rows.train]
        )
    ]
    for _ in range(1 + _REFINEMENTS):
        views = [view.then(matrix) for view, matrix in zip(whitened, directions, strict=True)]
        yield (found := embedding.candidate(_clustered(embedding, views), rows.held))
        directions = [
            separating_directions(part, renumber(nearest(cells.view(side.inputs), cells.centres)))
            for part, side, cells in zip(
                points, embedding.sides, (found.before, found.after), strict=True
            )
        ]


def _clustered(embedding: Embedding, views: list[Projection]) -> list[tuple[Projection, Array]]:
    return [
        (view, natural_centres(view(side.inputs), 0.0))
        for side, view in zip(embedding.sides, views, strict=True)
    ]
