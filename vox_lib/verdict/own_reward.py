"""The warnings on a plan that is made after the run, by `vox plan` or `run.plan`."""

from typing import NamedTuple

from vox_lib.models.interface import Plan
from vox_lib.models.rewards import Reward
from vox_lib.settings.schema import PlanSettings
from vox_lib.verdict.assessment import Assessment
from vox_lib.verdict.judge import warning_line
from vox_lib.verdict.overview import exploration_of
from vox_lib.verdict.remedies import remedy_for
from vox_lib.verdict.warnings import warnings_about
from vox_lib.workspace.workspace import Workspace


class Examined(NamedTuple):
    metrics: dict[str, float]
    codes: list[str]
    lines: list[str]  # Each warning, and then the remedy.


def planning_of(workspace: Workspace, method: str, count: int | None, steps: int) -> PlanSettings:
    episodes = count or workspace.settings.plan.episodes
    return PlanSettings.model_validate({"method": method, "episodes": episodes, "steps": steps})


def examined(
    workspace: Workspace, plan: Plan, reward: Reward | None, planning: PlanSettings
) -> Examined:
    """It plays `evaluate.episodes`, which may be none."""
    store = workspace.store
    exploration = exploration_of(store, "policy")
    found = Assessment.of(workspace, plan, reward, exploration, planning)
    warnings = warnings_about(found, store.description.environment.spaces.observations)
    lines = [warning_line(warning.code, warning.evidence) for warning in warnings]
    if warnings:
        lines.append(f"Remedy: {remedy_for(warnings[0], found, exploration, planning)}")
    return Examined(found.metrics, [warning.code for warning in warnings], lines)
