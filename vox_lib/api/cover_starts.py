"""A Gymnasium wrapper whose episodes start wherever a run's covers can get to."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, lru_cache
from typing import Any

import gymnasium as gym
import numpy as np

from vox_lib.api.run import Cover, Run
from vox_lib.envs import masks
from vox_lib.envs.making import layers_of
from vox_lib.errors import VoxError

_ATTEMPTS = 20  # Roll-ins that may end early, before an episode starts at layer 1.
_COVERS_KEPT = 256
_MONITORS = {"Monitor", "RecordEpisodeStatistics"}  # Stable-Baselines3's, and Gymnasium's.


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

    @cached_property
    def _cover(self) -> Callable[[int], Cover]:
        return lru_cache(_COVERS_KEPT)(self._run.cover)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_cover"}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if seed is not None:
            self._rng = np.random.default_rng([seed, 1])
        if options is None:
            options = copy.deepcopy(self._run._store.description.environment.recipe.reset_options)
            options = options or None
        for attempt in range(_ATTEMPTS):
            layer = int(self._rng.integers(1, self._run.horizon + 1))
            with _unmonitored(self.env):
                start = self._roll_in(layer, None if attempt else seed, options)
            if start:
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
            if mask is not None and not masks.allowed(mask, policy._spec.spaces).any():
                return None
            if step < layer:
                values = policy._spec.spaces.observations.pack(observation)
                action = policy._act(observation, values, step, mask, self._rng)
                observation, _, terminated, truncated, info = self.env.step(action)
                if terminated or truncated:
                    return None
        return observation, {**info, "layer": layer}


@contextmanager
def _unmonitored(env: gym.Env[Any, Any]) -> Iterator[None]:
    """Steps pass by any wrapper that keeps the agent's score, as a roll-in is not the agent's."""
    monitors = [
        layer
        for layer in layers_of(env)
        if isinstance(layer, gym.Wrapper) and _MONITORS & {c.__name__ for c in type(layer).__mro__}
    ]
    for monitor in reversed(monitors):
        vars(monitor)["step"] = monitor.env.step
    try:
        yield
    finally:
        for monitor in monitors:
            del vars(monitor)["step"]
