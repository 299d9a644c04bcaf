"""A Gymnasium wrapper whose episodes start wherever a run's covers can get to."""

from functools import lru_cache
from typing import Any

import gymnasium as gym
import numpy as np

from vox_lib.api import Run
from vox_lib.envs import masks
from vox_lib.errors import VoxError

_ATTEMPTS = 20  # Roll-ins that may end early, before an episode starts at layer 1.
_COVERS_KEPT = 256


class CoverStarts(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """`reset` draws a layer from 1 to H and a policy of its cover, and plays up to that layer.

    `info["layer"]` is the layer. `env` must be the run's environment, with the run's wrappers.
    """

    def __init__(self, env: gym.Env[Any, Any], run: Run) -> None:
        if not isinstance(run, Run):
            raise VoxError("CoverStarts needs a run: pass vox_lib.load(project_dir).")
        gym.utils.RecordConstructorArgs.__init__(self, run=run, _disable_deepcopy=True)
        gym.Wrapper.__init__(self, env)
        self._run, self._rng = run, np.random.default_rng()
        self._cover = lru_cache(_COVERS_KEPT)(run.cover)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if seed is not None:
            self._rng = np.random.default_rng([seed, 1])
        for attempt in range(_ATTEMPTS):
            layer = int(self._rng.integers(1, self._run.horizon + 1))
            if start := self._roll_in(layer, None if attempt else seed, options):
                return start
        observation, info = self.env.reset(options=options)
        return observation, {**info, "layer": 1}

    def _roll_in(
        self, layer: int, seed: int | None, options: dict[str, Any] | None
    ) -> tuple[Any, dict[str, Any]] | None:
        """None if the episode ends on the way."""
        cover, method = self._cover(layer), masks.method_of(self.env)
        policy = cover.policies[self._rng.choice(len(cover.weights), p=cover.weights)]
        observation, info = self.env.reset(seed=seed, options=options)
        for step in range(1, layer + 1):
            obeyed = policy._spec.spaces.masks
            mask = masks.offered(method, observation, info) if obeyed else None
            if mask is not None and not masks.allowed(mask, policy._spec.spaces.actions).any():
                return None
            if step < layer:
                action = policy._act(observation, step, mask, self._rng)
                observation, _, terminated, truncated, info = self.env.step(action)
                if terminated or truncated:
                    return None
        return observation, {**info, "layer": layer}
