"""Why one pair has different outcomes: the layer, the past, or neither, which leaves chance.

Each cause must predict held-out episodes better than the pair alone does.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vox_lib.data.arrays import Array, joint_labels, renumber
from vox_lib.settings.schema import MAX_HISTORY
from vox_lib.stats.held_out import HeldOut, varies

# Of the held-out loss in predicting the next cell. A cause that removes less is not the main one.
DECISIVE_SHARE = 0.5
_MOST_STEPS = 30_000  # The newest that are predicted. Every kind of past is tried on them.
LONGEST_WINDOW = 3  # Whole earlier steps, taken together. Longer runs of them seldom repeat.
_MOST_EVENTS = 32  # The commonest cells, and pairs, that are tried as something to remember.
_RECALLED_PERCENT = 90  # Of the steps at which an event helps, those that a history must reach.
_WORTH_MORE = 1.05  # Times the gain of an earlier past, which is the simpler, to replace it.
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

    def since(self, happens: Array, rows: Array) -> Array:
        """The steps since its episode last had the event before each of `rows`, or 0 if never."""
        latest = np.maximum.accumulate(np.where(happens, np.arange(len(happens)), _BLANK))
        lags = rows - np.r_[_BLANK, latest[:-1]][rows]
        return np.where(lags < self.layers[rows], lags, 0)


class HistoryGain(NamedTuple):
    """Something in the past that predicts the targets."""

    steps: int  # The history that holds it.
    share: float  # Of the held-out loss, that it removes.
    gain: float  # The loss that it removes in an episode, over those in which there is any.


class _Past(NamedTuple):
    labels: Array
    lags: Array | int  # How far back each label looks.
    is_action: bool = False


@dataclass(frozen=True, eq=False)
class TimeAndHistory:
    """For one target per step. A policy sees `history` earlier steps already."""

    steps: LabelledSteps
    targets: Array
    history: int = 0
    longest: int | None = None  # The steps to look back over. None also tries far events.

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
        best_gains, best_lags = 0 * baseline, 0 * self._rows
        for past in self._pasts():
            finer = bases[: 1 + (self.share_of_time > 0)]
            if past.is_action:  # It may act in the present one's place, as under a delay.
                finer.append((cells, self._plain))
            for contexts, prior in finer:
                predictions = held_out.predict(joint_labels(contexts, past.labels), prior)
                gains = baseline - held_out.losses(predictions) * judged
                if gains.sum() > _WORTH_MORE * best_gains.sum():
                    best_gains, best_lags = gains, np.broadcast_to(past.lags, gains.shape)
        if not held_out.wins(best_gains):
            return None
        lags = np.r_[best_lags[(best_gains > 0) & (best_lags > 0)], self.history + 1]
        steps = max(int(np.percentile(lags, _RECALLED_PERCENT, method="higher")), self.history + 1)
        total, episodes = best_gains.sum(), len(np.unique(held_out.episodes[judged]))
        return HistoryGain(steps, float(total / baseline.sum()), float(total / episodes))

    def _pasts(self) -> Iterator[_Past]:
        """The last few steps; one earlier cell or action; whether some event has happened."""
        steps, rows, first = self.steps, self._rows, self.history + 1
        window = np.zeros(len(rows), dtype=int)
        for lag in range(first, min((self.longest or MAX_HISTORY) + 1, steps.layers[rows].max())):
            yield _Past(steps.earlier(steps.before, lag, rows), lag)
            yield _Past(steps.earlier(steps.actions, lag, rows), lag, is_action=not self.history)
            if lag < first + LONGEST_WINDOW:
                window = joint_labels(window, steps.earlier(steps.pairs, lag, rows))
                yield _Past(window, lag)
        for labels in () if self.longest else (renumber(steps.before), steps.pairs):
            for event in np.argsort(-np.bincount(labels), kind="stable")[:_MOST_EVENTS]:
                lags = steps.since(labels == event, rows)
                yield _Past(lags > 0, lags)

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
