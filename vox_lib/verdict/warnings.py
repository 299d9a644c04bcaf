"""The warnings on a plan, each with its evidence. docs/verdict.md lists their codes."""

import textwrap

import numpy as np

from vox_lib.envs.observations import Layout
from vox_lib.verdict.assessment import ROUNDING, STANDARD_ERRORS, Assessment, better_plan
from vox_lib.verdict.hidden_state import hidden_state
from vox_lib.verdict.noisy_rewards import noisy_rewards
from vox_lib.verdict.overlooked_column import overlooked_column
from vox_lib.verdict.wording import PlanWarning, amount

# Of the way from random play to the best episode. A smaller lead is no use, however sure. It is low
# because the best policy may seldom win: on a slippery lake with H=10, once in 25 episodes.
_LEAST_LEAD = 0.02
_LONGEST_ACTION = 60  # Characters, so that the warning stays one line.


def warnings_about(found: Assessment, layout: Layout) -> list[PlanWarning]:
    """Causes come before their symptoms."""
    unpaid, mismatch, no_lead = _no_reward_seen(found), None, None
    if found.always_fails and not unpaid:
        fails = "The model expects the policy to play through, but each of its episodes raised."
        return [PlanWarning("plan_mismatch", fails)]
    if found.has_room and not unpaid:
        mismatch, no_lead = _plan_mismatch(found), _no_better_than_random(found)
    # A model can be wrong about the return, and yet right about the policy.
    is_harmless = found.is_confirmed and not (no_lead or found.has_false_rewards)
    has_symptoms, cause = any((unpaid, no_lead, mismatch and not is_harmless)), None
    # Rewards of two different tasks would pass for noise, or for a hidden state.
    if len(found.seen.rows) and (found.has_room or has_symptoms) and not found.has_false_rewards:
        cause = cause_of(found, layout, has_symptoms)
    if is_harmless and not cause:
        mismatch = None
    if found.is_beaten and not (cause or mismatch):
        expected = "The model takes this policy for the best, but it is not."
        mismatch = PlanWarning("plan_mismatch", f"{expected} {better_plan(found)}")
    return [warning for warning in (cause, unpaid, mismatch, no_lead, _beaten(found)) if warning]


def _no_reward_seen(found: Assessment) -> PlanWarning | None:
    returns = found.episode_returns
    if not len(returns):  # The cap stopped every episode early.
        returns = np.r_[found.seen.rewards, 0.0]
    if found.best - returns.min() > ROUNDING * abs(found.best) or np.ptp(returns) > 0:
        return None
    return PlanWarning(
        "no_reward_seen",
        f"Every stored episode earned {amount(returns[0])}, so the plan had nothing to choose by. "
        "That is no fault if you will plan for rewards of your own.",
    )


def _plan_mismatch(found: Assessment) -> PlanWarning | None:
    predicted, measured = found.predicted, found.measured
    if not measured or not found.falls_short(predicted, measured):
        return None
    return PlanWarning(
        "plan_mismatch",
        f"The model expects the policy to earn {amount(predicted.mean)}, but over "
        f"{len(measured.returns):,} episodes it earned {amount(measured.mean)}.",
    )


def _beaten(found: Assessment) -> PlanWarning | None:
    if not (constant := found.constant) or not found.loses_to(constant.rival):
        return None
    action = textwrap.shorten(constant.action, _LONGEST_ACTION, placeholder=" ...")
    return PlanWarning(
        "beaten",
        f"Taking the action {action} at every step earns {amount(constant.rival.played.mean)}, "
        f"against the policy's {amount(found.earned)}.",
    )


def beats_random_play(found: Assessment) -> bool:
    measured, random = found.measured, found.random
    if not (measured and random):
        return False
    margin = STANDARD_ERRORS * np.hypot(measured.error, random.error)
    # A rival that wins a rare jackpot shows how much of the best episode a policy can have.
    best = measured.mean + found.rival.lead if found.rival and found.is_beaten else found.best
    margin = max(margin, _LEAST_LEAD * (best - random.mean))
    return bool(measured.mean - random.mean > max(margin, ROUNDING * abs(random.mean)))


def _no_better_than_random(found: Assessment) -> PlanWarning | None:
    measured, random = found.measured, found.random
    if not (measured and random) or beats_random_play(found) or not np.ptp(found.episode_returns):
        return None
    return PlanWarning(
        "no_better_than_random",
        f"The policy's {amount(measured.mean)} is not clearly above random play's "
        f"{amount(random.mean)}, though an episode has earned "
        f"{amount(found.episode_returns.max())}.",
    )


def cause_of(found: Assessment, layout: Layout, has_symptoms: bool) -> PlanWarning | None:
    """Each cause also looks like those after it, so only the first is named."""
    return (
        overlooked_column(found, layout)
        or hidden_state(found, layout, has_symptoms)
        or noisy_rewards(found)
    )
