"""How much a plan may lose because the rewards that it goes by are means of a few tries."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vox_lib.abstraction.held_out import varies
from vox_lib.arrays import Array, joint_labels
from vox_lib.evaluation.seen import Seen


@dataclass(frozen=True, eq=False)
class Luck:
    """It plans in a table of its own, so that it serves every model."""

    seen: Seen
    planned_on: int  # The first so many steps are those that the plan had.

    @cached_property
    def noisy(self) -> Array:
        """Per step: whether its pair has paid different amounts."""
        return varies(self._rewards, self._pairs)

    @property
    def fewest_tries(self) -> int:
        """Of any such pair, when the plan was made."""
        return int(self._tries[self._pairs[self.noisy]].min())

    def overrated(self, steps: slice) -> float:
        """By how much the plan's means overrated these later steps' rewards, in an episode."""
        rows = (steps.start <= self.seen.rows) & (self.seen.rows < steps.stop)
        excess = (self._planned_means[self._pairs] - self._rewards)[rows & self.noisy]
        return float(excess.sum() / max(np.sum(self.seen.steps.layers[rows] == 1), 1))

    def overlooked(self) -> float:
        """How much more the best policy earns on hopeful means than on those of the plan."""
        return self._best_return(self._hopeful_means()) - self._best_return(self._planned_means)

    def _hopeful_means(self) -> Array:
        """Each pair's mean over all steps, plus its standard error.

        Two tries that paid nothing show no noise. So where steps between the same two cells do, a
        pair first gets one more try, which pays the most that any of them did.
        """
        rewards, pairs, (before, after) = self._rewards, self._pairs, self._cells
        moves = joint_labels(before, after)
        noisy_moves = np.bincount(moves, varies(rewards, joint_labels(pairs, after))) > 0
        best = np.where(noisy_moves, _greatest(moves, rewards), -np.inf)
        lucky = _greatest(pairs, best[moves])
        has_one = np.isfinite(lucky)
        pairs, rewards = np.r_[pairs, np.flatnonzero(has_one)], np.r_[rewards, lucky[has_one]]
        tries = np.bincount(pairs)
        means = np.bincount(pairs, rewards) / tries
        variances = np.bincount(pairs, (rewards - means[pairs]) ** 2) / np.maximum(tries - 1, 1)
        return np.asarray(means + np.sqrt(variances / tries))

    def _best_return(self, means: Array) -> float:
        """By value iteration. A cell with no tried action earns the least at each step."""
        (before, after), pairs = self._cells, self._pairs
        goes_on = ~self.seen.experience.ends[self.seen.rows]
        _, kinds, counts = np.unique(
            joint_labels(pairs, after, goes_on), return_index=True, return_counts=True
        )
        chances = counts * goes_on[kinds] / np.bincount(pairs)[pairs[kinds]]
        cell_of_pair = before[np.unique(pairs, return_index=True)[1]]
        values = np.zeros(max(before.max(), after.max()) + 1)
        for steps_left in range(1, self.seen.horizon + 1):
            future = np.bincount(pairs[kinds], chances * values[after[kinds]])
            values = np.full(len(values), steps_left * self._rewards.min(initial=0))
            np.maximum.at(values, cell_of_pair, means + future)
        return float(values[before[self.seen.steps.layers == 1]].mean())

    @cached_property
    def _cells(self) -> tuple[Array, Array]:
        """Before and after each step. Where the layer matters, each has cells of its own."""
        seen, steps = self.seen, self.seen.steps
        if not (seen.causes_of_rewards.share_of_time or seen.causes_of_arrivals.share_of_time):
            return steps.before, seen.after
        both = joint_labels(np.r_[steps.before, seen.after], np.r_[steps.layers, steps.layers + 1])
        return both[: len(seen.after)], both[len(seen.after) :]

    @cached_property
    def _pairs(self) -> Array:
        return joint_labels(self._cells[0], self.seen.steps.actions)

    @cached_property
    def _rewards(self) -> Array:
        return self.seen.causes_of_rewards.targets

    @cached_property
    def _tries(self) -> Array:
        return np.bincount(self._pairs, self.seen.rows < self.planned_on)

    @cached_property
    def _planned_means(self) -> Array:
        """A pair that the plan had no try of gets its later mean, since luck played no part."""
        weights = (self.seen.rows < self.planned_on) | (self._tries == 0)[self._pairs]
        totals = np.bincount(self._pairs, weights * self._rewards)
        return np.asarray(totals / np.bincount(self._pairs, weights))


def _greatest(labels: Array, values: Array) -> Array:
    found = np.full(labels.max() + 1, -np.inf)
    np.maximum.at(found, labels, values)
    return found
