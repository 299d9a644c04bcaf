"""A low-rank MDP with no clusters to find: the numbers observed decide what happens."""

import gymnasium as gym
import numpy as np

from vox_lib.data.arrays import Array, Rng
from vox_lib.envs.builtin.latent import LatentEnv, LatentModel, LatentVectorEnv, require

SOURCES, _NUMBERS = 3, 6
_DEAD = SOURCES
_FAR = 8.0  # Where the dead state lies, in every number.


class Smooth(LatentModel):
    """Three live sources, Gaussians that overlap, and a dead state far from them. The rank is 4.

    Each action has a linear score of x, new at each layer, and survives with the chance
    exp(its score - the best score). The next source is a softmax of other linear scores. Being
    alive at the end pays 1, so the best return is 1.
    """

    def __init__(self, horizon: int = 8, actions: int = 4, seed: int = 0) -> None:
        require(horizon >= 1 and actions >= 1, "horizon and actions must be at least 1")
        rng = np.random.default_rng(seed)
        self.horizon, self.action_count = horizon, actions
        self._means = np.r_[rng.normal(0, 0.5, (SOURCES, _NUMBERS)), np.full((1, _NUMBERS), _FAR)]
        self._survival = rng.normal(0, 1.0, (horizon, actions, _NUMBERS))
        self._onward = rng.normal(0, 0.5, (horizon, actions, SOURCES, _NUMBERS))
        self.initial = np.r_[np.full(SOURCES, 1 / SOURCES), 0.0]
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (_NUMBERS,), np.float32)

    def chances(self, time: int, states: Array, observations: Array) -> Array:
        scores = observations @ self._survival[time].T
        alive = np.exp(scores - scores.max(axis=1, keepdims=True)) * (states != _DEAD)[:, None]
        onward = np.exp(np.einsum("ni,asi->nas", observations, self._onward[time]))
        onward *= (alive / onward.sum(axis=2))[:, :, None]
        return np.concatenate([onward, 1 - alive[:, :, None]], axis=2)

    def observe(self, states: Array, times: Array, rng: Rng) -> Array:
        noise = rng.standard_normal((len(states), _NUMBERS))
        return np.asarray(self._means[states] + noise, dtype=np.float32)

    def pay(self, states: Array, next_states: Array, times: Array, rng: Rng) -> Array:
        return np.asarray(1.0 * ((next_states != _DEAD) & (times == self.horizon - 1)))


class SmoothEnv(LatentEnv):
    build = Smooth


class SmoothVectorEnv(LatentVectorEnv):
    build = Smooth
