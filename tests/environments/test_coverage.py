from functools import partial

import numpy as np
import pytest
from harness import finished, metrics

from vox_lib.envs.description import describe
from vox_lib.evaluation.coverage import coverage, exact_reach, sampled_reach
from vox_lib.evaluation.truth import known_dynamics
from vox_lib.pipeline.workspace import Workspace
from vox_lib.policies import UNIFORM
from vox_lib.settings.schema import Env


def dynamics_of(horizon, **env):
    return known_dynamics(describe(Env(**env), horizon), horizon)


def test_the_locks_reaches_are_the_analytic_ones():
    dynamics = dynamics_of(3, id="vox/Lock-v0")
    assert dynamics.best_reach()[-1] == pytest.approx([0.5, 0.5, 1])
    assert dynamics.uniform_reach()[-1] == pytest.approx([0.0005, 0.0005, 0.999])


def test_a_terminal_state_absorbs_though_p_moves_on():
    dynamics = dynamics_of(15, id="CliffWalking-v1")
    assert dynamics.best_reach()[:, 47].tolist() == [0] * 13 + [1] * 3
    assert dynamics.kernels[0][[4 * 47]].toarray()[0, 47] == 1


def test_a_wrapper_that_may_change_the_dynamics_hides_them():
    sticky = {"id": "gymnasium.wrappers:StickyAction", "kwargs": {"repeat_action_probability": 0.5}}
    assert dynamics_of(3, id="FrozenLake-v1", wrappers=[sticky]) is None
    assert dynamics_of(3, id="CartPole-v1") is None


@pytest.mark.parametrize(("floor", "alpha"), [(0.05, 0.2), (0.5, 0.2), (0.6, 0.9)])
def test_alpha_is_the_worst_ratio_above_the_floor(floor, alpha):
    def measure(policies, layers):
        return np.array([[[0.1, 0.4, 0.5]], [[0.05, 0.05, 0.9]]])

    cover = type(UNIFORM)([(), ()], np.ones(2)), np.array([[1, 0], [1, 1]])
    found = coverage(dynamics_of(1, id="vox/Lock-v0"), lambda h: cover, measure, 100, floor)
    assert found.alpha == pytest.approx([1, alpha])
    assert found.alpha_error[1] == pytest.approx(0.03 / (0.5 if alpha == 0.2 else 1))


def test_exact_reach_agrees_with_playing_the_lake(tmp_path):
    root = finished(tmp_path, "FrozenLake-v1", {"horizon": 4, "collect.episodes": 600})
    dynamics = dynamics_of(4, id="FrozenLake-v1")
    with Workspace.open(root) as workspace:
        policies = workspace.store.cover(5).policies[::4]
        played = partial(sampled_reach, workspace.player(np.random.default_rng(0)), 16, 2500)
        exact = exact_reach(dynamics, "int64", policies, [4, 5])
        assert played(policies, [4, 5]) == pytest.approx(exact, abs=0.04)
    assert np.ptp(exact, axis=0).max() > 0.2
    assert metrics(root)["alpha"] > 2 * metrics(root)["alpha_uniform"]


def test_no_evaluation_episodes_leave_only_the_cost(tmp_path):
    root = finished(tmp_path, "Corridor", {"evaluate.episodes": 0})
    assert metrics(root) == {"episodes": 360, "steps": 120 * (1 + 2 + 3)}
