"""Candidate cells for x and x', from a pair of views, and the one rule that picks among them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeVar

from vox_lib.abstraction.clusters import Side, finer_centres, nearest
from vox_lib.abstraction.evidence import clearly_better, control
from vox_lib.abstraction.scaling import Scaler
from vox_lib.abstraction.views import View
from vox_lib.arrays import Array, Observations, Transitions
from vox_lib.models.layerwise.features.maps import Body, layer_inputs

_ROWS_PER_PAIR = 4  # The fewest for which a finer cell is offered.
_DECISIVE = 4.0  # Standard errors.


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

    def look(self, scaler: Scaler, body: Body | None = None) -> "Look":
        before, after = self.seen, self.data.next_observations
        sides = Side(layer_inputs(scaler, body, before)), Side(layer_inputs(scaler, body, after))
        return Look(self, scaler, body, sides)


@dataclass(frozen=True, eq=False)
class Look:
    """The rows as a scaler, and perhaps a body, show them."""

    rows: Rows
    scaler: Scaler
    body: Body | None
    sides: tuple[Side, Side]

    def candidate(
        self, starts: Sequence[tuple[View, Array]], judges: Array | slice, refine: bool = True
    ) -> "Candidate":
        """The best pair of clusterings of two views, each starting from some centres."""
        rows = self.rows
        most = len(rows) // (_ROWS_PER_PAIR * (rows.data.actions.max() + 1)) if refine else 0
        ladders = []
        for side, (view, centres) in zip(self.sides, starts, strict=True):
            points = view(side.inputs)
            rungs = [centres, *finer_centres(points, centres, most)]
            ladders.append(
                [Clustering(view, r, nearest(points[: len(rows)], r), r is centres) for r in rungs]
            )
        pairs = [Candidate(self, before, after) for before in ladders[0] for after in ladders[1]]
        return simplest_within_one_error(pairs, judges)


@dataclass(frozen=True, eq=False)
class Clustering:
    view: View
    centres: Array
    labels: Array
    apart: bool  # Gaps part its clusters.


@dataclass(frozen=True, eq=False)
class Candidate:
    look: Look
    before: Clustering
    after: Clustering

    @property
    def size(self) -> int:
        return len(self.before.centres) * len(self.after.centres)

    def is_decisive(self, deviations: float = _DECISIVE) -> bool:
        """Whether gaps part its cells on both sides, and the action clearly matters among them."""
        plain = all(side.apart and len(side.centres) > 1 for side in (self.before, self.after))
        scores = self.scores[self.look.rows.held]
        return plain and clearly_better(scores, 0 * scores, deviations)

    @cached_property
    def scores(self) -> Array:
        rows = self.look.rows
        nexts = 2 * self.after.labels + rows.data.next_observations.ended
        return control(self.before.labels, rows.data.actions, nexts, rows.roll_in)


class Scored(Protocol):
    @property
    def size(self) -> int: ...

    @property
    def scores(self) -> Array: ...


Item = TypeVar("Item", bound=Scored)


def simplest_within_one_error(candidates: Sequence[Item], judges: Array | slice) -> Item:
    """The first that scores within a standard error of the best on the rows `judges`.

    The list runs from the fewest assumptions to the most. The first stands unless the best has
    clearly found something, and then none of over twice the best's size counts as simpler.
    """
    best = max(candidates, key=lambda item: item.scores[judges].sum())
    top = best.scores[judges]
    if not clearly_better(top, 0 * top):
        return candidates[0]
    return next(
        item
        for item in candidates
        if item.size <= 2 * best.size and not clearly_better(top, item.scores[judges], deviations=1)
    )
