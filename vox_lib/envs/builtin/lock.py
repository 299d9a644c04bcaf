"""The rich-observation combination lock (Misra et al., 2020)."""

import numpy as np

from vox_lib.data.arrays import Array, Rng
from vox_lib.envs.builtin.latent import (
    BlockModel,
    HadamardCode,
    LatentEnv,
    LatentVectorEnv,
    require,
)

DEAD = 2


class Lock(BlockModel):
    """Two live states and a dead one. One action per live state and layer keeps the episode alive.

    A wrong action pays 0.1 with probability 1/2, and the last right action pays 1. The `coins`
    are tossed anew at each step, or with `flip` each turns over with that chance.
    """

    def __init__(
        self,
        horizon: int = 8,
        actions: int = 10,
        noise: float = 0.1,
        coins: int = 0,
        seed: int = 0,
        flip: float | None = None,
    ) -> None:
        require(horizon >= 1 and actions >= 1, "horizon and actions must be at least 1")
        require(noise >= 0 and coins >= 0, "noise and coins cannot be negative")
        require(flip is None or 0 <= flip <= 1, "flip is a chance, from 0 to 1")
        right = np.random.default_rng(seed).integers(actions, size=(horizon, 2))
        super().__init__(np.array([0.5, 0.5, 0.0]), np.zeros((horizon, 3, actions, 3)))
        self.transitions[..., DEAD] = 1
        self.transitions[np.arange(horizon)[:, None], [0, 1], right] = self.initial
        self._code, self._flip = HadamardCode(3, horizon, noise, coins), flip
        self.observation_space = self._code.space

    def follow(self, seen: Array, states: Array, times: Array, rng: Rng) -> Array:
        if self._flip is None:
            return self.observe(states, times, rng)
        bits = self._code.coins_in(seen)
        return self._code(states, times, rng, bits ^ (rng.random(bits.shape) < self._flip))

    def observe(self, states: Array, times: Array, rng: Rng) -> Array:
        return self._code(states, times, rng)

    def pay(self, states: Array, next_states: Array, times: Array, rng: Rng) -> Array:
        consoled = (states != DEAD) & (next_states == DEAD) & (rng.random(len(states)) < 0.5)
        opened = (next_states != DEAD) & (times == len(self.transitions) - 1)
        rewards: Array = 0.1 * consoled + opened
        return rewards


class LockEnv(LatentEnv):
    build = Lock


class LockVectorEnv(LatentVectorEnv):
    build = Lock
