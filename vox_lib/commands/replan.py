"""`vox plan`: a policy for a reward of the user's, saved and measured."""

from pathlib import Path
from typing import Any

from vox_lib.artifacts import policy_format
from vox_lib.commands.inspection import notice_if_stale
from vox_lib.envs.making import DefinedElsewhereError
from vox_lib.errors import VoxError
from vox_lib.evaluation import returns
from vox_lib.evaluation.doubts import doubts_about
from vox_lib.evaluation.examination import Examination
from vox_lib.evaluation.overview import progress_of
from vox_lib.evaluation.remedies import remedy_for
from vox_lib.evaluation.verdict import warning_line
from vox_lib.models import interface
from vox_lib.models.rewards import Reward
from vox_lib.models.stored import save_policy
from vox_lib.pipeline.plan import planned
from vox_lib.settings.schema import Plan
from vox_lib.user_code import import_object
from vox_lib.workspace.workspace import Workspace


def replan(
    workspace: Workspace,
    reward_path: str | None,
    method: str,
    count: int | None,
    steps: int | None,
    out: Path,
) -> dict[str, Any]:
    reward = import_object(reward_path, "--reward") if reward_path else None
    if reward_path and not callable(reward):
        raise VoxError(f"--reward: {reward_path!r} is not a function.")
    policy_format.check_destination(out)
    notice_if_stale(workspace)
    steps = workspace.settings.plan.steps if steps is None else steps
    plan, cost = planned(workspace, reward, method, count, steps)
    save_policy(out, plan.policy, workspace.store.description.policy_spec)
    result: dict[str, Any] = {"new_episodes": cost.episodes, "new_steps": cost.steps}
    if not workspace.settings.evaluate.episodes:
        return result
    episodes = count or workspace.settings.plan.episodes
    planning = Plan.model_validate({"method": method, "episodes": episodes, "steps": steps})
    try:
        return result | _measured(workspace, plan, reward, planning)
    except DefinedElsewhereError as error:
        workspace.say(f"Notice: the policy is saved, but its return is not measured. {error}")
        return result


def _measured(
    workspace: Workspace, plan: interface.Plan, reward: Reward | None, planning: Plan
) -> dict[str, Any]:
    """Its returns. Any warnings are said, with their remedy."""
    store = workspace.store
    if store.format_version == 1:  # It has no whole episodes to examine.
        measured = returns.of_policy(workspace, plan.policy, reward)
        return {"return": measured.mean, "return_error": measured.error}
    progress = progress_of(store, "policy")
    found = Examination.of(workspace, plan, reward, progress, planning)
    doubts = doubts_about(found, store.description.environment.spaces.observations)
    for doubt in doubts:
        workspace.say(warning_line(doubt.code, doubt.evidence))
    if doubts:
        remedy = remedy_for(doubts[0], found, progress, planning)
        workspace.say(f"Remedy: {remedy}")
    return found.metrics | {"warnings": [doubt.code for doubt in doubts]}
