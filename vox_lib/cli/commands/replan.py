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
from vox_lib.verdict.own_reward import examined, planning_of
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
    try:
        planning = planning_of(workspace, method, count, steps)
        return result | _measured(workspace, plan, reward, planning)
    except DefinedElsewhereError as error:
        workspace.say(f"Notice: the policy is saved, but its return is not measured. {error}")
        return result


def _measured(
    workspace: Workspace, plan: interface.Plan, reward: Reward | None, planning: PlanSettings
) -> dict[str, Any]:
    """Its returns, if it may be played. Any warnings are said, with their remedy."""
    plays = workspace.settings.evaluate.episodes > 0
    if workspace.store.format_version == 1:  # It has no whole episodes to examine.
        measured = returns.of_policy(workspace, plan.policy, reward) if plays else None
        return {"return": measured.mean, "return_error": measured.error} if measured else {}
    found = examined(workspace, plan, reward, planning)
    for line in found.lines:
        workspace.say(line)
    return found.metrics | {"warnings": found.codes} if plays else {}
