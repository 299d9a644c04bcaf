"""Candidate cells for x and x', from a pair of views, and the one rule that picks among them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeVar

from vox_lib.cells.clusters import PointCloud, nearest
from vox_lib.cells.pca import Projection
from vox_lib.cells.scaling import Scaler
from vox_lib.data.arrays import Array, Observations, Transitions
from vox_lib.models.layerwise.cells.kmeans import finer_centres
from vox_lib.models.layerwise.features.maps import Body, layer_inputs
from vox_lib.models.layerwise.scores import clearly_better, control

_ROWS_PER_PAIR = 4  # Finer cells are offered only with this many: fewer give counts that are noise.
_DECISIVE = 4.0  # Standard errors. Strict, because a decisive candidate spares training a network.
_MAX_SIZE_RATIO = 2  # A candidate over this many times the size of the best is not simpler.


@dataclass(frozen=True, eq=False)
class Rows:
    """A layer's steps from running episodes. An ended one only repeats itself."""

    data: Transitions
    roll_in: Array  # Which policy led to each x; one more number stands for any other way.
    seen: Observations  # The data's x, and then other observations of the same layer.
    train: Array
    held: Array

    def __len__(self) -> int:
        return len(self.data)

    def embed(self, scaler: Scaler, body: Body | None = None) -> "Embedding":
        before, after = self.seen, self.data.next_observations
        sides = (
            PointCloud(layer_inputs(scaler, body, before)),
            PointCloud(layer_inputs(scaler, body, after)),
        )
        return Embedding(self, scaler, body, sides)


@dataclass(frozen=True, eq=False)
class Embedding:
    """The rows' x and x' (the two `sides`), scaled, with a body's outputs appended if any."""

    rows: Rows
    scaler: Scaler
    body: Body | None
    sides: tuple[PointCloud, PointCloud]

    def candidate(
        self,
        starts: Sequence[tuple[Projection, Array]],
        scored_rows: Array | slice,
        refine: bool = True,
    ) -> "Candidate":
        """The best pair of clusterings of two views, each starting from some centres."""
        rows = self.rows
        action_count = rows.data.actions.max() + 1
        max_cells = len(rows) // (_ROWS_PER_PAIR * action_count) if refine else 0
        by_side = []  # For x and for x': clusterings from coarse to fine.
        for side, (view, start) in zip(self.sides, starts, strict=True):
            points = view(side.inputs)
            clusterings = []
            for centres in [start, *finer_centres(points, start, max_cells)]:
                labels = nearest(points[: len(rows)], centres)
                clusterings.append(Clustering(view, centres, labels, apart=centres is start))
            by_side.append(clusterings)
        pairs = [Candidate(self, before, after) for before in by_side[0] for after in by_side[1]]
        return simplest_within_one_error(pairs, scored_rows)


@dataclass(frozen=True, eq=False)
class Clustering:
    view: Projection
    centres: Array
    labels: Array
    apart: bool  # Its clusters are separated by gaps, and were not made by splitting others.


@dataclass(frozen=True, eq=False)
class Candidate:
    embedding: Embedding
    before: Clustering
    after: Clustering

    @property
    def size(self) -> int:
        return len(self.before.centres) * len(self.after.centres)

    def is_decisive(self, deviations: float = _DECISIVE) -> bool:
        """Whether x and x' both have well separated cells, and the action clearly matters."""
        plain = all(side.apart and len(side.centres) > 1 for side in (self.before, self.after))
        scores = self.scores[self.embedding.rows.held]
        return plain and clearly_better(scores, 0 * scores, deviations)

    @cached_property
    def scores(self) -> Array:
        rows = self.embedding.rows
        nexts = 2 * self.after.labels + rows.data.next_observations.ended
        return control(self.before.labels, rows.data.actions, nexts, rows.roll_in)


class Scored(Protocol):
    @property
    def size(self) -> int: ...

    @property
    def scores(self) -> Array: ...


Item = TypeVar("Item", bound=Scored)


def simplest_within_one_error(candidates: Sequence[Item], scored_rows: Array | slice) -> Item:
    """The first that scores within a standard error of the best on the rows `scored_rows`.

    This is the one-standard-error rule, on a list that runs from the fewest assumptions to the
    most. If even the best score is not clearly above zero, the first candidate is returned.
    Candidates far larger than the best are passed over.
    """
    best = max(candidates, key=lambda item: item.scores[scored_rows].sum())
    top = best.scores[scored_rows]
    if not clearly_better(top, 0 * top):
        return candidates[0]
    small_enough = (item for item in candidates if item.size <= _MAX_SIZE_RATIO * best.size)
    return next(
        item
        for item in small_enough
        if not clearly_better(top, item.scores[scored_rows], deviations=1)
    )
