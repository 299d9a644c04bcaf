"""Columns of the observation that are no part of the state, so that no cell depends on them.

A distractor changes by itself, no action affects it, and it changes no action's effect. A column
that never changes within an episode, such as a destination or a maze's layout, is always state.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from vox_lib.data.arrays import Array, digests, joint_labels, renumber
from vox_lib.data.experience import Experience
from vox_lib.stats.independence import DECISIVE, depends, log_odds

# Bounds on the sample. A larger one shows weaker dependence, but every column is tested on it.
_MOST_STEPS, _MOST_NUMBERS = 10_000, 4_000_000
_FEWEST_CHANGES = 12  # A column that changed less often could look independent for lack of data.
_MOST_VALUES = 64  # A column with more, not all whole, is a quantity: too many values to count by.
_BINS = 6  # Quantile bins for a quantity. More resolve finer effects, with fewer steps in each.
# If a column changes by chance at rate p, two tries of a pair differ in it at about 2p. Under p /
# 4, well clear of that, the pair is taken to determine the column.
_DETERMINISTIC_DIVISOR = 4
# Only every 7th step can be a neighbour, so it tends to be another episode's.
_NEIGHBOUR_STRIDE = 7
_ACTION_DISTANCE = 1e3  # Far beyond any scaled state, so that a neighbour has the same action.
_MOST_PAIRED = 24  # Up to this many suspects are also tested in pairs, which costs their square.
_MOST_SIGNS = 12  # Columns of the state that are each tried as the cause of a suspect's changes.
_MOST_QUANTITIES = 12  # A state with more is taken for noise, and left to the layerwise learners.


def distractors(experience: Experience, size: int) -> Array:
    """The columns, out of `size`, that the steps show to be distractors."""
    steps = _Steps.of(experience, size)
    suspects = steps.suspects()
    while len(suspects):
        state = np.setdiff1d(steps.varying, suspects)
        if not len(state) or steps.is_quantity[state].sum() > _MOST_QUANTITIES:
            break
        if (odds := steps.dependence_odds(suspects, state)).max() <= DECISIVE:
            return suspects
        # Only the most dependent join the state. The others may merely be correlated with those.
        suspects = suspects[odds < odds.max() / 2]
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
        pairs = joint_labels(experience.before[steps], rows.actions)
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
        mostly_distinct = distinct > len(ordered) // 2
        return np.asarray(mostly_distinct | ((distinct > _MOST_VALUES) & fractional))

    def suspects(self) -> Array:
        """Columns that change often, as a clock does or by chance, whatever the action."""
        often = np.flatnonzero(self._changes.sum(axis=0) >= _FEWEST_CHANGES)
        first = np.unique(self.retried, return_index=True)[1][self.retried]
        again = first != np.arange(len(first))
        rates, after = self._changes[:, often].mean(axis=0), self.after[:, often]
        differed = np.sum(after[again] != after[first[again]], axis=0)  # From the pair's first try.
        expected = rates * again.sum()
        rarely_differed = differed < expected / _DETERMINISTIC_DIVISOR
        enough_retries = expected >= _FEWEST_CHANGES / _DETERMINISTIC_DIVISOR
        deterministic = rarely_differed & enough_retries
        # If no column ever differed, that settles it for those that seldom change too.
        deterministic |= not differed.any() and again.sum() >= _FEWEST_CHANGES
        may_be_clock = rates == 1
        often = often[~deterministic | may_be_clock]
        if not len(often):
            return np.asarray(often)
        if self.is_quantity[self.varying].all() and len(self.varying) > 2 * _MOST_QUANTITIES:
            return np.zeros(0, dtype=int)
        free = [
            not depends(self._change_labels(c), self.actions, given=self._value_labels(c))
            and not depends(self._change_labels(c), self.actions, given=0 * self.actions)
            for c in often
        ]
        return np.asarray(often[free])

    def dependence_odds(self, suspects: Array, state: Array) -> Array:
        """For each suspect, the log odds that the state or action drives it, or it the state."""
        pairs = joint_labels(self._cells(self.before, state), self.actions)
        quantities = state[self.is_quantity[state]]
        outcomes = joint_labels(self._cells(self.after, np.setdiff1d(state, quantities)), self.ends)
        effects = self._residual_signs(state, quantities) if len(quantities) else []
        others = suspects if len(suspects) <= _MOST_PAIRED else suspects[:0]
        found = []
        for column in suspects:
            move, value = self._change_labels(column), self._value_labels(column)
            odds = [log_odds(move, pairs, given=value)]
            if len(quantities):  # Their effects are already relative to the nearest like step.
                binned = value * _BINS // (value.max() + 1)
                odds += [log_odds(effect, binned, given=0 * value) for effect in effects]
            else:
                odds.append(log_odds(outcomes, value, given=pairs))
            odds += [
                log_odds(move, self.actions, joint_labels(value, self._value_labels(c)))
                for c in others
            ]
            found.append(max(odds))
        if max(found) <= DECISIVE:
            found = [self._odds_by_one_sign(column, state) for column in others] or found
        if max(found) <= DECISIVE and not len(quantities):  # They may matter only together.
            together = log_odds(outcomes, self._cells(self.before, suspects), given=pairs)
            return np.full(len(suspects), together)
        return np.array(found)

    def _odds_by_one_sign(self, column: int, state: Array) -> float:
        """The log odds that one column of the state, or its standing still, foretells a change.

        Whole states seldom repeat in a large task, so they miss that legs touch down only near
        the ground, or that a cell of a view changes only when the view does.
        """
        changes, value = self._changes[:, column] * 1, self._value_labels(column)
        moved = self._changes[:, state].sum(axis=1)
        signs = [moved > 0, moved > np.median(moved), *map(self._value_labels, state[:_MOST_SIGNS])]
        return max(
            log_odds(changes, 1 * sign, given) for sign in signs for given in (value, 0 * value)
        )

    def _residual_signs(self, state: Array, quantities: Array) -> list[Array]:
        """Per quantity: 1 where it moved more than in the nearest step with the same action.

        Its binned movement would not serve. A quantity's place within a bin is correlated with
        time, so its movement would seem to depend on any clock.
        """
        from scipy.spatial import cKDTree

        scale = np.maximum(self.before[:, state].std(axis=0), 1e-12)
        points = np.c_[self.before[:, state] / scale, _ACTION_DISTANCE * self.actions]
        moved = self.after[:, quantities].astype(float) - self.before[:, quantities]
        found = cKDTree(points[::_NEIGHBOUR_STRIDE]).query(points, 2)[1] * _NEIGHBOUR_STRIDE
        found_itself = found[:, 0] == np.arange(len(points))
        neighbour = np.where(found_itself, found[:, 1], found[:, 0])
        neighbour = np.minimum(neighbour, len(points) - 1)
        offsets = points - points[neighbour]
        residuals = moved - moved[neighbour]
        residuals -= offsets @ np.linalg.lstsq(offsets, residuals)[0]
        return [*(residuals > 0).T * 1]

    @cached_property
    def _changes(self) -> Array:
        return np.asarray(self.before != self.after)

    def _value_labels(self, column: int) -> Array:
        return self._discretised(self.before, column)

    def _change_labels(self, column: int) -> Array:
        """How a column changed: by how much, or for a quantity, in which third of its changes."""
        change = self.after[:, column].astype(float) - self.before[:, column]
        if not self.is_quantity[column]:
            return renumber(change)
        return np.asarray(np.digitize(change, np.quantile(change, [1 / 3, 2 / 3]), right=True))

    def _discretised(self, values: Array, column: int) -> Array:
        if not self.is_quantity[column]:
            return renumber(values[:, column])
        edges = np.quantile(self.before[:, column], np.arange(1, _BINS) / _BINS)
        return np.searchsorted(edges, values[:, column])

    def _cells(self, values: Array, columns: Array) -> Array:
        plain = values[:, columns[~self.is_quantity[columns]]]
        binned = (
            self._discretised(values, column) for column in columns[self.is_quantity[columns]]
        )
        return joint_labels(renumber(digests(plain)) if plain.size else 0 * self.actions, *binned)
