"""The combination lock, drawn as noisy images."""

import gymnasium as gym
import numpy as np

from vox_lib.data.arrays import Array, Rng
from vox_lib.envs.builtin.latent import LatentEnv, LatentVectorEnv
from vox_lib.envs.builtin.lock import Lock

_SIDE = 16
_GLYPHS = np.array(
    [
        [[mark == "#" for mark in row] for row in glyph.split()]
        for glyph in (
            "..#.. ..#.. ##### ..#.. ..#..",
            "#...# .#.#. ..#.. .#.#. #...#",
            "..#.. .#.#. #.#.# .#.#. ..#..",
        )
    ]
)


class ImageLock(Lock):
    """Each state is a glyph of nine pixels, drawn anywhere on a 16 x 16 image with Gaussian noise.

    Which glyph stands for which state changes by layer. A bar in the last row shows the time.
    """

    def __init__(
        self, horizon: int = 8, actions: int = 10, noise: float = 0.1, seed: int = 0
    ) -> None:
        super().__init__(horizon, actions, noise, seed=seed)
        orders = np.tile(np.arange(3), (horizon + 1, 1))
        self._glyph_of = np.random.default_rng([seed, 1]).permuted(orders, axis=1)
        self._noise = noise
        self.observation_space = gym.spaces.Box(0, 255, (_SIDE, _SIDE, 1), np.uint8)

    def observe(self, states: Array, times: Array, rng: Rng) -> Array:
        count, span = len(states), np.arange(5)
        images = np.zeros((count, _SIDE, _SIDE), dtype=np.float32)
        top, left = rng.integers([_SIDE - 5, _SIDE - 4], size=(count, 2)).T[:, :, None, None]
        glyphs = _GLYPHS[self._glyph_of[times, states]]
        images[np.arange(count)[:, None, None], top + span[:, None], left + span] = glyphs
        images[:, -1] = np.arange(_SIDE) < times[:, None] * _SIDE / len(self.transitions)
        images += self._noise * rng.standard_normal(images.shape, dtype=np.float32)
        return np.clip(64 + 128 * images, 0, 255).astype(np.uint8)[..., None]


class ImageLockEnv(LatentEnv):
    build = ImageLock


class ImageLockVectorEnv(LatentVectorEnv):
    build = ImageLock
