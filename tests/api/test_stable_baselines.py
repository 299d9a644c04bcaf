"""Policies and covers in Stable-Baselines3's own tools."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
import quirks
from gymnasium.utils.env_checker import check_env as gymnasium_check
from harness import finished
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecTransposeImage

import vox_lib

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("name", "kwargs"), [("Safe", {}), ("Noisy", {}), ("Knob", {}), ("Masked", {"way": "field"})]
)
def test_evaluate_policy_takes_a_policy(tmp_path, name, kwargs):
    task = f"habits:Safe{name}-v0"
    changes = {"collect.episodes": 200, "env.action_bins": 5}
    run = vox_lib.load(finished(tmp_path, task, changes, **kwargs))
    envs = DummyVecEnv([lambda: gym.make(task, max_episode_steps=3, **kwargs)] * 3)
    assert evaluate_policy(run.plan(), envs, 12) == (1, 0)
    assert evaluate_policy(run.cover(1).policies[0], envs, 30)[0] < 0.5


def test_the_state_carries_each_layer_and_wraps_past_the_horizon(tmp_path):
    policy = vox_lib.load(finished(tmp_path, "Shifting")).plan()
    actions, state = policy.predict(
        np.array([0, 1, 2]), (np.array([3, 2, 3]),), [True, False, False]
    )
    assert actions.tolist() == [policy.act(x, x + 1) for x in range(3)]
    assert state[0].tolist() == [2, 3, 1]
    action, state = policy.predict(0)
    assert (action.shape, action, state[0].tolist()) == ((), actions[0], [2])
    assert policy.predict([0, 0], action_masks=np.eye(4)[:2])[0].tolist() == [0, 1]


@pytest.mark.parametrize("task", ["sample_envs:Fragile-v0", "habits:SafeMasked-v0"])
def test_cover_starts_reach_deep_and_repeat_by_seed(tmp_path, task):
    env = vox_lib.CoverStarts(gym.make(task), vox_lib.load(finished(tmp_path, task)))
    if "Masked" not in task:  # The checkers' own random actions would be illegal.
        check_env(env)
        gymnasium_check(env, skip_render_check=True)

    def starts(seed):
        found = []
        for episode in range(60):
            observation, info = env.reset(seed=None if episode else seed)
            assert not getattr(env.unwrapped, "over", False)
            found.append((info["layer"], observation))
        return found

    assert starts(1) == starts(1) != starts(2)
    assert {(1, 0), (2, 1), (3, 2)} <= set(starts(1))
    assert copy.deepcopy(env).reset(seed=4)[0] == env.reset(seed=4)[0]


def test_predict_takes_images_with_their_channels_first(tmp_path):
    run = vox_lib.load(finished(tmp_path, changes={"env.id": "quirks:Pictured"}))
    envs = DummyVecEnv([lambda: gym.wrappers.TimeLimit(quirks.Pictured(), 3)] * 2)
    assert evaluate_policy(run.plan(), VecTransposeImage(envs), 4) == (1, 0)


def test_a_monitor_inside_counts_the_agents_steps_alone_and_the_wrapper_pickles(tmp_path):
    monitor = Monitor(gym.make("habits:SafeSafe-v0"))
    env = vox_lib.CoverStarts(monitor, vox_lib.load(finished(tmp_path, "habits:SafeSafe-v0")))
    layers = {env.reset(seed=seed)[1]["layer"] for seed in range(20)}
    assert layers == {1, 2, 3} and monitor.get_total_steps() == 0
    env.step(0)
    assert monitor.get_total_steps() == 1
    assert pickle.loads(pickle.dumps(env)).reset(seed=4) == env.reset(seed=4)
