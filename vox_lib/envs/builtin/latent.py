"""Gymnasium environments, single and vector, over a finite latent MDP with rich observations."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from vox_lib.data.arrays import Array, Rng
from vox_lib.errors import VoxError


class LatentModel:
    """S latent states, with how they look, where they lead and what they pay."""

    horizon: int
    action_count: int
    initial: Array  # (S,)
    observation_space: gym.spaces.Box

    def chances(self, time: int, states: Array, observations: Array) -> Array:
        """(n, A, S) The chance of each next state."""
        raise NotImplementedError

    def observe(self, states: Array, times: Array, rng: Rng) -> Array:
        raise NotImplementedError

    def follow(self, seen: Array, states: Array, times: Array, rng: Rng) -> Array:
        """The observations that come after `seen`, of which a distractor may keep something."""
        return self.observe(states, times, rng)

    def pay(self, states: Array, next_states: Array, times: Array, rng: Rng) -> Array:
        raise NotImplementedError


class BlockModel(LatentModel):
    """The state alone decides what happens, by `transitions` (H, S, A, S)."""

    def __init__(self, initial: Array, transitions: Array) -> None:
        self.initial, self.transitions = initial, transitions
        self.horizon, _, self.action_count, _ = transitions.shape

    def chances(self, time: int, states: Array, observations: Array) -> Array:
        return np.asarray(self.transitions[time, states])


def require(holds: bool, rule: str) -> None:
    if not holds:
        raise VoxError(f"env.kwargs: {rule}.")


def draw(probabilities: Array, rng: Rng) -> Array:
    """One index from each row of probabilities."""
    passed = probabilities.cumsum(axis=1)[:, :-1] <= rng.random((len(probabilities), 1))
    drawn: Array = passed.sum(axis=1)
    return drawn


class HadamardCode:
    """One-hot state and time with Gaussian noise, then some bits, padded and mixed."""

    def __init__(self, states: int, horizon: int, noise: float, coins: int = 0) -> None:
        self._states, self._noise, self._coins = states, noise, coins
        self._noisy = states + horizon + 1
        matrix = np.ones((1, 1), dtype=np.float32)
        while len(matrix) < self._noisy + coins:
            matrix = np.block([[matrix, matrix], [matrix, -matrix]])
        self._matrix = matrix[: self._noisy + coins]  # The padding is zero, so its rows drop out.
        self.space = gym.spaces.Box(-np.inf, np.inf, (len(matrix),), np.float32)

    def __call__(self, states: Array, times: Array, rng: Rng, bits: Array | None = None) -> Array:
        """The coins are fresh, unless they are given."""
        rows = np.arange(len(states))
        code = self._noise * rng.standard_normal((len(rows), self._noisy), dtype=np.float32)
        code[rows, states] += 1
        code[rows, self._states + times] += 1
        if self._coins:
            bits = rng.integers(2, size=(len(rows), self._coins)) if bits is None else bits
            code = np.hstack([code, bits], dtype="f4")
        mixed: Array = code @ self._matrix
        return mixed

    def coins_in(self, observations: Array) -> Array:
        return np.asarray(observations @ self._matrix[self._noisy :].T > self._matrix.shape[1] / 2)


class LatentVectorEnv(gym.vector.VectorEnv[Any, Any, Any]):
    metadata = {"autoreset_mode": gym.vector.AutoresetMode.NEXT_STEP}
    build: Callable[..., LatentModel]

    def __init__(self, num_envs: int = 1, **kwargs: Any) -> None:
        self.model = self.build(**kwargs)
        self.num_envs = num_envs
        self.single_observation_space = self.model.observation_space
        self.single_action_space = gym.spaces.Discrete(self.model.action_count)
        self.observation_space = gym.vector.utils.batch_space(
            self.model.observation_space, num_envs
        )
        self.action_space = gym.vector.utils.batch_space(self.single_action_space, num_envs)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self.s, self._time = _start(self.model, self.num_envs, self.np_random), 0
        self._seen = self.model.observe(self.s, np.zeros_like(self.s), self.np_random)
        return self._seen.copy(), {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        no = np.zeros(self.num_envs, dtype=bool)
        if self._time == self.model.horizon:
            return self.reset()[0], np.zeros(self.num_envs), no, no, {}
        self.s, self._seen, rewards = _step(
            self.model, self.s, self._seen, self._time, actions, self.np_random
        )
        self._time += 1
        return self._seen.copy(), rewards, no | (self._time == self.model.horizon), no, {}


class LatentEnv(gym.Env[Array, int]):
    metadata = {"render_modes": ["rgb_array"], "render_fps": 2}
    build: Callable[..., LatentModel]

    def __init__(self, render_mode: str | None = None, **kwargs: Any) -> None:
        self.model, self.render_mode = self.build(**kwargs), render_mode
        self.observation_space = self.model.observation_space
        self.action_space: Any = gym.spaces.Discrete(self.model.action_count)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self.s, self._time = _start(self.model, 1, self.np_random), 0
        self._seen = self.model.observe(self.s, np.zeros_like(self.s), self.np_random)
        self._visited = [int(self.s[0])]
        return self._seen[0].copy(), {}

    def step(self, action: int) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        self.s, self._seen, rewards = _step(
            self.model, self.s, self._seen, self._time, np.array([action]), self.np_random
        )
        self._time += 1
        self._visited.append(int(self.s[0]))
        over = self._time == self.model.horizon
        return self._seen[0].copy(), float(rewards[0]), over, False, {}

    def render(self) -> Any:
        from vox_lib.envs.builtin.drawing import latent_way

        if self.render_mode is None:
            return None
        return latent_way(self._visited, len(self.model.initial), self.model.horizon)


def _start(model: LatentModel, count: int, rng: Rng) -> Array:
    return draw(np.tile(model.initial, (count, 1)), rng)


def _step(
    model: LatentModel, states: Array, seen: Array, time: int, actions: Array, rng: Rng
) -> tuple[Array, Array, Array]:
    times = np.full(len(states), time)
    next_states = draw(model.chances(time, states, seen)[np.arange(len(states)), actions], rng)
    rewards = model.pay(states, next_states, times, rng)
    return next_states, model.follow(seen, next_states, times + 1, rng), rewards
