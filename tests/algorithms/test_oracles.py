"""PSDP, fitted Q-iteration and both estimates, against dynamic programming on a known MDP."""

import numpy as np
import pytest
import sample_envs

from vox_lib.algorithms.estvec import est_vec
from vox_lib.algorithms.feature_rewards import LinearReward, quadratic_reward
from vox_lib.algorithms.psdp import Objective, psdp
from vox_lib.data.arrays import Observations
from vox_lib.envs.actions import Actions
from vox_lib.envs.inspection import inspect_environment
from vox_lib.models.layerwise.features.classes import TabularClass
from vox_lib.models.layerwise.features.maps import FeatureMap, Lookup, with_unknown_cell
from vox_lib.models.layerwise.planning.estimates import offline_estimates
from vox_lib.models.layerwise.planning.fqi import fqi, fqi_for_features
from vox_lib.models.layerwise.planning.oracles import psdp_for_features
from vox_lib.models.layerwise.planning.regression import class_rule, linear_rule
from vox_lib.models.layerwise.planning.stored_layer import StoredLayer
from vox_lib.models.layerwise.rules import GreedyRule
from vox_lib.policies.per_layer import uniform_play
from vox_lib.rollouts.chunks import RolloutConfig
from vox_lib.rollouts.collector import Inline, RolloutCollector
from vox_lib.settings.schema import Env

UNIFORM = uniform_play(Actions([3]))
H, KERNEL = 3, sample_envs.Random().kernel
STATES = Observations(np.arange(5)[:, None], np.zeros(5, bool))
TRUE = FeatureMap(Lookup(STATES), with_unknown_cell(KERNEL))
THETA = np.array([0.1, -0.7, 0.6, -0.3, 0.2])
FEATURE_REWARDS = [
    LinearReward(THETA, True),
    LinearReward(-THETA),
    quadratic_reward(np.diag(THETA**2)),
]


@pytest.fixture
def collector():
    environment = inspect_environment(Env(id="sample_envs:Random-v0"), H).environment
    backend = Inline(environment)
    return RolloutCollector(environment, lambda: backend, np.random.default_rng(0))


@pytest.fixture(params=["labels", "weights"])
def stored(collector, request):
    played = collector.play(
        UNIFORM.policies, np.zeros(8000, int), RolloutConfig(H, record=(1, 2, 3, 4))
    )
    bases = [TRUE.encoder(played.observations[h]) for h in range(1, H + 1)]
    bases = [np.eye(6)[basis] if request.param == "weights" else basis for basis in bases]
    layers = [
        StoredLayer(TRUE, basis, played.actions[h], basis) for h, basis in enumerate(bases, 1)
    ]
    return layers, played.rewards


def occupancies(policy):
    """Exactly, P(x_h, a_h) for each layer."""
    states, found = np.eye(5)[1], []
    for h in range(H):
        choice = np.full((5, 3), 1 / 3)
        if h < len(policy):
            choice = np.eye(3)[policy[h].choose([policy[h]], np.zeros(5, int), STATES)]
        found.append(states[:, None] * choice)
        states = np.einsum("sa,sat->t", found[-1], KERNEL)
    return np.array(found)


def assert_optimal(policy, rewards):
    """Within a tenth of the way from the optimum to uniform play, the control that must fail."""
    values = np.zeros(5)
    for table in rewards[::-1]:
        values = (table + KERNEL @ values).max(axis=1)
    margin = values[1] - np.sum(occupancies(()) * rewards)
    assert margin > 0.02
    assert values[1] - np.sum(occupancies(policy) * rewards) < 0.1 * margin


def at_the_end(reward):
    return np.array([0 * KERNEL[..., 0]] * (H - 1) + [reward(KERNEL)])


def regress(kind):
    def by_class(t, observations, actions, returns):
        return class_rule(TabularClass(3, 2, False), observations, actions, returns, None)

    def linear(t, observations, actions, returns):
        return linear_rule(TRUE, TRUE.encoder(observations), actions, [returns], t == H)[0]

    return by_class if kind == "class" else linear


@pytest.mark.parametrize("kind", ["linear", "class"])
def test_psdp_as_lin_opt_finds_the_optimum(collector, kind):
    reward = FEATURE_REWARDS[0]
    policy = psdp_for_features(
        collector, [UNIFORM] * H, TRUE, regress(kind), 6000, kind == "class", reward
    )
    assert_optimal(policy, at_the_end(reward))
    assert collector.episodes == 6000 * (H if kind == "class" else H - 1)


def test_psdp_finds_the_optimum_of_a_reward_at_every_layer(collector):
    goal = Objective(lambda episodes, t: episodes.rewards[:, t - 1 :].sum(axis=1))
    policy = psdp(collector, [UNIFORM] * H, goal, regress("linear"), 6000)
    assert_optimal(policy, np.array([KERNEL[..., 0]] * H))


def test_fqi_finds_the_optimum_of_each_reward_in_a_batch(stored):
    for policy, reward in zip(
        fqi_for_features(stored[0], FEATURE_REWARDS), FEATURE_REWARDS, strict=True
    ):
        assert_optimal(policy, at_the_end(reward))


def test_fqi_plans_for_a_reward_that_is_not_linear_in_the_features(stored):
    layers, _ = stored
    table = np.random.default_rng(3).normal(size=(H, 5, 3)) - 100

    def outcomes(h):
        layer = layers[h - 1]
        states = layer.basis if layer.basis.ndim == 1 else layer.basis.argmax(axis=1)
        return table[h - 1, states, layer.actions], np.zeros(len(states), bool)

    assert_optimal(fqi(layers, outcomes).rules, table)


@pytest.mark.parametrize("theta", [None, THETA])
def test_both_estimates_match_the_exact_mean(collector, stored, theta):
    policy = (GreedyRule(TRUE, THETA), GreedyRule(TRUE, -THETA))
    kept = KERNEL if theta is None else KERNEL * (KERNEL @ theta >= 0)[..., None]
    exact, control = (np.einsum("sa,sad->d", occupancies(p)[-1], kept) for p in (policy, ()))
    assert np.abs(exact - control).max() > 0.04
    for sample in (
        est_vec(collector, TRUE.at, policy, H, 6000),
        offline_estimates(stored[0], [policy])[0],
    ):
        assert sample.mean(theta) == pytest.approx(exact, abs=0.02)


def test_the_gap_between_actions_survives_a_long_leaky_horizon():
    """The right action keeps half of the live mass, so the gap falls to 2^-200 beside 0.3."""
    table = with_unknown_cell(np.array([[[0, 1], [0.5, 0.5]], [[0, 1], [0, 1]]]))
    features = FeatureMap(Lookup(STATES[:2]), table)
    states, actions = np.array([0, 0, 0, 1, 1]), np.array([0, 1, 1, 0, 1])
    arrivals = np.array([1, 0, 1, 1, 1])
    layers = [StoredLayer(features, states, actions, arrivals) for _ in range(200)]
    [policy] = fqi_for_features(layers, [LinearReward(np.array([0.9, 0.3]))])
    assert [rule.choose([rule], np.zeros(1, int), STATES[:1])[0] for rule in policy] == [1] * 200


def test_where_no_action_matters_fqi_takes_one_that_was_tried():
    """Action 0 was never tried, so the estimate of a policy that took it would lose its mass."""
    features = FeatureMap(Lookup(STATES[:1]), with_unknown_cell(np.array([[[0.0], [1.0]]])))
    states, actions = np.zeros(4, int), np.ones(4, int)
    layers = [StoredLayer(features, states, actions, states) for _ in range(3)]
    [sample] = offline_estimates(layers, fqi_for_features(layers, [LinearReward(np.ones(1))]))
    assert sample.mean() == pytest.approx([1], abs=0.01)
