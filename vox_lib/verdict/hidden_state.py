"""The warning `hidden_state`: the past predicts what the policy's view does not."""

from dataclasses import replace

import numpy as np

from vox_lib.envs.observations import Layout
from vox_lib.settings.schema import MAX_HISTORY
from vox_lib.stats.time_and_history import DECISIVE_SHARE, LONGEST_WINDOW, HistoryGain
from vox_lib.verdict.assessment import Assessment
from vox_lib.verdict.empirical_mdp import EmpiricalMDP
from vox_lib.verdict.hidden_velocity import hidden_velocity
from vox_lib.verdict.wording import PlanWarning, needs_history

# Of the error in the reward. If the longest run of steps that is tested removes less, the task may
# keep a count or a switch that goes further back, so the remedy asks for twice as many.
_EXPLAINED = 0.9


def hidden_state(found: Assessment, layout: Layout, has_symptoms: bool) -> PlanWarning | None:
    seen = found.seen

    def costs(past: HistoryGain) -> bool:
        return has_symptoms or found.is_beaten or not _does_as_well_without(found, past.steps)

    # The gain is a squared reward, so its root can be set against the range of returns.
    past = seen.reward_tests.best_history
    if past and found.matters(np.sqrt(past.gain)) and costs(past):
        warning = needs_history(past.steps, "the reward", past.share)
        if past.share < _EXPLAINED and past.steps >= LONGEST_WINDOW:
            return replace(
                warning,
                history=max(min(2 * past.steps, seen.horizon - 1, MAX_HISTORY), past.steps),
            )
        return warning
    past = seen.arrival_tests.best_history
    if past and past.share >= DECISIVE_SHARE and costs(past):
        return needs_history(past.steps, "the next observation", past.share)
    if seen.has_real_numbers and (moving := hidden_velocity(seen.experience, seen.history)):
        what = f"how {layout.name_of(moving.column)} moves"
        return needs_history(seen.history + 1, what, moving.share)
    return None


def _does_as_well_without(found: Assessment, steps: int) -> bool:
    """Whether a table that remembers so many steps has no notably better policy."""
    seen, own = found.seen, found.own_steps
    if not own.any():
        return False
    table = EmpiricalMDP.of(seen, seen.histories(steps), seen.experience.visit_layers)
    return not found.is_notable(table.regret(own))
