"""Stable-Baselines3's SAC, which sees every reward. On goal tasks it has HER."""

import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import SAC, HerReplayBuffer
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from benchmarks.peers import zoo
from benchmarks.scoring import TEST_SEEDS, returns_of
from vox_lib.envs.making import GymEnv

_TEST_EPISODES = 100


def run_sac(
    env_id: str, make: Callable[[], GymEnv], horizon: int, steps: int, seed: int
) -> dict[str, float]:
    """The last policy's result, and the processor seconds that it took to learn."""
    torch.set_num_threads(1)  # As VoX's networks have.
    entry, start = zoo.sac(env_id), time.process_time()
    envs: Any = DummyVecEnv([lambda: gym.wrappers.TimeLimit(make(), horizon)])
    if entry.normalize:
        envs = VecNormalize(envs)
    has_goals = isinstance(envs.observation_space, gym.spaces.Dict)
    her = {"replay_buffer_class": HerReplayBuffer} if has_goals else {}
    policy = "MultiInputPolicy" if has_goals else "MlpPolicy"
    model = SAC(policy, envs, seed=seed, device="cpu", **entry.arguments, **her).learn(steps)
    seconds = time.process_time() - start

    def act(observation: Any) -> Any:
        seen = envs.normalize_obs(observation) if entry.normalize else observation
        return model.predict(seen, deterministic=True)[0]

    returns = returns_of(make(), horizon, act, TEST_SEEDS[:_TEST_EPISODES])
    return {
        "return": float(np.mean(returns)),
        "paid": float(np.mean(returns > 0)),
        "cpu": seconds,
    }
