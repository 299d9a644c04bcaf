"""A policy for a reward, by a network of its own or by PSDP on the explorer's."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vox_lib.algorithms.psdp import Objective, regression_episodes
from vox_lib.algorithms.ridge import ridge_weights
from vox_lib.data.arrays import Rng
from vox_lib.errors import VoxError
from vox_lib.models.collection import whole_episodes
from vox_lib.models.interface import Plan
from vox_lib.models.network.actor_critic import ActorCritic
from vox_lib.models.network.checkpoint import Checkpoint
from vox_lib.models.network.critic import Outliers
from vox_lib.models.network.format import plain_episodes, read_cover, read_network
from vox_lib.models.network.planner import CriticPlanner
from vox_lib.models.network.policies import NetworkPolicies
from vox_lib.models.network.reading import features_at, frozen
from vox_lib.models.network.seeking import Seekers, episodes_for
from vox_lib.models.network.stitching import stitched_rewards
from vox_lib.models.network.views import views_of
from vox_lib.models.rewards import Reward
from vox_lib.policies.protocol import Mixture, PolicySet
from vox_lib.rollouts.collector import RolloutCollector
from vox_lib.workspace.workspace import Workspace

_ROUNDS = 40  # More would drop a wrong plan sooner, but each has a fixed cost.
_SHORTEST_ROUND = 200  # Steps. Fewer teach too little to pay that cost.
_UPDATES_PER_STEP = 1 / 4  # Gradient steps for each new step. These are few, so they are reused.
_ACTOR_UPDATES = 50_000  # An actor needs more: one for each step, until they come to so many.
_LEAST_PLAIN = (
    1 / 4
)  # Of the steps. With fewer of noise, a plan from those alone is not worth a try.
_ROLL_IN_SHARE = 0.1  # Of the horizon, at most. The plan must do well from the start above all.
# Of the episodes. Some rewards need a long run of exact actions, such as lying still.
_GREEDY_SHARE = 0.5
_BOLD_SHARE = 0.5  # Of the steps. The rest teach the care that the real penalties call for.
_PSDP_FEATURES = 32  # A layer's regression has a thousand episodes, which is 30 for each.
_PSDP_OPTIONS = 16  # Of an actor. Each costs a pass through the critic.


def by_fqi(workspace: Workspace, reward: Reward | None) -> Plan:
    planner = CriticPlanner.of(workspace, reward, plays=False)
    updates = planner.updates
    return _fitted(planner, updates).plan(updates)


def _fitted(planner: CriticPlanner, updates: int) -> CriticPlanner:
    """The planner, trained on the stored steps; or one that does better on those of noise alone.

    Novelty shows an actor stunts, such as a somersault, and its critic overrates what follows them.
    So that plan is judged by stitching. Noise tries all actions, so its own critic is believed.
    """
    planner.train(updates)
    experience, is_plain = planner.experience, plain_episodes(planner.workspace.store)
    plain_rewards = planner.rewards.at_own_layers[is_plain[experience.episodes]]
    has_enough = len(plain_rewards) > _LEAST_PLAIN * len(experience) and np.ptp(plain_rewards)
    network = planner.network
    if network.actions.are_listed or network.shape.timed_horizon or planner.goals or not has_enough:
        return planner
    on_noise = planner.on_noise(is_plain)
    on_noise.train(updates)
    paid = stitched_rewards(planner.greedy, planner.rewards, planner.rng).mean(axis=0)
    discount = on_noise.network.hyperparameters.discount
    weights = discount ** np.arange(len(paid))
    # It must win both in its own short view, and at the other's rate over the whole horizon.
    to_beat = max(weights @ paid, weights.sum() * paid.mean())
    return on_noise if on_noise.start_value > to_beat else planner


def by_playing(
    workspace: Workspace, reward: Reward | None, collector: RolloutCollector, steps: int, rng: Rng
) -> Plan:
    """Rounds of fitting the critic, and of playing by it from the last cover."""
    store, horizon = workspace.store, workspace.store.description.horizon
    planner, cover = CriticPlanner.of(workspace, reward, plays=True), read_cover(store, horizon + 1)
    per_round, known, per_step = max(steps / _ROUNDS, _SHORTEST_ROUND), 0, _UPDATES_PER_STEP
    if not collector.actions.are_listed:
        planner = _fitted(planner, planner.updates)
        known, per_step = len(planner.experience), np.clip(_ACTOR_UPDATES / steps, per_step, 1)
    while collector.steps < steps and not collector.cut:
        experience = planner.experience
        if len(experience) > known:
            is_bold = collector.steps < _BOLD_SHARE * steps
            updates = math.ceil(per_step * (len(experience) - known))
            planner.train(updates, known, Outliers.BOLD if is_bold else Outliers.DAMPED)
        known, greedy = len(experience), planner.greedy
        roll_in = int(_ROLL_IN_SHARE * horizon)
        seekers = Seekers(
            cover.policies, roll_in, greedy.network, (greedy.head,), horizon, _GREEDY_SHARE
        )
        count = collector.affordable(episodes_for(per_round, experience, horizon), 1)
        played = whole_episodes(collector, seekers, collector.allot(cover, count), horizon).whole
        assert played
        planner.add(played)
    planner.train(updates := planner.updates)
    return planner.plan(updates)


def by_psdp(
    workspace: Workspace,
    covers: Sequence[Mixture],
    objective: Objective,
    collector: RolloutCollector,
    count: int,
    rng: Rng,
) -> PolicySet:
    """Each layer's rule is linear in the network's outputs."""
    horizon = len(covers)
    network = _with_features(read_network(workspace.store, horizon).for_acting(), rng)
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
            returns = objective.returns(episodes, t)[rows]
            targets = (returns - returns.mean()) / (np.ptp(returns) or 1.0)
            weights[0, t - 1] = ridge_weights(features, targets)[:-1]
    return NetworkPolicies(network, weights, (1, horizon))


def _with_features(network: Checkpoint, rng: Rng) -> Checkpoint:
    """With more outputs: random mixes of its last hidden layer. Format 3's has enough of its own.

    An actor also gets more heads, whose proposals are spread over the actions.
    """
    if network.shape.dim:
        return network
    heads = network.shape.heads if network.actions.are_listed else _PSDP_OPTIONS
    shape = replace(network.shape, heads=heads, dim=_PSDP_FEATURES)
    wider = frozen(replace(network, shape=shape))
    if isinstance(wider, ActorCritic):
        wider.spread_proposals(network.shape.heads, rng)
    return wider.checkpoint()


def on_half(workspace: Workspace, reward: Reward | None, rng: Rng) -> PolicySet | None:
    """Planning trains a network of its own, on any extra steps too."""
    return None
