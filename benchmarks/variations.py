"""Environments that no preset is made for, to see how the defaults carry over."""

import time
from typing import Any

import gymnasium as gym
import numpy as np

from vox_lib.data.arrays import Array, Rng
from vox_lib.envs.builtin.latent import LatentEnv, LatentVectorEnv
from vox_lib.envs.builtin.smooth import SOURCES, Smooth
from vox_lib.explorers import LinearReward, Oracles, Selection


def even_anchors(oracles: Oracles, settings: Any) -> Selection:
    """For the network: d anchors at stored states that are drawn evenly, in the spanner's place."""
    [stored] = oracles.estimate([()])
    return Selection(oracles.maximise([LinearReward(phi) for phi in stored.vectors[: oracles.dim]]))


class Distracted(gym.ObservationWrapper[Array, Any, Any]):
    """The observation, beside ten bits that flip rarely, a clock and a drifting sensor."""

    def __init__(self, env: gym.Env[Any, Any], flip: float = 0.1) -> None:
        super().__init__(env)
        self.flip, size = flip, np.size(env.observation_space.sample())
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (size + 12,), np.float64)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        self.rng = np.random.default_rng(None if seed is None else [seed, 1])
        self.bits, self.clock, self.sensor = self.rng.random(10) < 0.5, 0, self.rng.normal()
        return super().reset(seed=seed, options=options)

    def observation(self, observation: Any) -> Array:
        self.bits ^= self.rng.random(10) < self.flip
        self.clock, self.sensor = self.clock + 1, self.sensor + self.rng.normal(0, 0.1)
        return np.append(observation, [*self.bits, self.clock, self.sensor])


class ResizedSmooth(Smooth):
    """The smooth task with another count of numbers. Scores keep their spread, and so their use."""

    def __init__(self, numbers: int, horizon: int = 8, actions: int = 4, seed: int = 0) -> None:
        super().__init__(horizon, actions, seed)
        rng, scale = np.random.default_rng(seed), np.sqrt(self._means.shape[1] / numbers)
        live = rng.normal(0, 0.5 * scale, (SOURCES, numbers))
        self._means = np.r_[live, np.full((1, numbers), self._means[-1, 0])]
        self._survival = rng.normal(0, scale, (horizon, actions, numbers))
        self._onward = rng.normal(0, 0.5 * scale, (horizon, actions, SOURCES, numbers))
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (numbers,), np.float32)

    def observe(self, states: Array, times: Array, rng: Rng) -> Array:
        means = self._means[states]
        return np.asarray(means + rng.standard_normal(means.shape), dtype=np.float32)


class ResizedSmoothEnv(LatentEnv):
    build = ResizedSmooth


class ResizedSmoothVectorEnv(LatentVectorEnv):
    build = ResizedSmooth


class Waiting(gym.Wrapper[Any, Any, Any, Any]):
    """Each step first waits, as for a simulator in another process."""

    def __init__(self, env: gym.Env[Any, Any], seconds: float) -> None:
        super().__init__(env)
        self.seconds = seconds

    def step(self, action: Any) -> Any:
        if self.seconds:
            time.sleep(self.seconds)
        return self.env.step(action)


gym.register(
    "ResizedSmooth-v0",
    entry_point=f"{__name__}:ResizedSmoothEnv",
    vector_entry_point=f"{__name__}:ResizedSmoothVectorEnv",
)
