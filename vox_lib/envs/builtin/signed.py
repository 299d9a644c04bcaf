"""A low-rank MDP with signed features and overlapping transitions."""

import numpy as np

from vox_lib.data.arrays import Array, Rng
from vox_lib.envs.builtin.latent import (
    BlockModel,
    HadamardCode,
    LatentEnv,
    LatentVectorEnv,
    require,
)

_RING, _RARE = 12, 3
_SINK = _RING + _RARE
_RARE_MASS = 0.06  # Of a ring state's.


class Signed(BlockModel):
    """States on a circle, and a sink. There are 16 states, and the rank is 4.

    An action survives with probability p and aims at an angle t:
    phi = (p, p cos t, p sin t, 1 - p) / sqrt(2). The state at angle u follows with probability
    proportional to m(u) (1 + cos(t - u)), where the mass m is small for three barely reachable
    states. Two actions per state and layer have p = 0.98, and the rest 0.1. Ending in the half
    of the ring around angle 0 pays 1.
    """

    def __init__(
        self, horizon: int = 8, actions: int = 6, noise: float = 0.1, seed: int = 0
    ) -> None:
        require(horizon >= 1 and actions >= 1, "horizon and actions must be at least 1")
        require(noise >= 0, "noise cannot be negative")
        rng = np.random.default_rng(seed)
        angles = 2 * np.pi * np.r_[np.arange(_RING) / _RING, (np.arange(_RARE) + 0.1) / _RARE]
        mass = np.r_[np.ones(_RING), np.full(_RARE, _RARE_MASS)]
        mass /= mass.sum()
        self.mu = np.zeros((_SINK + 1, 4))
        self.mu[:_SINK, :3] = mass[:, None] * np.c_[np.ones(_SINK), np.cos(angles), np.sin(angles)]
        self.mu[_SINK, 3] = 1
        self.mu *= np.sqrt(2)

        shape = (horizon, _SINK + 1, actions)
        survival = np.where(rng.random(shape).argsort(axis=2) < 2, 0.98, 0.1)
        survival[:, _SINK] = 0
        aim = rng.uniform(0, 2 * np.pi, shape)
        parts = [survival, survival * np.cos(aim), survival * np.sin(aim), 1 - survival]
        self.phi = np.stack(parts, axis=-1) / np.sqrt(2)

        super().__init__(np.r_[mass, 0.0], np.maximum(self.phi @ self.mu.T, 0))
        self._pays = np.r_[np.cos(angles - 0.1) > 0, False]
        self._code = HadamardCode(_SINK + 1, horizon, noise)
        self.observation_space = self._code.space

    def observe(self, states: Array, times: Array, rng: Rng) -> Array:
        return self._code(states, times, rng)

    def pay(self, states: Array, next_states: Array, times: Array, rng: Rng) -> Array:
        rewards: Array = 1.0 * (self._pays[next_states] & (times == len(self.transitions) - 1))
        return rewards


class SignedEnv(LatentEnv):
    build = Signed


class SignedVectorEnv(LatentVectorEnv):
    build = Signed
