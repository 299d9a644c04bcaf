"""Many episodes in lockstep, where an episode that ends stays absorbed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from vox_lib.arrays import Array, Observations, Rng
from vox_lib.envs.description import Environment, GymEnv, make, make_native_vector, reset
from vox_lib.errors import VoxError
from vox_lib.user_code import users_code

_INSTANCES = 32  # Copies of a non-vector environment that are alive at once.


class Simulator:
    """Plays up to `width` episodes at once. Each is fixed by the generator given to `reset`."""

    def __init__(self, environment: Environment) -> None:
        self.environment = environment
        self._layout = environment.spaces.observations
        self._vector = make_native_vector(environment.recipe, 1)
        self._instances: list[GymEnv] = []
        self.width = _INSTANCES if self._vector is None else None
        self.steps = 0
        self.truncations = np.zeros(0, dtype=int)  # The step that cut each episode short, or 0.
        self._layer = 1

    def reset(self, count: int, rng: Rng) -> Observations:
        self._layer, self.steps = 1, 0
        self.truncations = np.zeros(count, dtype=int)
        seeds = rng.integers(2**31, size=count).tolist()
        if self._vector is not None and self._vector.num_envs != count:
            self._vector.close()
            self._vector = make_native_vector(self.environment.recipe, count)
        while self._vector is None and len(self._instances) < count:
            self._instances.append(make(self.environment.recipe))
        with self._naming_the_layer():
            if self._vector is not None:
                values = self._layout.pack(self._vector.reset(seed=seeds[0])[0], count)
            else:
                pairs = zip(self._instances, seeds, strict=False)
                values = np.concatenate([self._layout.pack(reset(*pair)) for pair in pairs])
        self._now = Observations(values, np.zeros(count, dtype=bool))
        return self._now

    def step(self, actions: Array) -> tuple[Observations, Array]:
        """The next observations and the rewards. An ended episode repeats its last, unpaid."""
        live = ~self._now.ended
        if not live.any():
            return self._now, np.zeros(len(live))
        with self._naming_the_layer():
            values, rewards, terminated, truncated = (
                self._step_each(actions, live) if self._vector is None else self._step_all(actions)
            )
        values[~live] = self._now.values[~live]
        self.truncations[live & truncated & ~terminated] = self._layer
        self._now = Observations(values, ~live | terminated | truncated)
        self._layer += 1
        self.steps += int(live.sum())
        return self._now, np.where(live, rewards, 0.0)

    def look(self, watch: Callable[[Any], Any]) -> Array:
        """`watch` applied to the unwrapped environment of each episode. For evaluation alone."""
        if self._vector is not None:
            return np.array(watch(self._vector.unwrapped))
        return np.ravel([watch(env.unwrapped) for env in self._instances[: len(self._now)]])

    def close(self) -> None:
        for env in (*self._instances, self._vector):
            if env is not None:
                env.close()

    def _step_all(self, actions: Array) -> tuple[Array, Array, Array, Array]:
        # A vector environment restarts its ended episodes by itself; `step` discards those rows.
        assert self._vector is not None
        observations, rewards, terminated, truncated, _ = self._vector.step(
            self.environment.spaces.actions.batch(actions)
        )
        flags = np.asarray([terminated, truncated], dtype=bool)
        return self._layout.pack(observations, len(actions)), rewards, flags[0], flags[1]

    def _step_each(self, actions: Array, live: Array) -> tuple[Array, Array, Array, Array]:
        values, rewards = np.empty_like(self._now.values), np.zeros(len(live))
        terminated, truncated = np.zeros((2, len(live)), dtype=bool)
        single = self.environment.spaces.actions.single
        kept = []
        for i in np.flatnonzero(live).tolist():
            observation, reward, done, cut, _ = self._instances[i].step(single(actions[i]))
            kept.append(self._layout.keep(observation))
            rewards[i], terminated[i], truncated[i] = np.asarray(reward).item(), done, cut
        values[live] = self._layout.pack_kept(kept)
        return values, rewards, terminated, truncated

    @contextmanager
    def _naming_the_layer(self) -> Iterator[None]:
        try:
            with users_code("the environment"):
                yield
        except VoxError as error:
            raise VoxError(f"At layer {self._layer}, {error}") from error.__cause__
