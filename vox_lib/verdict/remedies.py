"""One remedy for a plan's warnings: that of their cause, where one was found."""

from typing import Any

import numpy as np

from vox_lib.settings.schema import MAX_HISTORY, MAX_HORIZON, MAX_STEPS, PlanSettings
from vox_lib.verdict.assessment import Assessment
from vox_lib.verdict.exploration import GROWTH, Exploration, Remedy
from vox_lib.verdict.wording import PlanWarning
from vox_lib.workspace.given_episodes import PAYS_OTHERWISE

_FEWEST_STEPS = 3000  # About 100 tries for each of ten actions behind a short safe.
_TRIES = 64  # Of each pair that chance blurs. They give a chance of success to within 0.06.
_EXTRA_STEPS = "Let planning play steps of its own for this reward. No layer reruns."


def remedy_for(
    first: PlanWarning, found: Assessment, exploration: Exploration, planning: PlanSettings
) -> Remedy:
    """`planning` has the settings by which the plan was made."""
    if found.has_false_rewards:
        return Remedy(PAYS_OTHERWISE, {"collect.datasets": "null"})
    if found.always_fails and first.code == "plan_mismatch":
        return Remedy("Mend the error that `vox findings` lists.", {})
    if first.code == "collapse":
        network = _for_the_network(exploration, planning, "model", "network")
        return Remedy("A network needs no cells.", network)
    if first.code == "hidden_state":
        return _more_history(first.history, exploration, planning)
    if first.code == "no_reward_seen" and not found.has_room:
        return (
            _farther(found, exploration, planning) if exploration.finished else exploration.remedy
        )
    return _more_data(first, found, exploration, planning)


def _more_data(
    first: PlanWarning, found: Assessment, exploration: Exploration, planning: PlanSettings
) -> Remedy:
    """By exploring, or by steps for this reward."""
    had_nothing_to_seek = len(np.unique(found.seen.rewards[: found.planned_on])) <= 1
    if had_nothing_to_seek and not exploration.finished:
        return exploration.remedy
    in_dry_run = found.rival.steps if found.rival else 0
    if in_dry_run and found.is_beaten and planning.method == "fqi":
        return Remedy(_EXTRA_STEPS, {"plan.steps": in_dry_run})

    against_noise = min(_TRIES * first.pairs, MAX_STEPS)
    outgrows_exploring = exploration.pools_layers and against_noise > GROWTH * exploration.steps
    if not outgrows_exploring and _lacks_exploration(exploration, planning):
        return exploration.remedy
    if planning.method == "psdp":
        episodes = max(GROWTH * planning.episodes, PlanSettings().episodes)
        return Remedy("Give PSDP more episodes.", {"plan.episodes": episodes})
    steps = max(_FEWEST_STEPS, exploration.steps, against_noise)
    steps = max(steps, GROWTH * max(planning.steps, in_dry_run))
    return Remedy(_EXTRA_STEPS, {"plan.steps": int(round(steps, -3))})


def _lacks_exploration(exploration: Exploration, planning: PlanSettings) -> bool:
    """Extra steps mend counts and networks, but never the features of a layer learned alone."""
    if planning.method == "psdp" or exploration.pools_layers:
        return not exploration.finished and not exploration.is_endless
    return True


def _more_history(steps: int, exploration: Exploration, planning: PlanSettings) -> Remedy:
    if steps > MAX_HISTORY:
        return Remedy("Add what the task remembers to the observation, by a wrapper.", {})
    history = _for_the_network(exploration, planning, "history", steps)
    return Remedy("Let the policy see those steps.", history)


def _farther(found: Assessment, exploration: Exploration, planning: PlanSettings) -> Remedy:
    """Everything in reach was tried, so any reward lies beyond the horizon or behind memory."""
    seen, experience = found.seen, found.seen.experience
    soonest = np.full(len(experience.keys), np.inf)
    np.minimum.at(soonest, experience.after, experience.layers)
    soonest[experience.before[experience.layers == 1]] = 0
    if soonest[np.isfinite(soonest)].max() >= seen.horizon or seen.horizon == 1:
        longer = {"horizon": min(2 * seen.horizon, MAX_HORIZON)}
        return Remedy("New states still appear at the last layer, so look further.", longer)
    history = _for_the_network(exploration, planning, "history", min(seen.horizon - 1, MAX_HISTORY))
    return Remedy("No new state lies further on, so a reward may need a sequence.", history)


def _for_the_network(
    exploration: Exploration, planning: PlanSettings, key: str, value: Any
) -> dict[str, Any]:
    """That setting of `features`, after undoing any that the network would refuse."""
    learned, chosen = (
        exploration.of_kind(kind)[-1]["settings"] for kind in ("features", "spanner")
    )
    features = learned["features"]
    refused = {
        "features.model": (features.get("model") in ("layerwise", "tabular"), "auto"),
        "features.kind": (features["kind"] == "tabular", "auto"),
        "replearn.borrow": (not learned["replearn"]["borrow"], "true"),
        "spanner.lin_opt": (chosen["spanner"]["lin_opt"] != "fqi", "fqi"),
        "spanner.lin_est": (chosen["spanner"]["lin_est"] != "offline", "offline"),
        "plan.method": (planning.method == "psdp", "fqi"),
    }
    undone = {name: default for name, (is_refused, default) in refused.items() if is_refused}
    return undone | {f"features.{key}": value}
