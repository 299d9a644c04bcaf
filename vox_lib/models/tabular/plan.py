"""A policy for a reward: a table of actions for each layer."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vox_lib.algorithms.psdp import Objective, psdp
from vox_lib.data.arrays import Array, Observations, Rng, narrowed
from vox_lib.models.extra_steps import seek
from vox_lib.models.interface import Plan
from vox_lib.models.rewards import Reward
from vox_lib.models.tabular.format import read_model
from vox_lib.models.tabular.planner import CountPlanner
from vox_lib.models.tabular.rules import ActionTable, TableRule
from vox_lib.policies.per_layer import RuleList
from vox_lib.policies.protocol import Mixture, PolicySet
from vox_lib.rollouts.collector import RolloutCollector
from vox_lib.workspace.workspace import Workspace


def by_fqi(workspace: Workspace, reward: Reward | None) -> Plan:
    return CountPlanner(workspace.store, reward).plan(workspace.say)


def by_playing(
    workspace: Workspace, reward: Reward | None, collector: RolloutCollector, steps: int, rng: Rng
) -> Plan:
    planner = CountPlanner(workspace.store, reward)
    played = seek(planner, workspace.store, collector, steps, rng)
    return replace(planner.plan(workspace.say), played=played)


def by_psdp(
    workspace: Workspace,
    covers: Sequence[Mixture],
    objective: Objective,
    collector: RolloutCollector,
    count: int,
    rng: Rng,
) -> PolicySet:
    cells, action_count = read_model(workspace.store, len(covers)).cells, collector.actions.count
    size = (len(cells) + 1) * action_count  # The last cell is for unknown observations.

    def rule(t: int, observations: Observations, actions: Array, returns: Array) -> TableRule:
        """Regression on one-hot features: the best mean return in each cell."""
        pairs = cells(observations) * action_count + actions
        tries, totals = np.bincount(pairs, minlength=size), np.bincount(pairs, returns, size)
        means = np.where(tries > 0, totals / np.maximum(tries, 1), -np.inf)
        best = means.reshape(-1, action_count).argmax(axis=1)
        return TableRule(ActionTable(cells, narrowed(best)))

    return RuleList([psdp(collector, covers, objective, rule, count)], action_count)


def on_half(workspace: Workspace, reward: Reward | None, rng: Rng) -> PolicySet | None:
    """Extra steps add to the counts, which are all that a plan rests on."""
    return None
