"""How much a plan may lose because the means that it goes by are of a few tries."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vox_lib.abstraction.held_out import varies
from vox_lib.arrays import Array, joint_labels
from vox_lib.evaluation.table import Table


@dataclass(frozen=True, eq=False)
class Luck:
    table: Table
    planned_on: int  # The first so many steps are those that the plan had.

    @cached_property
    def in_rewards(self) -> Array:
        """Per step: whether its pair has paid different amounts."""
        return varies(self.table.rewards, self.table.pairs)

    @cached_property
    def in_arrivals(self) -> Array:
        """Per step: whether its pair has led to different states."""
        return varies(self.table.after, self.table.pairs)

    def fewest_tries(self, steps: Array) -> int:
        """Of the pair of any of the marked steps, when the plan was made."""
        return int(self._tries[self.table.pairs[steps]].min())

    def cost(self, own: Array, errors: float) -> float:
        """What the policy that took the steps `own` loses, were means so many errors higher.

        If it took none, it is taken to be the best policy for the plain means.
        """
        table, means = self.table, self._means_plus(errors)
        if own.any():
            return table.regret(own, means)
        return table.best_return(means) - table.best_return(table.means)

    def _means_plus(self, errors: float) -> Array:
        """Each pair's mean over all steps, plus so many of its standard errors.

        Two tries that paid nothing show no noise. So where steps between the same two cells do, a
        pair first gets one more try, which pays the most that any of them did.
        """
        table = self.table
        rewards, pairs = table.rewards, table.pairs
        moves = joint_labels(table.before, table.after)
        noisy_moves = np.bincount(moves, varies(rewards, joint_labels(pairs, table.after))) > 0
        best = np.where(noisy_moves, _greatest(moves, rewards), -np.inf)
        lucky = _greatest(pairs, best[moves])
        has_one = np.isfinite(lucky)
        pairs, rewards = np.r_[pairs, np.flatnonzero(has_one)], np.r_[rewards, lucky[has_one]]
        tries = np.bincount(pairs)
        means = np.bincount(pairs, rewards) / tries
        variances = np.bincount(pairs, (rewards - means[pairs]) ** 2) / np.maximum(tries - 1, 1)
        return np.asarray(means + errors * np.sqrt(variances / tries))

    @cached_property
    def _tries(self) -> Array:
        return np.bincount(self.table.pairs, self.table.seen.rows < self.planned_on)


def _greatest(labels: Array, values: Array) -> Array:
    found = np.full(labels.max() + 1, -np.inf)
    np.maximum.at(found, labels, values)
    return found
