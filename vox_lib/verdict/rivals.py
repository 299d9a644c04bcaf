"""Other plans for the same reward. What they earn shows whether more data would help."""

import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vox_lib.models.interface import Plan, Prediction, part
from vox_lib.models.rewards import Reward, objective
from vox_lib.models.stored import last_model, newest_cover
from vox_lib.policies.protocol import PolicySet
from vox_lib.settings import schema
from vox_lib.verdict import returns
from vox_lib.verdict.exploration import Exploration
from vox_lib.verdict.lookup_policy import LookupPolicy, table_of_views
from vox_lib.verdict.returns import Played
from vox_lib.verdict.steps import RewardedSteps
from vox_lib.workspace.streams import Stream
from vox_lib.workspace.workspace import Workspace

_OF_THE_EVALUATION = 2  # Times its steps. They met what the plan missed, so a dry run should too.
_FEWEST_STEPS, _MOST_STEPS = 1000, 20_000  # Fewer settle nothing, and more slow the diagnosis.
# A dry run's least size, against the steps that the plan had. Steps that seek the reward are worth
# several that explore. With no hint of a better policy, or where a refit is slow, it takes more.
_SOME, _MANY = 0.25, 2
_FEWEST_TO_COMPARE = 100  # Episodes. Fewer seldom tell two plans apart, and a refit is slow.


class DryRun(NamedTuple):
    """The plan that `plan.steps=steps` would give."""

    steps: int
    plan: Plan


@dataclass(frozen=True, eq=False)
class Rival:
    played: Played
    lead: float  # Over the planned policy.
    error: float  # The standard error of that.
    predicted: Prediction | None = None
    steps: int = 0  # Those of its dry run, if it is from one.


def dry_run(
    workspace: Workspace,
    reward: Reward | None,
    exploration: Exploration,
    planning: schema.PlanSettings,
    planned_on: int,
    has_room: bool,
) -> DryRun | None:
    """None if it would be too small to tell. The plan had `planned_on` steps."""
    if not workspace.store.description.environment.spaces.actions.are_listed:
        return None  # An actor's would take longer than the whole run.
    evaluated = returns.episodes_for(workspace) * workspace.store.description.horizon
    steps = min(_OF_THE_EVALUATION * evaluated, _MOST_STEPS) // _FEWEST_STEPS * _FEWEST_STEPS
    refits_slowly = exploration.is_endless or exploration.summary.generalises
    least = (_SOME if has_room and not refits_slowly else _MANY) * planned_on
    if steps < max(least, _MANY * planning.steps, 1) or (refits_slowly and not has_room):
        return None
    quiet = copy.copy(workspace)
    quiet.say = lambda notice: None  # The plan itself has given them.
    rng = workspace.rng(Stream.PLAN)  # So the remedy gives this very plan.
    planner, collector = part(last_model(workspace.store), "plan"), workspace.collector(rng, steps)
    return DryRun(steps, planner.by_playing(quiet, reward, collector, steps, rng))


def of_dry_run(
    workspace: Workspace, reward: Reward | None, tried: DryRun, measured: Played
) -> Rival:
    played, lead, error = beside(workspace, reward, tried.plan.policy, measured)
    return Rival(played, lead, error, tried.plan.predict(), tried.steps)


def on_half(
    workspace: Workspace, reward: Reward | None, planning: schema.PlanSettings, measured: Played
) -> Rival | None:
    """The same method on half of its data, where a dry run of extra steps is not that method."""
    if len(measured.returns) < _FEWEST_TO_COMPARE:
        return None
    store, rng = workspace.store, workspace.rng(Stream.HALF_DATA)
    planner, policy = part(last_model(store), "plan"), None
    if planning.method == "fqi":
        policy = planner.on_half(workspace, reward, rng)
    elif episodes := planning.episodes // 2:
        covers = [newest_cover(store, h) for h in range(1, store.description.horizon + 1)]
        goal, collector = objective(store, reward), workspace.collector(rng)
        policy = planner.by_psdp(workspace, covers, goal, collector, episodes, rng)
    return Rival(*beside(workspace, reward, policy, measured)) if policy else None


def from_a_table(
    workspace: Workspace, reward: Reward | None, seen: RewardedSteps, measured: Played
) -> Rival:
    """A network can miss what its steps plainly show. A table cannot, where they repeat."""
    table, names = table_of_views(seen)
    actions = table.best_actions(len(names) + 1)
    action_count = workspace.store.description.environment.spaces.actions.count
    lookup = LookupPolicy(names, actions, seen.history, action_count)
    return Rival(*beside(workspace, reward, lookup, measured))


def beside(
    workspace: Workspace,
    reward: Reward | None,
    policy: PolicySet,
    measured: Played,
    most: int = schema.MAX_EPISODES,
) -> tuple[Played, float, float]:
    """It plays from the same seeds as the planned policy did, which cuts the noise of its lead."""
    played = returns.of_rival(workspace, policy, reward, most)
    count = min(len(played.returns), len(measured.returns))  # Either may have dropped some.
    leads = played.returns[:count] - measured.returns[:count]
    return played, float(leads.mean()), float(leads.std() / np.sqrt(count))
