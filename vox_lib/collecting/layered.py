"""Collecting where each layer is learned alone: play until its clusters' pairs have their tries."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vox_lib.arrays import Array, Observations, Transitions, any_by, mean_by
from vox_lib.collecting.quotas import CONFIRMED, Effort, impurity
from vox_lib.collecting.session import Session
from vox_lib.features.scaling import Scaler
from vox_lib.learners.clusters import Side
from vox_lib.learners.views import principal_components

_RARE_CHANCE = 0.1  # Mean impurity up to which chance is the exception, as in a lock.
_PRECISION = 100  # Tries per unit of mean impurity, beyond that.
_DOUBTFUL_TRIES = 8
_TRUSTED = 100  # Retries that agreed, for each that did not.
# Where no clusters stand apart, cheap cells can show nothing. A network then gets this many
# episodes an action, at least _FOR_A_NETWORK in all, as far as _MOST_NUMBERS allows.
_PER_ACTION, _FOR_A_NETWORK, _MOST_NUMBERS = 400, 4000, 20_000_000
_DEVIATIONS = 4.0  # Of chi-squared, for a place within a cluster to count as deciding outcomes.
_GROWTH = 0.5  # The largest batch, as a share of the episodes so far.


@dataclass(frozen=True)
class Precedent:
    """What earlier layers showed."""

    live: int | None = None  # The last one's cells in which the action mattered.
    upheld: int = 0  # Pairs that led where most of their cell's did, and did so again when retried,
    overturned: int = 0  # and those that then led elsewhere.

    @property
    def tries(self) -> int:
        """A second try is spared once it has long stopped telling anything new."""
        return 1 if self.upheld >= _TRUSTED * (self.overturned + 1) else CONFIRMED


@dataclass(frozen=True, eq=False)
class Tally:
    """A layer's steps from running episodes, as (cell, action, next cell)."""

    cells: Array
    actions: Array
    nexts: Array
    action_count: int
    precedent: Precedent
    allowed: Array | None = None  # The steps' masks.

    @cached_property
    def open(self) -> Array:
        """(cells, A) The pairs that some mask has allowed."""
        if self.allowed is None:
            return np.ones(self.tries.shape, dtype=bool)
        return any_by(self.cells, self.allowed, len(self.tries))

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        size = (self.cells.max(initial=-1) + 1) * self.action_count
        found = impurity(self.cells * self.action_count + self.actions, self.nexts, size)
        return found[0].reshape(-1, self.action_count), found[1].reshape(-1, self.action_count)

    @property
    def tries(self) -> Array:
        return self._pairs[0]

    @cached_property
    def live(self) -> Array:
        """The cells in which the action has been seen to matter."""
        return np.asarray(impurity(self.cells, self.nexts, len(self.tries))[1] > 0)

    @property
    def chance(self) -> float:
        """The mean impurity of the pairs that were tried."""
        return float(self._pairs[1][self.tries > 0].mean()) if self.tries.any() else 0.0

    def followed(self) -> Precedent:
        """The precedent for the next layer."""
        (tries, impure), earlier = self._pairs, self.precedent
        counts = np.zeros((len(tries), self.nexts.max(initial=0) + 1))
        np.add.at(counts, (self.cells, self.nexts), 1)
        steps, usual = self.nexts == counts.argmax(axis=1)[self.cells], np.zeros(tries.shape, bool)
        usual[self.cells[steps], self.actions[steps]] = True
        retried = impure[usual & (tries > 1) & self.live[:, None]]
        upheld, overturned = int(np.sum(retried == 0)), int(np.sum(retried > 0))
        live = int(self.live.sum())
        return Precedent(live, earlier.upheld + upheld, earlier.overturned + overturned)

    def lack(self, level: int, wary: bool = False) -> Array:
        """(cells, A) Missing tries, of each pair's first `level`.

        Where every action has led to the same cell, trying each once confirms it. But if fewer
        cells are live than before, the `wary` suspect one whose way on has not shown yet.
        """
        tries, chance = self.tries, self.chance
        needed = self.precedent.tries if chance <= _RARE_CHANCE else int(_PRECISION * chance)
        doubtful = wary and (self.precedent.live is None or self.live.sum() < self.precedent.live)
        idle = max(_DOUBTFUL_TRIES, needed) if doubtful else 1
        quotas = np.minimum(np.where(self.live, needed, idle), level)
        met = tries.sum(axis=1) > 1  # One row alone may be a stray from another cell.
        return np.asarray(np.maximum(quotas[:, None] - tries, 0) * met[:, None] * self.open)


def collect_layer(
    session: Session, lent: Transitions, precedent: Precedent, last: int, steered: bool
) -> None:
    """`lent` has earlier stages' steps at this layer, and `last` is the last layer's episodes.

    If those were as many as a network gets, the task is taken to need that here too.
    """
    count, size = session.spaces.actions.count, session.spaces.observations.size
    most = min(max(_PER_ACTION * count, _FOR_A_NETWORK), max(_MOST_NUMBERS // size, 10 * count))
    effort, lookahead = Effort(CONFIRMED), session.brief.lookahead or 0
    batch = session.brief.episodes or (2 * precedent.tries + 1) * count
    while batch and session.is_open:
        own = Transitions.join([lent, session.rows()[0]])
        tried = (own.observations, own.actions) if len(own) else None
        session.play(session.allot(batch, steered), lookahead, tried=tried)
        played = len(session.roll_in)
        rows = Transitions.join([lent, session.rows()[0]])
        running = ~rows.observations.ended
        if session.brief.episodes or not running.any():
            continue
        tally, clean = _tally(rows[running], session, precedent)
        clean &= last < most and (tally.chance <= _RARE_CHANCE or played < most)
        growth = max(int(_GROWTH * played), count)
        if not clean:
            batch = max(min(growth, most - played), 0)
            continue
        batch = min(_wanted(session, tally, running, effort, batch), growth)


def _wanted(session: Session, tally: Tally, running: Array, effort: Effort, last: int) -> int:
    """The episodes that the layer lacks. It also notes which of those so far were of use."""
    noted = False
    while True:
        lack, useful = tally.lack(effort.level, wary=True), np.zeros(len(running), dtype=bool)
        useful[running] = lack[tally.cells].any(axis=1)
        session.useful = useful[len(useful) - len(session.roll_in) :]
        if not noted:
            effort.note(last, int(session.useful[-last:].sum()))
            noted = True
        if lack.any() and not effort.is_futile():
            return int(lack.sum() + 2 * np.sqrt(lack.sum()))  # Some will arrive elsewhere.
        if effort.level > _PRECISION or np.array_equal(lack, tally.lack(_PRECISION, wary=True)):
            return 0
        effort.raise_level()


def _tally(rows: Transitions, session: Session, precedent: Precedent) -> tuple[Tally, bool]:
    """By natural clusters, and whether those leave nothing but noise that decides nothing."""
    both = Observations.join([rows.observations, rows.next_observations])
    scaler = Scaler.fit(both.values, session.spaces.observations.categorical)
    sides = [Side(inputs) for inputs in np.split(scaler(both.values), 2)]
    cells, nexts = (side.labels for side in sides)
    nexts = 2 * nexts + rows.next_observations.ended
    clean = all(side.leaves_noise() for side in sides) and np.ptp(np.r_[cells, nexts]) > 0
    pairs = cells * session.spaces.actions.count + rows.actions
    clean = clean and not _decides(sides[0], pairs, nexts)
    count, allowed = session.spaces.actions.count, rows.observations.allowed
    return Tally(cells, rows.actions, nexts, count, precedent, allowed), clean


def _decides(side: Side, pairs: Array, nexts: Array) -> bool:
    """Whether a pair's usual outcome goes with the place within its cluster: a score test."""
    statistic = freedom = 0.0
    points: Array | None = None
    for pair in np.unique(pairs):
        rows = np.flatnonzero(pairs == pair)
        usual = nexts[rows] == np.bincount(nexts[rows]).argmax()
        if len(rows) >= _DOUBTFUL_TRIES and not usual.all():
            points = _within(side.inputs, pairs) if points is None else points
            scores = (usual - usual.mean()) @ points[rows]
            statistic += np.sum(scores**2) / (
                usual.var() * len(rows) * max(points[rows].var(), 1e-12)
            )
            freedom += len(scores)
    return bool(statistic > freedom + _DEVIATIONS * np.sqrt(2 * freedom))


def _within(inputs: Array, labels: Array) -> Array:
    """Each row's offset from its label's mean, whitened."""
    rest = inputs - mean_by(labels, inputs, labels.max() + 1)[labels]
    return principal_components(rest).whitened(rest.shape[1])(rest)
