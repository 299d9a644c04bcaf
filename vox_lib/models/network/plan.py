"""A policy for a reward, by a network of its own or by PSDP on the explorer's."""

from collections.abc import Sequence

import numpy as np

from vox_lib.algorithms.psdp import Objective, regression_episodes
from vox_lib.algorithms.ridge import ridge_weights
from vox_lib.data.arrays import Rng
from vox_lib.errors import VoxError
from vox_lib.models.collection import whole_episodes
from vox_lib.models.interface import Plan
from vox_lib.models.network.critic import Outliers
from vox_lib.models.network.format import read_cover, read_network
from vox_lib.models.network.planner import OFFLINE, PLAYING, CriticPlanner
from vox_lib.models.network.policies import NetworkPolicies
from vox_lib.models.network.reading import features_at
from vox_lib.models.network.seeking import Seekers, episodes_for
from vox_lib.models.network.views import views_of
from vox_lib.models.rewards import Reward
from vox_lib.policies.protocol import Mixture, PolicySet
from vox_lib.rollouts.collector import RolloutCollector
from vox_lib.workspace.workspace import Workspace

_ROUNDS = 40  # More would drop a wrong plan sooner, but each has a fixed cost.
_SHORTEST_ROUND = 200  # Steps. Fewer teach too little to pay that cost.
_STEPS_PER_UPDATE = 4  # New steps for each gradient step. These steps are few, so they are reused.
_ROLL_IN_SHARE = 0.1  # Of the horizon, at most. The plan must do well from the start above all.
# Of the episodes. Some rewards need a long run of exact actions, such as lying still.
_GREEDY_SHARE = 0.5
_BOLD_SHARE = 0.5  # Of the steps. The rest teach the care that the real penalties call for.


def by_fqi(workspace: Workspace, reward: Reward | None) -> Plan:
    return CriticPlanner(workspace, reward, OFFLINE).plan()


def by_playing(
    workspace: Workspace, reward: Reward | None, collector: RolloutCollector, steps: int, rng: Rng
) -> Plan:
    """Rounds of fitting the critic, and of playing by it from the last cover."""
    store, horizon = workspace.store, workspace.store.description.horizon
    planner, cover = CriticPlanner(workspace, reward, PLAYING), read_cover(store, horizon + 1)
    per_round, known = max(steps / _ROUNDS, _SHORTEST_ROUND), 0
    while collector.steps < steps and not collector.cut:
        experience = planner.experience
        if len(experience):
            updates = -(-(len(experience) - known) // _STEPS_PER_UPDATE)
            is_bold = collector.steps < _BOLD_SHARE * steps
            planner.train(updates, known, Outliers.BOLD if is_bold else Outliers.DAMPED)
        known, critic = len(experience), planner.network.shape.heads - 1
        roll_in = int(_ROLL_IN_SHARE * horizon)
        seekers = Seekers(
            cover.policies, roll_in, planner.network.for_acting(), (critic,), horizon, _GREEDY_SHARE
        )
        count = collector.affordable(episodes_for(per_round, experience, horizon), 1)
        played = whole_episodes(collector, seekers, collector.allot(cover, count), horizon).whole
        assert played
        planner.add(played)
    return planner.plan()


def by_psdp(
    workspace: Workspace,
    covers: Sequence[Mixture],
    objective: Objective,
    collector: RolloutCollector,
    count: int,
    rng: Rng,
) -> PolicySet:
    """Each layer's rule is linear in phi and in the heads' values."""
    horizon = len(covers)
    network = read_network(workspace.store, horizon).for_acting()
    if network.shape.history:
        raise VoxError("PSDP's rules see one observation, but this run has history. Plan by fqi.")
    weights = np.zeros((1, horizon, network.shape.heads + network.shape.dim), np.float32)
    for t in range(horizon, 0, -1):
        roll_out = NetworkPolicies(network, weights.copy(), (t + 1, horizon))
        episodes = regression_episodes(collector, covers, objective, t, roll_out, count)
        rows = np.flatnonzero(~episodes.observations[t].ended)
        if len(rows):
            views = views_of(episodes.observations[t][rows], np.full(len(rows), t), ())
            taken = features_at(network, views, episodes.actions[t][rows])
            features = np.c_[taken, np.ones(len(rows))]
            weights[0, t - 1] = ridge_weights(features, objective.returns(episodes, t)[rows])[:-1]
    return NetworkPolicies(network, weights, (1, horizon))


def on_half(workspace: Workspace, reward: Reward | None, rng: Rng) -> PolicySet | None:
    """Planning trains a network of its own, on any extra steps too."""
    return None
