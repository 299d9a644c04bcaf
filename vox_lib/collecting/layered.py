"""Collecting where each layer is learned alone: play until its clusters' pairs have their tries."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vox_lib.arrays import Array, Observations, Transitions
from vox_lib.collecting.quotas import CONFIRMED, Effort, impurity
from vox_lib.collecting.session import Session
from vox_lib.features.clusters import nearest
from vox_lib.features.scaling import Scaler
from vox_lib.features.view_search import Side

_FIRST_TRIES = 4  # Per action, in the first batch: enough to part two states.
_RARE_CHANCE = 0.1  # Mean impurity up to which chance is the exception, as in a lock.
_PRECISION = 100  # Tries per unit of mean impurity, beyond that.
_DOUBTFUL_TRIES = 8
# Where no clusters stand apart, cheap cells can show nothing. A network then gets this many
# episodes an action, at least _FOR_A_NETWORK in all, as far as _MOST_NUMBERS allows.
_PER_ACTION, _FOR_A_NETWORK, _MOST_NUMBERS = 400, 4000, 20_000_000
_GROWTH = 0.5  # The largest batch, as a share of the episodes so far.


@dataclass(frozen=True, eq=False)
class Tally:
    """A layer's steps from running episodes, as (cell, action, next cell)."""

    cells: Array
    actions: Array
    nexts: Array
    action_count: int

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

    def lack(self, level: int, doubtful: bool = False) -> Array:
        """(cells, A) Missing tries, of each pair's first `level`.

        Where every action has led to the same cell, trying each once confirms it. If the layer is
        `doubtful`, such a cell may rather be one whose way on has not shown yet.
        """
        tries, impure = self._pairs
        chance = impure[tries > 0].mean() if tries.any() else 0.0
        needed = CONFIRMED if chance <= _RARE_CHANCE else int(_PRECISION * chance)
        idle = max(_DOUBTFUL_TRIES, needed) if doubtful else 1
        quotas = np.minimum(np.where(self.live, needed, idle), level)
        met = tries.sum(axis=1) > 1  # One row alone may be a stray from another cell.
        return np.asarray(np.maximum(quotas[:, None] - tries, 0) * met[:, None])


def collect_layer(session: Session, lent: Transitions, lived: int | None, steered: bool) -> None:
    """`lent` has earlier stages' steps at this layer, and `lived` the last layer's live cells."""
    count, size = session.spaces.actions.count, session.spaces.observations.size
    most = min(max(_PER_ACTION * count, _FOR_A_NETWORK), max(_MOST_NUMBERS // size, 10 * count))
    effort, lookahead = Effort(CONFIRMED), session.brief.lookahead or 0
    batch = session.brief.episodes or _FIRST_TRIES * count
    while batch and session.is_open:
        own = Transitions.join([lent, session.rows()[0]])
        tried = (own.observations, own.actions) if len(own) else None
        session.play(session.allot(batch, steered), lookahead, tried=tried)
        played = len(session.roll_in)
        rows = Transitions.join([lent, session.rows()[0]])
        running = ~rows.observations.ended
        if session.brief.episodes or not running.any():
            continue
        tally, clean = _tally(rows[running], session)
        growth = max(int(_GROWTH * played), count)
        if not clean:
            batch = max(min(growth, most - played), 0)
            continue
        doubtful = lived is None or tally.live.sum() < lived
        batch = min(_wanted(session, tally, running, doubtful, effort, batch), growth)


def _wanted(
    session: Session, tally: Tally, running: Array, doubtful: bool, effort: Effort, last: int
) -> int:
    """The episodes that the layer lacks. It also notes which of those so far were of use."""
    noted = False
    while True:
        lack, useful = tally.lack(effort.level, doubtful), np.zeros(len(running), dtype=bool)
        useful[running] = lack.any(axis=1)[tally.cells]
        session.useful = useful[len(useful) - len(session.roll_in) :]
        if not noted:
            effort.note(last, int(session.useful[-last:].sum()))
            noted = True
        if lack.any() and not effort.is_futile():
            return max(int(lack.sum()), CONFIRMED)
        if np.array_equal(lack, tally.lack(2 * effort.level, doubtful)):
            return 0
        effort.raise_level()


def _tally(rows: Transitions, session: Session) -> tuple[Tally, bool]:
    """By natural clusters, and whether those leave nothing but noise."""
    both = Observations.join([rows.observations, rows.next_observations])
    scaler = Scaler.fit(both.values, session.spaces.observations.categorical)
    sides = [Side(inputs) for inputs in np.split(scaler(both.values), 2)]
    cells, nexts = (nearest(side.natural[0](side.inputs), side.natural[1]) for side in sides)
    nexts = 2 * nexts + rows.next_observations.ended
    clean = all(side.leaves_noise() for side in sides) and np.ptp(np.r_[cells, nexts]) > 0
    return Tally(cells, rows.actions, nexts, session.spaces.actions.count), clean
