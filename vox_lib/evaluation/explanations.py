"""Why a plan falls short: its cells, a hidden state, or luck. Each test names one cause."""

from dataclasses import dataclass, replace

import numpy as np

from vox_lib.abstraction.causes import DECISIVE_SHARE, LONGEST_WINDOW, Memory
from vox_lib.abstraction.momentum import hidden_momentum
from vox_lib.arrays import joint_labels
from vox_lib.envs.observations import Layout
from vox_lib.evaluation.cues import overlooked_cue
from vox_lib.evaluation.examination import STANDARD_ERRORS, Examination
from vox_lib.evaluation.luck import Luck
from vox_lib.evaluation.table import Table
from vox_lib.settings.schema import MAX_HISTORY

# Of the policy's steps. Unless every action has been tried after the history of so many, a table
# of histories cannot show that remembering is of no use.
_WELL_TRIED = 0.95
# Of the error in the reward. If the longest run of steps that is tested removes less, the task may
# keep a count or a switch that goes further back, so the remedy asks for twice as many.
_EXPLAINED = 0.9
# What a plan loses, over what halving its data loses, if errors fall as 1 / sqrt(data).
_LOSS_PER_HALVING = 1 / (np.sqrt(2) - 1)


@dataclass(frozen=True)
class Doubt:
    code: str
    evidence: str
    history: int = 0  # For `hidden_state`: the earlier steps that would show it.
    pairs: int = 0  # For `noisy_rewards` in a table: those that chance makes hard to choose among.


def amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value + 0.0:.3g}"


def cause_of(found: Examination, layout: Layout, has_symptoms: bool) -> Doubt | None:
    """Each cause also looks like those after it, so only the first is named."""
    return (
        _overlooked_cue(found, layout)
        or _one_state(found)
        or _hidden_state(found, layout, has_symptoms)
        or _noisy_rewards(found)
    )


def better_plan(found: Examination) -> str:
    """The evidence of a rival that beat the plan."""
    rival = found.rival
    assert rival
    lead = amount(rival.lead)
    if not rival.steps:
        return f"A table of the same steps gave a policy that earns {lead} more."
    return f"In a dry run, {rival.steps:,} extra steps gave a policy that earns {lead} more."


def _remembering(steps: int, what: str, share: float) -> Doubt:
    past = "the step before" if steps == 1 else f"the last {steps} steps"
    return Doubt(
        "hidden_state",
        f"The policy does not see all that matters. On held-out episodes, knowing {past} "
        f"removes {share:.0%} of the error in predicting {what}.",
        steps,
    )


def _overlooked_cue(found: Examination, layout: Layout) -> Doubt | None:
    if not (cue := overlooked_cue(found.seen)):
        return None
    finer = Table.of(found.seen, cue.labels)
    if found.measured:
        cost = finer.regret(found.own_steps, finer.means)
    else:
        cost = finer.best_return(finer.means) - found.earned
    if not found.is_notable(cost):
        return None
    if cue.lag:
        return _remembering(cue.lag, "the reward", cue.share)
    return Doubt(
        "collapse",
        f"Observations that differ in {layout.name_of(cue.column)} were taken for one state. On "
        f"held-out episodes, knowing it removes {cue.share:.0%} of the error in predicting the "
        f"reward, and acting on it could earn {amount(cost)} more.",
    )


def _one_state(found: Examination) -> Doubt | None:
    seen, steps = found.seen, found.seen.steps
    observations = seen.experience.before[seen.rows]
    cells, distinct = (
        joint_labels(steps.layers, labels).max() + 1 for labels in (steps.before, observations)
    )
    if cells > steps.layers.max() or distinct == cells or seen.learned.get("ignored"):
        return None
    return Doubt(
        "collapse",
        f"{len(np.unique(observations)):,} different observations were taken for one state at "
        "each layer, so the policy acts alike in all of them.",
    )


def _hidden_state(found: Examination, layout: Layout, has_symptoms: bool) -> Doubt | None:
    seen = found.seen

    def costs(memory: Memory) -> bool:
        return has_symptoms or found.is_beaten or not _does_as_well_without(found, memory.steps)

    # The gain is a squared reward, so its root can be set against the range of returns.
    memory = seen.causes_of_rewards.memory
    if memory and found.matters(np.sqrt(memory.gain)) and costs(memory):
        doubt = _remembering(memory.steps, "the reward", memory.share)
        if memory.share < _EXPLAINED and memory.steps >= LONGEST_WINDOW:
            return replace(
                doubt,
                history=max(min(2 * memory.steps, seen.horizon - 1, MAX_HISTORY), memory.steps),
            )
        return doubt
    memory = seen.causes_of_arrivals.memory
    if memory and memory.share >= DECISIVE_SHARE and costs(memory):
        return _remembering(memory.steps, "the next observation", memory.share)
    if seen.has_real_numbers and (moving := hidden_momentum(seen.experience, seen.history)):
        what = f"how {layout.name_of(moving.column)} moves"
        return _remembering(seen.history + 1, what, moving.share)
    return None


def _does_as_well_without(found: Examination, steps: int) -> bool:
    """Whether a table that remembers so many steps has no notably better policy."""
    seen, own = found.seen, found.own_steps
    if not own.any():
        return False
    table = Table.of(seen, seen.histories(steps), seen.experience.visit_layers)
    tried = np.bincount(table.before[np.unique(table.pairs, return_index=True)[1]])
    possible = np.bincount(seen.steps.before[np.unique(seen.steps.pairs, return_index=True)[1]])
    is_well_tried = np.mean(tried[table.before[own]] == possible[seen.steps.before[own]])
    return is_well_tried >= _WELL_TRIED and not found.is_notable(table.regret(own, table.means))


def _noisy_rewards(found: Examination) -> Doubt | None:
    seen, steps = found.seen, found.seen.steps
    if found.halved and (doubt := _rests_on_its_sample(found)):
        return doubt
    if seen.history:  # The table's states leave a history out.
        return None
    luck = Luck(Table.of(seen), found.planned_on)
    if luck.in_rewards.any():
        noisy, differs = luck.in_rewards, "pays different amounts"
    elif luck.in_arrivals.any() and not seen.causes_of_arrivals.memory:
        noisy, differs = luck.in_arrivals, "leads to different states"
    else:
        return None
    # A little-tried pair gets the benefit of the doubt, unless a dry run has sought it out in vain.
    errors = -1 if found.is_confirmed else 0 if found.rival else 1
    if found.is_beaten and found.rival and found.rival.steps:
        cost = better_plan(found)
    elif found.is_notable(loss := luck.cost(found.own_steps, errors)):
        cost = f"Luck in those could cost {amount(min(loss, found.best - found.earned))} of return."
    else:
        return None
    return Doubt(
        "noisy_rewards",
        f"The same action in the same state {differs}, and the plan had as few as "
        f"{max(luck.fewest_tries(noisy), 1)} tries of one. {cost}",
        pairs=len(np.unique(steps.pairs[np.isin(steps.before, steps.before[noisy])])),
    )


def _rests_on_its_sample(found: Examination) -> Doubt | None:
    assert found.halved
    loss = -found.halved.lead
    cost = min(_LOSS_PER_HALVING * loss, found.best - found.earned)
    if loss <= STANDARD_ERRORS * found.halved.error or not found.is_notable(cost):
        return None
    return Doubt(
        "noisy_rewards",
        "The plan still depends on which episodes were drawn: from half of them, the same method "
        f"earns {amount(loss)} less. So more of them could add up to {amount(cost)}.",
    )
