from functools import partial

import numpy as np
import pytest
from harness import finished, metrics

from vox_lib.envs.inspection import inspect_environment
from vox_lib.evaluation.coverage import CarriedReach, coverage, sampled_reach
from vox_lib.evaluation.truth import known_dynamics
from vox_lib.models.interface import StoredCover
from vox_lib.models.stored import read_cover
from vox_lib.policies.per_layer import RuleList
from vox_lib.settings.schema import Env
from vox_lib.workspace.streams import Stream
from vox_lib.workspace.workspace import Workspace


def dynamics_of(horizon, **env):
    return known_dynamics(inspect_environment(Env(**env), horizon).environment, horizon)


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

    cover = StoredCover(
        RuleList([(), ()], 10), np.ones(2), np.array([[1, 0], [1, 1]]), serves_next=True
    )
    found = coverage(dynamics_of(1, id="vox/Lock-v0"), lambda h: cover, measure, 100, floor)
    assert found.alpha == pytest.approx([1 if floor <= 0.5 else np.nan, alpha], nan_ok=True)
    assert found.alpha_error[1] == pytest.approx(0.03 / (0.5 if alpha == 0.2 else 1))


def test_exact_reach_agrees_with_playing_the_lake(tmp_path):
    root = finished(tmp_path, "FrozenLake-v1", {"horizon": 4, "collect.episodes": 600})
    dynamics = dynamics_of(4, id="FrozenLake-v1")
    with Workspace.open(root) as workspace:
        policies = read_cover(workspace.store, 5).policies
        policies = policies.subset(np.arange(0, len(policies), 4))
        played = partial(sampled_reach, workspace.collector(np.random.default_rng(0)), 16, 2500)
        exact = CarriedReach(dynamics, 1, np.random.default_rng)(policies, [4, 5])
        assert played(policies, [4, 5]) == pytest.approx(exact, abs=0.04)
    assert np.ptp(exact, axis=0).max() > 0.2
    assert metrics(root)["alpha"] > 2 * metrics(root)["alpha_uniform"]


@pytest.mark.parametrize("env", ["vox/Signed-v0", "vox/Smooth-v0"])
def test_carried_reach_agrees_with_playing_a_built_in_task(tmp_path, env):
    root = finished(tmp_path, env, {"horizon": 2, "collect.episodes": 300})
    dynamics = dynamics_of(2, id=env)
    with Workspace.open(root) as workspace:
        policies, collector = (
            read_cover(workspace.store, 3).policies,
            workspace.collector(workspace.rng(Stream.ACT, 0)),
        )
        carried = CarriedReach(dynamics, 500, np.random.default_rng)(policies, [3])
        played = sampled_reach(collector, len(dynamics.initial), 4000, policies, [3])
    assert played == pytest.approx(carried, abs=0.03)
    assert np.ptp(carried, axis=0).max() > 0.2


def test_the_smooth_task_has_rank_four_and_random_play_fails_on_it():
    dynamics = dynamics_of(8, id="vox/Smooth-v0")
    assert [np.linalg.matrix_rank(kernel) for kernel in dynamics.kernels] == [4] * 8
    assert dynamics.uniform_reach()[-1, :3].sum() < 0.005
    assert all(k.reshape(4, -1, 4, 4)[:3, :, :, 3].min(axis=2).max() == 0 for k in dynamics.kernels)


def test_alpha_is_unknown_where_no_state_passes_the_floor(tmp_path):
    root = finished(tmp_path, "Taxi-v4", {"horizon": 2, "explorer": "uniform"})
    assert "alpha" not in metrics(root)
    assert metrics(root)["alpha_states"] == 0 < 300 < metrics(root)["reachable_states"]


def test_no_evaluation_episodes_leave_only_the_cost(tmp_path):
    root = finished(tmp_path, "Corridor", {"evaluate.episodes": 0})
    cost = {"episodes": 360, "steps": 720}
    said = {"states": 4, "finished": True, "model": "tabular", "warnings": [], "findings": 0}
    assert metrics(root) == cost | said | {"return_predicted": pytest.approx(1)}
