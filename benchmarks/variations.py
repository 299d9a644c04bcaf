"""Environments that no preset is made for, to see how the defaults carry over."""

from typing import Any

import gymnasium as gym
import numpy as np

from vox_lib.arrays import Array

_WIDTH = 24


class Disguise(gym.ObservationWrapper[Array, int, Array]):
    """The same flat observations after a fixed change of the named kind."""

    def __init__(self, env: gym.Env[Array, int], kind: str) -> None:
        super().__init__(env)
        (size,) = env.observation_space.shape or (0,)
        rng, self.kind = np.random.default_rng(0), kind
        self.mixing = rng.standard_normal((size, 2 * size)) / size
        self.scales, self.offsets = 10 ** rng.uniform(-3, 3, size), rng.normal(0, 1000, size)
        shape = self.observation(np.zeros(size)).shape
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, shape, np.float64)

    def observation(self, observation: Array) -> Array:
        size, rng = len(observation), self.np_random
        changes: dict[str, Any] = {
            "units": lambda: observation * self.scales + self.offsets,
            "skewed": lambda: observation @ self.mixing[:, :size],
            "warped": lambda: np.tanh(3 * observation @ self.mixing),
            "loud": lambda: np.r_[observation, rng.normal(0, 20, _WIDTH)],
            "flipped": lambda: observation * rng.choice([-1, 1]),
        }
        return np.asarray(changes[self.kind](), dtype=float)


class Blur(gym.ObservationWrapper[Array, int, int]):
    """A grid world's state as noisy coordinates, or as a noisy one-hot vector."""

    def __init__(self, env: gym.Env[int, int], kind: str, side: int) -> None:
        super().__init__(env)
        cells = np.arange(side * side)
        self.codes = np.eye(len(cells)) if kind == "one-hot" else np.c_[cells // side, cells % side]
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, self.codes.shape[1:], np.float64)

    def observation(self, observation: int) -> Array:
        code: Array = self.codes[observation] + self.np_random.normal(0, 0.1, self.codes.shape[1])
        return code
