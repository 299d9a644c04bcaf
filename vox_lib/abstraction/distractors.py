"""Columns of the observation that are no part of the state, so that no cell depends on them.

A distractor changes by itself, no action affects it, and it changes no action's effect. A column
that never changes within an episode, such as a destination or a maze's layout, is always state.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from vox_lib.abstraction.dependence import DECISIVE, depends, log_odds
from vox_lib.arrays import Array, renumber
from vox_lib.experience import Experience, digests

_MOST_STEPS, _MOST_NUMBERS = 10_000, 4_000_000  # In the sample.
_FEWEST_CHANGES = 12  # Before a column is judged at all.
_MOST_VALUES = 64  # A column with more, not all whole, holds a quantity. It is cut into _BINS.
_BINS = 6
_WIDE_MARGIN = 0.12  # A column that decides a movement shifts these chances by up to 0.5.
_THINNED, _APART = 7, 1e3  # So that a step's like is of another episode, and of the same action.
_MOST_PAIRED = 24  # Suspects, up to which each is also tested beside every other.
_MOST_QUANTITIES = 12  # With more in the state it is noise, and the layers' own learners sort it.


def distractors(experience: Experience, size: int) -> Array:
    """The columns, out of `size`, that the steps show to be distractors."""
    steps = _Steps.of(experience, size)
    suspects = steps.suspects()
    while len(suspects):
        state = np.setdiff1d(steps.varying, suspects)
        if not len(state) or steps.is_quantity[state].sum() > _MOST_QUANTITIES:
            break
        if (odds := steps.bound_up(suspects, state)).max() <= DECISIVE:
            return suspects
        suspects = suspects[odds < odds.max() / 2]  # The others may only go with the strongest.
    return suspects[:0]


@dataclass(frozen=True, eq=False)
class _Steps:
    before: Array
    actions: Array
    after: Array
    ends: Array
    retried: Array  # The same number for the same (x, a).

    @classmethod
    def of(cls, experience: Experience, size: int) -> Self:
        count = min(len(experience), _MOST_STEPS, max(_MOST_NUMBERS // size, 2 * _FEWEST_CHANGES))
        steps = np.sort(np.random.default_rng(0).choice(len(experience), count, replace=False))
        rows = experience.rows(steps)
        pairs = _joined(experience.before[steps], rows.actions)
        after = rows.next_observations
        return cls(rows.observations.values, rows.actions, after.values, after.ended, pairs)

    @cached_property
    def varying(self) -> Array:
        return np.flatnonzero(
            (self.before != self.before[0]).any(axis=0) | self._changes.any(axis=0)
        )

    @cached_property
    def is_quantity(self) -> Array:
        ordered = np.sort(self.after[:, self.varying], axis=0)
        distinct = np.zeros(self.before.shape[1], dtype=int)
        distinct[self.varying] = 1 + np.sum(ordered[1:] != ordered[:-1], axis=0)
        fractional = np.any(self.after != np.floor(self.after), axis=0)
        return np.asarray((distinct > len(ordered) // 2) | ((distinct > _MOST_VALUES) & fractional))

    def suspects(self) -> Array:
        """Columns that change often, as a clock does or by chance, whatever the action."""
        often = np.flatnonzero(self._changes.sum(axis=0) >= _FEWEST_CHANGES)
        first = np.unique(self.retried, return_index=True)[1][self.retried]
        again = first != np.arange(len(first))
        rates, differed = self._changes[:, often].mean(axis=0), self.after[:, often][again]
        differed = np.sum(differed != self.after[:, often][first[again]], axis=0)
        expected = (
            rates * again.sum()
        )  # By chance alone, two tries would differ about twice as often.
        decided = (differed < expected / 4) & (expected >= _FEWEST_CHANGES / 4)
        decided |= not differed.any() and again.sum() >= _FEWEST_CHANGES
        if not len(often := often[~decided | (rates == 1)]):
            return np.asarray(often)
        if self.is_quantity[self.varying].all() and len(self.varying) > 2 * _MOST_QUANTITIES:
            return np.zeros(0, dtype=int)
        free = [
            not depends(self._move(c), self.actions, given=self._value(c))
            and not depends(self._move(c), self.actions, given=0 * self.actions)
            and not depends(self._move(c), self.actions, given=self._everything)
            for c in often
        ]
        return np.asarray(often[free])

    def bound_up(self, suspects: Array, state: Array) -> Array:
        """For each suspect, the log odds that it is driven, or bears on what the state does."""
        pairs = _joined(self._cells(self.before, state), self.actions)
        quantities = state[self.is_quantity[state]]
        outcomes = _joined(self._cells(self.after, np.setdiff1d(state, quantities)), self.ends)
        effects = self._surprises(state, quantities) if len(quantities) else [outcomes]
        others = suspects if len(suspects) <= _MOST_PAIRED else suspects[:0]
        found = []
        for column in suspects:
            move, value = self._move(column), self._value(column)
            odds = [log_odds(move, pairs, given=value)]
            odds += [self._sway(value, effect, pairs, len(quantities) > 0) for effect in effects]
            odds += [log_odds(move, self.actions, _joined(value, self._value(c))) for c in others]
            found.append(max(odds))
        if max(found) <= DECISIVE and not len(quantities):  # They may matter only together.
            together = log_odds(outcomes, self._cells(self.before, suspects), given=pairs)
            return np.full(len(suspects), together)
        return np.array(found)

    def _sway(self, value: Array, effect: Array, pairs: Array, rough: bool) -> float:
        """A `rough` effect errs alike along an episode, so it must also differ by a wide margin."""
        if not rough:
            return log_odds(effect, value, given=pairs)
        value = value * _BINS // (value.max() + 1)
        sizes = np.bincount(value)
        means = np.bincount(value, effect) / np.maximum(sizes, 1)
        spread = np.sqrt(sizes @ (means - effect.mean()) ** 2 / len(effect))
        return log_odds(effect, value, given=0 * value) if spread > _WIDE_MARGIN else 0.0

    def _surprises(self, state: Array, quantities: Array) -> list[Array]:
        """Whether each quantity moved more than in the most like step of a sample, by that action.

        Within a bin a quantity's place goes with the time, and so would its own movement.
        """
        from scipy.spatial import cKDTree

        scale = np.maximum(self.before[:, state].std(axis=0), 1e-12)
        points = np.c_[self.before[:, state] / scale, _APART * self.actions]
        moved = self.after[:, quantities].astype(float) - self.before[:, quantities]
        found = cKDTree(points[::_THINNED]).query(points, 2)[1] * _THINNED
        like = np.where(found[:, 0] == np.arange(len(points)), found[:, 1], found[:, 0])
        offsets = points - points[like := np.minimum(like, len(points) - 1)]
        surprise = moved - moved[like]
        surprise -= offsets @ np.linalg.lstsq(offsets, surprise)[0]
        return [*(surprise > 0).T * 1]

    @cached_property
    def _changes(self) -> Array:
        return np.asarray(self.before != self.after)

    @cached_property
    def _everything(self) -> Array:
        return renumber(digests(self.before))

    def _value(self, column: int) -> Array:
        return self._coded(self.before, column)

    def _move(self, column: int) -> Array:
        """How a column changed: by how much, or for a quantity, in which third of its changes."""
        change = self.after[:, column].astype(float) - self.before[:, column]
        if not self.is_quantity[column]:
            return renumber(change)
        if np.ptp(np.sign(change)) == 0 and np.ptp(self.before[:, column]) > 0:
            return np.zeros(len(change), dtype=int)  # A clock's ticks need not be even.
        return np.asarray(np.digitize(change, np.quantile(change, [1 / 3, 2 / 3]), right=True))

    def _coded(self, values: Array, column: int) -> Array:
        if not self.is_quantity[column]:
            return renumber(values[:, column])
        edges = np.quantile(self.before[:, column], np.arange(1, _BINS) / _BINS)
        return np.searchsorted(edges, values[:, column])

    def _cells(self, values: Array, columns: Array) -> Array:
        plain = values[:, columns[~self.is_quantity[columns]]]
        binned = (self._coded(values, column) for column in columns[self.is_quantity[columns]])
        return _joined(renumber(digests(plain)) if plain.size else 0 * self.actions, *binned)


def _joined(first: Array, *others: Array) -> Array:
    """The same number for the same combination of labels."""
    first = renumber(first)
    for labels in others:
        first = renumber(first * (int(labels.max()) + 1) + labels)
    return first
