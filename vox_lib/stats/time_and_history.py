"""Why one pair has different outcomes: the layer, the past, or neither, which leaves chance.

Each cause must predict held-out episodes better than the pair alone does.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vox_lib.data.arrays import Array, joint_labels
from vox_lib.settings.schema import MAX_HISTORY
from vox_lib.stats.held_out import HeldOut, varies

# Of the held-out loss in predicting the next cell. A cause that removes less is not the main one.
DECISIVE_SHARE = 0.5
_MOST_STEPS = 30_000  # The newest that are predicted. Every kind of past is tried on them.
LONGEST_WINDOW = 3  # Whole earlier steps, taken together. Longer runs of them seldom repeat.
_BLANK = -1  # Before the episode's start.


@dataclass(frozen=True, eq=False)
class LabelledSteps:
    """Episode after episode, each from its start. Cells are numbered from 0."""

    before: Array
    actions: Array
    layers: Array

    @cached_property
    def episodes(self) -> Array:
        return np.cumsum(self.layers == 1)

    @cached_property
    def pairs(self) -> Array:
        return joint_labels(self.before, self.actions)

    def earlier(self, labels: Array, lag: int, rows: Array) -> Array:
        """The label `lag` steps before each of `rows`."""
        happened = self.layers[rows] > lag
        return np.where(happened, labels[np.maximum(rows - lag, 0)], _BLANK)


class HistoryGain(NamedTuple):
    """Something in the past that predicts the targets."""

    steps: int  # The history that holds it.
    share: float  # Of the held-out loss, that it removes.
    gain: float  # The loss that it removes in an episode, over those in which there is any.


@dataclass(frozen=True, eq=False)
class TimeAndHistory:
    """For one target per step. A policy sees `history` earlier steps already."""

    steps: LabelledSteps
    targets: Array
    history: int = 0
    longest: int = MAX_HISTORY  # The steps to look back over.

    @cached_property
    def share_of_time(self) -> float:
        """The share of the held-out loss that the layer removes; 0 unless it clearly does."""
        if not len(self._rows):
            return 0.0
        plain = self._held_out.least_losses(self._views, self._plain)
        gains = plain - self._held_out.losses(self._timed)
        return float(gains.sum() / plain.sum()) if self._held_out.wins(gains) else 0.0

    @cached_property
    def best_history(self) -> HistoryGain | None:
        """The best one, if it clearly predicts what neither the pair nor its layer does."""
        held_out, views, timed_views = self._held_out, self._views, self._timed_views
        # The past also tells the time, so only steps that differ within a layer can judge it.
        if not len(self._rows) or not (judged := varies(held_out.targets, timed_views)).any():
            return None
        bases = [(views, self._plain), (timed_views, self._timed)]
        # Leaving the action out pools more steps. The past must get no credit for that.
        cells = self.steps.before[self._rows]
        pooled = cells, held_out.predict(cells, self._plain)
        baseline = min((held_out.least_losses(*b) * judged for b in (*bases, pooled)), key=np.sum)
        best_gains, steps = 0 * baseline, 0
        for labels, lag, is_action in self._pasts():
            finer = bases[: 1 + (self.share_of_time > 0)]
            if is_action:  # It may act in the present one's place, as under a delay.
                finer.append((cells, self._plain))
            for contexts, prior in finer:
                predictions = held_out.predict(joint_labels(contexts, labels), prior)
                gains = baseline - held_out.losses(predictions) * judged
                if gains.sum() > best_gains.sum():
                    best_gains, steps = gains, lag
        if not held_out.wins(best_gains):
            return None
        total, episodes = best_gains.sum(), len(np.unique(held_out.episodes[judged]))
        return HistoryGain(steps, float(total / baseline.sum()), float(total / episodes))

    def _pasts(self) -> Iterator[tuple[Array, int, bool]]:
        """One earlier cell or action, or the last few steps: (labels, lag, is an action)."""
        steps, rows, first = self.steps, self._rows, self.history + 1
        window = np.zeros(len(rows), dtype=int)
        for lag in range(first, min(self.longest + 1, steps.layers[rows].max())):
            yield steps.earlier(steps.before, lag, rows), lag, False
            yield steps.earlier(steps.actions, lag, rows), lag, not self.history
            if lag < first + LONGEST_WINDOW:
                window = joint_labels(window, steps.earlier(steps.pairs, lag, rows))
                yield window, lag, False

    @cached_property
    def _every_view(self) -> Array:
        """The same number for the same pair after the same history."""
        steps, rows = self.steps, np.arange(len(self.targets))
        earlier = (steps.earlier(steps.pairs, lag, rows) for lag in range(1, self.history + 1))
        return joint_labels(steps.pairs, *earlier)

    @cached_property
    def _rows(self) -> Array:
        """The steps that their view does not determine."""
        return np.flatnonzero(varies(self.targets, self._every_view))[-_MOST_STEPS:]

    @cached_property
    def _held_out(self) -> HeldOut:
        return HeldOut(self.targets[self._rows], self.steps.episodes[self._rows])

    @cached_property
    def _views(self) -> Array:
        return np.asarray(self._every_view[self._rows])

    @cached_property
    def _timed_views(self) -> Array:
        return joint_labels(self._views, self.steps.layers[self._rows])

    @cached_property
    def _plain(self) -> Array:
        return self._held_out.predict(self._views)

    @cached_property
    def _timed(self) -> Array:
        return self._held_out.predict(self._timed_views, self._plain)
