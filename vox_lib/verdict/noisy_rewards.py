"""The warning `noisy_rewards`: the plan goes by means of too few tries."""

import numpy as np

from vox_lib.data.arrays import Array
from vox_lib.stats.held_out import varies
from vox_lib.verdict.assessment import STANDARD_ERRORS, Assessment, better_plan
from vox_lib.verdict.empirical_mdp import EmpiricalMDP
from vox_lib.verdict.rivals import Rival
from vox_lib.verdict.wording import PlanWarning, amount

# What a plan loses, over what halving its data loses, if errors fall as 1 / sqrt(data).
_LOSS_PER_HALVING = 1 / (np.sqrt(2) - 1)


def noisy_rewards(found: Assessment) -> PlanWarning | None:
    halved = found.on_half() if found.on_half else None
    return (_rests_on_its_sample(found, halved) if halved else None) or _too_few_tries(found)


def _too_few_tries(found: Assessment) -> PlanWarning | None:
    """Some pair's outcomes vary, and a notably better policy is known or likely."""
    seen, steps = found.seen, found.seen.steps
    if seen.history:  # The table's states leave a history out.
        return None
    table = EmpiricalMDP.of(seen)
    noisy, differs = varies(table.rewards, table.pairs), "pays different amounts"
    if not noisy.any():
        noisy, differs = varies(table.after, table.pairs), "leads to different states"
        if not noisy.any() or seen.arrival_tests.best_history:
            return None
    if found.is_beaten and found.rival and found.rival.steps:
        cost = better_plan(found)
    elif found.is_notable(loss := _loss(found, table, noisy)):
        cost = f"Luck in those could cost {amount(min(loss, found.best - found.earned))} of return."
    else:
        return None
    tries = np.bincount(table.pairs, seen.rows < found.planned_on)
    return PlanWarning(
        "noisy_rewards",
        f"The same action in the same state {differs}, and the plan had as few as "
        f"{max(int(tries[table.pairs[noisy]].min()), 1)} tries of one. {cost}",
        pairs=len(np.unique(steps.pairs[np.isin(steps.before, steps.before[noisy])])),
    )


def _loss(found: Assessment, table: EmpiricalMDP, noisy: Array) -> float:
    """The policy's regret. If it was not played, what a standard error in each mean could add.

    Two equal tries show no noise, so all pairs of a state with a noisy one get the same deviation.
    """
    if found.measured:
        return table.regret(found.own_steps)
    deviation = np.std((table.rewards - table.means[table.pairs])[noisy])
    in_doubt = np.bincount(table.pairs, np.isin(table.before, table.before[noisy])) > 0
    errors = in_doubt * deviation / np.sqrt(np.bincount(table.pairs))
    return table.best_return(errors) - table.best_return()


def _rests_on_its_sample(found: Assessment, halved: Rival) -> PlanWarning | None:
    loss = -halved.lead
    cost = min(_LOSS_PER_HALVING * loss, found.best - found.earned)
    if loss <= STANDARD_ERRORS * halved.error or not found.is_notable(cost):
        return None
    return PlanWarning(
        "noisy_rewards",
        "The plan still depends on which episodes were drawn: from half of them, the same method "
        f"earns {amount(loss)} less. So more of them could add up to {amount(cost)}.",
    )
