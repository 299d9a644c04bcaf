"""`vox plan`: a policy for a reward of the user's, saved and measured."""

from pathlib import Path
from typing import Any

from vox_lib.artifacts import policy_format
from vox_lib.cli.commands.inspect import notice_if_stale
from vox_lib.envs.making import DefinedElsewhereError
from vox_lib.errors import VoxError
from vox_lib.models import interface
from vox_lib.models.rewards import Reward
from vox_lib.models.stored import save_policy
from vox_lib.pipeline.plan import planned
from vox_lib.settings.schema import PlanSettings
from vox_lib.user_code.importing import import_object
from vox_lib.verdict import returns
from vox_lib.verdict.assessment import Assessment
from vox_lib.verdict.judge import warning_line
from vox_lib.verdict.overview import exploration_of
from vox_lib.verdict.remedies import remedy_for
from vox_lib.verdict.warnings import warnings_about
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
    planning = PlanSettings.model_validate({"method": method, "episodes": episodes, "steps": steps})
    try:
        return result | _measured(workspace, plan, reward, planning)
    except DefinedElsewhereError as error:
        workspace.say(f"Notice: the policy is saved, but its return is not measured. {error}")
        return result


def _measured(
    workspace: Workspace, plan: interface.Plan, reward: Reward | None, planning: PlanSettings
) -> dict[str, Any]:
    """Its returns. Any warnings are said, with their remedy."""
    store = workspace.store
    if store.format_version == 1:  # It has no whole episodes to examine.
        measured = returns.of_policy(workspace, plan.policy, reward)
        return {"return": measured.mean, "return_error": measured.error}
    exploration = exploration_of(store, "policy")
    found = Assessment.of(workspace, plan, reward, exploration, planning)
    warnings = warnings_about(found, store.description.environment.spaces.observations)
    for warning in warnings:
        workspace.say(warning_line(warning.code, warning.evidence))
    if warnings:
        remedy = remedy_for(warnings[0], found, exploration, planning)
        workspace.say(f"Remedy: {remedy}")
    return found.metrics | {"warnings": [warning.code for warning in warnings]}
