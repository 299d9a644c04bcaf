"""A policy for a reward, greedy in each layer's features."""

from collections.abc import Sequence

from vox_lib.algorithms.psdp import Objective, psdp
from vox_lib.data.arrays import Array, Observations, Rng
from vox_lib.models.extra_steps import seek
from vox_lib.models.interface import Plan, Prediction
from vox_lib.models.layerwise.features_format import stored_layers
from vox_lib.models.layerwise.planning.fqi import fqi
from vox_lib.models.layerwise.planning.half_data import halved_rules
from vox_lib.models.layerwise.planning.oracles import regressor
from vox_lib.models.layerwise.planning.penalties import tempered
from vox_lib.models.layerwise.planning.planner import RowPlanner
from vox_lib.models.layerwise.planning.row_rewards import by_row
from vox_lib.models.layerwise.rules import GreedyRule
from vox_lib.models.rewards import Reward
from vox_lib.policies.per_layer import RuleList
from vox_lib.policies.protocol import Mixture, PolicySet
from vox_lib.rollouts.collector import RolloutCollector
from vox_lib.workspace.workspace import Workspace


def by_fqi(workspace: Workspace, reward: Reward | None) -> Plan:
    store, about = workspace.store, workspace.store.description
    # The cap may have left the last layers without a row.
    layers = [layer for layer in stored_layers(store, about.horizon) if len(layer.actions)]
    rules, value = fqi(layers, by_row(store, len(layers), reward))
    policy = RuleList([rules], about.environment.spaces.actions.count)
    return Plan(policy, lambda: Prediction(value))


def by_playing(
    workspace: Workspace, reward: Reward | None, collector: RolloutCollector, steps: int, rng: Rng
) -> Plan:
    planner = RowPlanner(workspace.store, reward)
    played = seek(planner, workspace.store, collector, steps, rng)
    rules, value = planner.fitted()
    return Plan(RuleList([rules], collector.actions.count), lambda: Prediction(value), played)


def by_psdp(
    workspace: Workspace,
    covers: Sequence[Mixture],
    objective: Objective,
    collector: RolloutCollector,
    count: int,
    rng: Rng,
) -> PolicySet:
    regress = regressor(workspace, workspace.settings.plan.regression, len(covers), 1, rng)

    def rule(t: int, observations: Observations, actions: Array, returns: Array) -> GreedyRule:
        return regress(t, observations, actions, tempered(returns, 1))

    return RuleList([psdp(collector, covers, objective, rule, count)], collector.actions.count)


def on_half(workspace: Workspace, reward: Reward | None, rng: Rng) -> PolicySet | None:
    rules, spaces = (
        halved_rules(workspace, reward, rng),
        workspace.store.description.environment.spaces,
    )
    return RuleList([rules], spaces.actions.count) if rules else None
