"""Each explorer against its own certificate, with exact oracles on the signed MDP."""

import numpy as np
import pytest

from vox_lib.algorithms.cover import design_weights
from vox_lib.algorithms.estvec import FeatureSample
from vox_lib.algorithms.feature_rewards import LinearReward, quadratic_reward
from vox_lib.envs.builtin.signed import Signed
from vox_lib.explorers import Oracles, design, elliptic, spanrl, uniform, vox
from vox_lib.settings.schema import SpannerSettings

MODEL, DIM = Signed(horizon=4), 4
PHI = MODEL.phi[-1]
THETAS = np.random.default_rng(0).normal(size=(200, DIM))


def best_policy(reward):
    values, policy = reward(PHI), []
    for kernel in [*MODEL.transitions[-2::-1], None]:
        policy.insert(0, values.argmax(axis=1))
        values = values if kernel is None else kernel @ values.max(axis=1)
    return tuple(policy)


def law(policy):
    states = MODEL.initial
    for h, kernel in enumerate(MODEL.transitions):
        mass = states[:, None] * (np.eye(6)[policy[h]] if policy else np.full(6, 1 / 6))
        states = np.einsum("sa,sat->t", mass, kernel)
    return FeatureSample(PHI.reshape(-1, DIM), mass.ravel())


def oracles(offline=True):
    return Oracles(
        DIM, MODEL.mu, lambda rs: [*map(best_policy, rs)], lambda ps: [*map(law, ps)], offline
    )


def best_value(covariance):
    inverse = np.linalg.inv(covariance)
    return np.sum(inverse * law(best_policy(quadratic_reward(inverse))).second_moment())


def alpha(policies):
    best = [law(best_policy(LinearReward(row))).mean() @ row for row in MODEL.mu]
    return np.min(np.max([MODEL.mu @ law(policy).mean() for policy in policies], axis=0) / best)


@pytest.mark.parametrize("offline", [False, True])
@pytest.mark.parametrize("explorer", [vox, spanrl])
def test_spanner_coefficients_are_at_most_c(explorer, offline):
    found = explorer.explore(oracles(offline), SpannerSettings(c=1.2, epsilon=1e-6, top_up=False))
    rectified = explorer is vox
    own = [
        law(p).mean(t if rectified else None)
        for p, t in zip(found.policies, found.directions, strict=True)
    ]
    assert found.vectors == pytest.approx(np.array(own))
    others = [
        law(best_policy(LinearReward(t, rectified))).mean(t if rectified else None) for t in THETAS
    ]
    assert np.abs(np.linalg.solve(found.vectors.T, np.transpose(others))).max() <= 1.2 + 1e-3
    control = np.unique(others, axis=0)[-DIM:]
    assert np.abs(np.linalg.lstsq(control.T, np.transpose(others))[0]).max() > 1.2
    assert len(found.policies) == DIM
    assert alpha(found.policies) >= 1 / (2 * 1.2 * DIM)


def test_topping_up_reaches_nine_tenths_of_the_best():
    assert alpha(vox.explore(oracles(), SpannerSettings(top_up=False)).policies) < 0.85
    assert alpha(vox.explore(oracles(), SpannerSettings()).policies) >= 0.85


@pytest.mark.parametrize("slack", [1.01, 2.0])
def test_no_policy_exceeds_the_designs_bound(slack):
    settings = SpannerSettings(c=slack)
    found, ridge = design.explore(oracles(), settings), settings.ridge * np.eye(DIM)
    moments = np.array([law(policy).second_moment() for policy in found.policies])
    assert found.weights.sum() == pytest.approx(1)
    assert best_value(ridge + np.tensordot(found.weights, moments, 1)) <= (1 + slack) * DIM
    assert best_value(ridge + law(()).second_moment()) > (1 + slack) * DIM
    assert np.all(np.diff(found.growth) > 0)


def test_the_elliptic_planner_stops_just_when_the_bonus_is_small():
    settings = SpannerSettings(bonus=0.4)
    found = elliptic.explore(oracles(), settings)
    moments = [settings.ridge * np.eye(DIM), *(law(p).second_moment() for p in found.policies)]
    assert best_value(sum(moments)) <= 0.4 < best_value(sum(moments[:-1]))


def test_uniform_play_asks_no_oracle_and_covers_little():
    found = uniform.explore(asked := oracles(), SpannerSettings())
    assert (found.policies, asked.calls) == ([()], 0)
    assert alpha(found.policies) < 0.05


def test_design_weights_follow_need_where_policies_do_not_overlap():
    reach = np.array([[0.5, 0.5, 0, 0], [0, 0, 1, 0], [0.1, 0.1, 0, 0]])
    weights = design_weights(reach, np.array([1, 1, 0.5, 1]))
    assert weights == pytest.approx([0.8, 0.2, 0], abs=0.02)
