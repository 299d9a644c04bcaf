"""Measurements other than a `vox run`, each made in a process of its own."""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import vox_lib
from benchmarks.counting import Counts
from vox_lib.envs.inspection import inspect_environment
from vox_lib.envs.making import GymEnv, make
from vox_lib.pipeline import describe as describe_stage
from vox_lib.rollouts.chunks import Probing, Script
from vox_lib.workspace.workspace import Workspace

_EPISODES = 500


def _played(env: GymEnv, horizon: int, act: Callable[[Any, int], Any]) -> dict[str, float]:
    """The mean return, and the share of episodes that end themselves on a success or a reward."""
    returns, successes = np.zeros((2, _EPISODES))
    for episode in range(_EPISODES):
        observation, _ = env.reset(seed=10**6 + episode)
        for layer in range(1, horizon + 1):
            observation, reward, terminated, truncated, info = env.step(act(observation, layer))
            returns[episode] += float(reward)
            if terminated or truncated:
                successes[episode] = info.get("is_success", terminated and float(reward) > 0)
                break
    return {"return": float(returns.mean()), "success": float(successes.mean())}


def _environment(workspace: Workspace) -> GymEnv:
    return make(
        inspect_environment(workspace.settings.env, workspace.settings.horizon).environment.recipe
    )


def saved(workspace: Workspace, steps: int) -> dict[str, float]:
    policy = vox_lib.load_policy(workspace.root / "data/policy.h5")
    played = _played(_environment(workspace), workspace.settings.horizon, policy.act)
    return {"success": played["success"]}


def counts(workspace: Workspace, steps: int) -> dict[str, float]:
    settings = workspace.settings
    environment = inspect_environment(settings.env, settings.horizon).environment
    baseline = Counts(
        env := _environment(workspace), environment.spaces, settings.horizon, settings.seed
    )
    baseline.explore(steps)
    return _played(env, settings.horizon, baseline.policy()) | {"steps": baseline.steps}


def uniform(workspace: Workspace, steps: int) -> dict[str, float]:
    env = _environment(workspace)
    env.action_space.seed(workspace.settings.seed)
    return _played(env, workspace.settings.horizon, lambda x, layer: env.action_space.sample())


def ppo(workspace: Workspace, steps: int) -> dict[str, float]:
    """Stable-Baselines3's defaults on flat observations. Unlike VoX, it sees the rewards."""
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import DummyVecEnv

    def flat() -> GymEnv:
        env = _environment(workspace)
        if isinstance(env.observation_space, gym.spaces.Dict):
            env = gym.wrappers.FilterObservation(env, ["image"])
        if isinstance(box := env.observation_space, gym.spaces.Box) and box.dtype == np.uint8:
            unit = gym.spaces.Box(0, 1, box.shape)
            env = gym.wrappers.TransformObservation(env, lambda x: x / np.float32(255), unit)
        return gym.wrappers.TimeLimit(gym.wrappers.FlattenObservation(env), settings.horizon)

    settings = workspace.settings
    # Eight copies fill the default rollout of 2,048 steps.
    model = PPO("MlpPolicy", DummyVecEnv([flat] * 8), n_steps=256, seed=settings.seed, device="cpu")
    model.learn(steps)
    played = _played(
        flat(), settings.horizon, lambda x, h: int(model.predict(x, deterministic=True)[0])
    )
    return played | {"steps": model.num_timesteps}


def collecting(workspace: Workspace, steps: int) -> dict[str, float]:
    """One dataset's episodes on workers that have already started, and how long they took to."""
    describe_stage.run(workspace)
    player, settings = workspace.player(workspace.rng("collect")), workspace.settings
    times = [time.perf_counter()]
    for count, length in ((512, 1), (1000, settings.horizon)):
        player.steps = 0
        script = Script(length, (length, length + 1), Probing(length, length))
        player.play([()], np.zeros(count, dtype=int), script)
        times.append(time.perf_counter())
    return {"start": times[1] - times[0], "speed": player.steps / (times[2] - times[1])}


if __name__ == "__main__":
    method = {probe.__name__: probe for probe in (saved, counts, uniform, ppo, collecting)}[
        sys.argv[1]
    ]
    with Workspace.open(Path(sys.argv[2])) as opened:
        print(json.dumps(method(opened, int(sys.argv[3]))))
