"""The warnings on a plan, each with its evidence. docs/verdict.md lists their codes."""

from dataclasses import dataclass

import numpy as np

from vox_lib.abstraction.causes import DECISIVE_SHARE
from vox_lib.abstraction.momentum import hidden_momentum
from vox_lib.arrays import joint_labels
from vox_lib.envs.observations import Layout
from vox_lib.evaluation.examination import MATTERS, ROUNDING, Examination
from vox_lib.evaluation.luck import Luck

_STANDARD_ERRORS = 2.5  # Between two returns. Chance passes it in one comparison of 160.
# A mismatch is judged against no wider a range than this times the spread of the three returns.
# Else one episode's jackpot would hide any mismatch.
_WIDEST_RANGE = 4
# Of the way from random play to the best episode. A smaller lead is no use, however sure. It is low
# because the best policy may seldom win: on a slippery lake with H=10, once in 25 episodes.
_LEAST_LEAD = 0.02


@dataclass(frozen=True)
class Doubt:
    code: str
    evidence: str
    history: int = 0  # For `hidden_state`: the earlier steps that would show it.


def doubts_about(found: Examination, layout: Layout) -> list[Doubt]:
    """Causes come before their symptoms."""
    symptoms = [_no_reward_seen(found)]
    if found.has_room:
        symptoms += [_plan_mismatch(found), _no_better_than_random(found)]
    cause = None
    # Rewards of two different tasks would pass for noise, or for a hidden state.
    if len(found.seen.rows) and (found.has_room or any(symptoms)) and not found.has_false_rewards:
        # Each of these also looks like those after it, so only the first is named.
        cause = _collapse(found) or _hidden_state(found, layout) or _noisy_rewards(found)
    return [doubt for doubt in (cause, *symptoms) if doubt]


def amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value + 0.0:.3g}"


def _no_reward_seen(found: Examination) -> Doubt | None:
    returns = found.episode_returns
    if not len(returns):  # The cap stopped every episode early.
        returns = np.r_[found.seen.rewards, 0.0]
    if found.best - returns.min() > ROUNDING * abs(found.best) or np.ptp(returns) > 0:
        return None
    return Doubt(
        "no_reward_seen",
        f"Every episode earned {amount(returns[0])}, so the plan had nothing to choose by. That "
        "is no fault if you will plan for rewards of your own.",
    )


def _plan_mismatch(found: Examination) -> Doubt | None:
    """Earning more than predicted costs nothing, so only a shortfall counts."""
    predicted, measured = found.predicted, found.measured
    if not (measured and found.random):
        return None
    shortfall = predicted.mean - measured.mean
    spread = np.ptp([predicted.mean, measured.mean, found.random.mean])
    is_large = found.matters(shortfall) or shortfall > MATTERS * _WIDEST_RANGE * spread
    if not is_large or shortfall <= _STANDARD_ERRORS * np.hypot(predicted.error, measured.error):
        return None
    return Doubt(
        "plan_mismatch",
        f"The model expects the policy to earn {amount(predicted.mean)}, but over "
        f"{len(measured.returns):,} episodes it earned {amount(measured.mean)}.",
    )


def beats_random_play(found: Examination) -> bool:
    measured, random = found.measured, found.random
    if not (measured and random):
        return False
    margin = _STANDARD_ERRORS * np.hypot(measured.error, random.error)
    margin = max(margin, _LEAST_LEAD * (found.best - random.mean))
    return bool(measured.mean - random.mean > max(margin, ROUNDING * abs(random.mean)))


def _no_better_than_random(found: Examination) -> Doubt | None:
    measured, random = found.measured, found.random
    if not (measured and random) or beats_random_play(found) or not np.ptp(found.episode_returns):
        return None
    return Doubt(
        "no_better_than_random",
        f"The policy's {amount(measured.mean)} is not clearly above random play's "
        f"{amount(random.mean)}, though an episode has earned "
        f"{amount(found.episode_returns.max())}.",
    )


def _collapse(found: Examination) -> Doubt | None:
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


def _hidden_state(found: Examination, layout: Layout) -> Doubt | None:
    seen = found.seen

    def doubt(steps: int, what: str, share: float) -> Doubt:
        past = "the step before" if steps == 1 else f"the last {steps} steps"
        return Doubt(
            "hidden_state",
            f"The policy does not see all that matters. On held-out episodes, knowing {past} "
            f"removes {share:.0%} of the error in predicting {what}.",
            steps,
        )

    # The gain is a squared reward, so its root can be set against the range of returns.
    if (memory := seen.causes_of_rewards.memory) and found.matters(np.sqrt(memory.gain)):
        return doubt(memory.steps, "the reward", memory.share)
    if (memory := seen.causes_of_arrivals.memory) and memory.share >= DECISIVE_SHARE:
        return doubt(memory.steps, "the next observation", memory.share)
    if seen.has_real_numbers and (moving := hidden_momentum(seen.experience, seen.history)):
        return doubt(seen.history + 1, f"how {layout.name_of(moving.column)} moves", moving.share)
    return None


def _noisy_rewards(found: Examination) -> Doubt | None:
    luck = Luck(found.seen, found.planned_on)
    if found.seen.history or not luck.noisy.any():  # Its cells leave a history out.
        return None
    later = len(found.measured.kept.experience) if found.measured else 0
    overrated = luck.overrated(slice(found.planned_on, found.planned_on + later))
    if not found.matters(cost := max(overrated, luck.overlooked())):
        return None
    return Doubt(
        "noisy_rewards",
        "The same action in the same state pays different amounts, and the plan had as few as "
        f"{max(luck.fewest_tries, 1)} tries of one. Luck in those could cost {amount(cost)} "
        "of return.",
    )
