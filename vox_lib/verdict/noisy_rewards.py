"""The warning `noisy_rewards`: the plan goes by means of too few tries."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vox_lib.data.arrays import Array, joint_labels
from vox_lib.stats.held_out import varies
from vox_lib.verdict.assessment import STANDARD_ERRORS, Assessment, better_plan
from vox_lib.verdict.empirical_mdp import EmpiricalMDP
from vox_lib.verdict.wording import PlanWarning, amount

# What a plan loses, over what halving its data loses, if errors fall as 1 / sqrt(data).
_LOSS_PER_HALVING = 1 / (np.sqrt(2) - 1)


@dataclass(frozen=True, eq=False)
class _Noise:
    table: EmpiricalMDP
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


def noisy_rewards(found: Assessment) -> PlanWarning | None:
    seen, steps = found.seen, found.seen.steps
    if found.halved and (warning := _rests_on_its_sample(found)):
        return warning
    if seen.history:  # The table's states leave a history out.
        return None
    noise = _Noise(EmpiricalMDP.of(seen), found.planned_on)
    if noise.in_rewards.any():
        noisy, differs = noise.in_rewards, "pays different amounts"
    elif noise.in_arrivals.any() and not seen.arrival_tests.best_history:
        noisy, differs = noise.in_arrivals, "leads to different states"
    else:
        return None
    # A little-tried pair gets the benefit of the doubt, unless a dry run has sought it out in vain.
    errors = -1 if found.is_confirmed else 0 if found.rival else 1
    if found.is_beaten and found.rival and found.rival.steps:
        cost = better_plan(found)
    elif found.is_notable(loss := noise.cost(found.own_steps, errors)):
        cost = f"Luck in those could cost {amount(min(loss, found.best - found.earned))} of return."
    else:
        return None
    return PlanWarning(
        "noisy_rewards",
        f"The same action in the same state {differs}, and the plan had as few as "
        f"{max(noise.fewest_tries(noisy), 1)} tries of one. {cost}",
        pairs=len(np.unique(steps.pairs[np.isin(steps.before, steps.before[noisy])])),
    )


def _rests_on_its_sample(found: Assessment) -> PlanWarning | None:
    assert found.halved
    loss = -found.halved.lead
    cost = min(_LOSS_PER_HALVING * loss, found.best - found.earned)
    if loss <= STANDARD_ERRORS * found.halved.error or not found.is_notable(cost):
        return None
    return PlanWarning(
        "noisy_rewards",
        "The plan still depends on which episodes were drawn: from half of them, the same method "
        f"earns {amount(loss)} less. So more of them could add up to {amount(cost)}.",
    )
