"""Gymnasium environments, single and vector, over a finite latent MDP with rich observations."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from vox_lib.arrays import Array, Rng
from vox_lib.errors import VoxError


class LatentModel:
    """`initial` (S,) and `transitions` (H, S, A, S), with how states look and what they pay."""

    initial: Array
    transitions: Array
    observation_space: gym.spaces.Box

    def observe(self, states: Array, times: Array, rng: Rng) -> Array:
        raise NotImplementedError

    def pay(self, states: Array, next_states: Array, times: Array, rng: Rng) -> Array:
        raise NotImplementedError


def require(holds: bool, rule: str) -> None:
    if not holds:
        raise VoxError(f"env.kwargs: {rule}.")


def draw(probabilities: Array, rng: Rng) -> Array:
    """One index from each row of probabilities."""
    passed = probabilities.cumsum(axis=1)[:, :-1] <= rng.random((len(probabilities), 1))
    drawn: Array = passed.sum(axis=1)
    return drawn


class HadamardCode:
    """One-hot state and time with Gaussian noise, then coin flips, padded and mixed."""

    def __init__(self, states: int, horizon: int, noise: float, coins: int = 0) -> None:
        self._states, self._noise, self._coins = states, noise, coins
        self._noisy = states + horizon + 1
        matrix = np.ones((1, 1), dtype=np.float32)
        while len(matrix) < self._noisy + coins:
            matrix = np.block([[matrix, matrix], [matrix, -matrix]])
        self._matrix = matrix[: self._noisy + coins]  # The padding is zero, so its rows drop out.
        self.space = gym.spaces.Box(-np.inf, np.inf, (len(matrix),), np.float32)

    def __call__(self, states: Array, times: Array, rng: Rng) -> Array:
        rows = np.arange(len(states))
        code = self._noise * rng.standard_normal((len(rows), self._noisy), dtype=np.float32)
        code[rows, states] += 1
        code[rows, self._states + times] += 1
        if self._coins:
            code = np.hstack([code, rng.integers(2, size=(len(rows), self._coins))], dtype="f4")
        mixed: Array = code @ self._matrix
        return mixed


class LatentVectorEnv(gym.vector.VectorEnv[Any, Any, Any]):
    metadata = {"autoreset_mode": gym.vector.AutoresetMode.NEXT_STEP}
    build: Callable[..., LatentModel]

    def __init__(self, num_envs: int = 1, **kwargs: Any) -> None:
        self.model = self.build(**kwargs)
        self.num_envs = num_envs
        self.single_observation_space = self.model.observation_space
        self.single_action_space = gym.spaces.Discrete(self.model.transitions.shape[2])
        self.observation_space = gym.vector.utils.batch_space(
            self.model.observation_space, num_envs
        )
        self.action_space = gym.vector.utils.batch_space(self.single_action_space, num_envs)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self.s, self._time = _start(self.model, self.num_envs, self.np_random), 0
        return self.model.observe(self.s, np.zeros_like(self.s), self.np_random), {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        no = np.zeros(self.num_envs, dtype=bool)
        if self._time == len(self.model.transitions):
            return self.reset()[0], np.zeros(self.num_envs), no, no, {}
        self.s, observations, rewards = _step(
            self.model, self.s, self._time, actions, self.np_random
        )
        self._time += 1
        return observations, rewards, no | (self._time == len(self.model.transitions)), no, {}


class LatentEnv(gym.Env[Array, int]):
    build: Callable[..., LatentModel]

    def __init__(self, **kwargs: Any) -> None:
        self.model = self.build(**kwargs)
        self.observation_space = self.model.observation_space
        self.action_space: Any = gym.spaces.Discrete(self.model.transitions.shape[2])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self.s, self._time = _start(self.model, 1, self.np_random), 0
        return self.model.observe(self.s, np.zeros_like(self.s), self.np_random)[0], {}

    def step(self, action: int) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        self.s, observations, rewards = _step(
            self.model, self.s, self._time, np.array([action]), self.np_random
        )
        self._time += 1
        over = self._time == len(self.model.transitions)
        return observations[0], float(rewards[0]), over, False, {}


def _start(model: LatentModel, count: int, rng: Rng) -> Array:
    return draw(np.tile(model.initial, (count, 1)), rng)


def _step(
    model: LatentModel, states: Array, time: int, actions: Array, rng: Rng
) -> tuple[Array, Array, Array]:
    times = np.full(len(states), time)
    next_states = draw(model.transitions[time, states, actions], rng)
    rewards = model.pay(states, next_states, times, rng)
    return next_states, model.observe(next_states, times + 1, rng), rewards
