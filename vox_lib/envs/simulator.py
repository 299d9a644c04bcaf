"""Many episodes in lockstep, where an episode that ends stays absorbed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from vox_lib.arrays import Array, Observations, Rng
from vox_lib.envs.description import Environment, GymEnv, make, make_native_vector, reset
from vox_lib.errors import VoxError
from vox_lib.experience import Ending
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
        self.endings = np.zeros(0, dtype=int)  # How each episode has ended, if it has.
        self.truncations = np.zeros(0, dtype=int)  # The step that cut each episode short, or 0.
        self.seeds = np.zeros(0, dtype=int)  # What resets each episode alone, or -1.
        self._layer = 1

    def reset(self, count: int, rng: Rng) -> Observations:
        self._layer, self.steps = 1, 0
        self.truncations, self.endings = np.zeros((2, count), dtype=int)
        seeds = rng.integers(2**31, size=count).tolist()
        self.seeds = np.array(seeds) if self._vector is None else np.full(count, -1)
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

    def halt(self, episodes: Array) -> Observations:
        """Step these episodes no more."""
        self._now = Observations(self._now.values, self._now.ended | episodes)
        return self._now

    def step(self, actions: Array, forgiving: bool = False) -> tuple[Observations, Array]:
        """The next observations and the rewards. An ended episode repeats its last, unpaid.

        If `forgiving`, an environment that raises has ended its episode.
        """
        live = ~self._now.ended
        if not live.any():
            return self._now, np.zeros(len(live))
        values, rewards = self._now.values.copy(), np.zeros(len(live))
        self.steps += int(live.sum())
        together = self._vector is not None or not forgiving
        for group in [np.flatnonzero(live)] if together else np.flatnonzero(live)[:, None]:
            try:
                with self._naming_the_layer():
                    step = self._step_each if self._vector is None else self._step_all
                    values[group], rewards[group], terminated, truncated = step(actions, group)
            except VoxError:
                if not forgiving:
                    raise
                self.endings[group] = Ending.FAILED
                continue
            self.endings[group[truncated]] = Ending.TRUNCATED
            self.endings[group[terminated]] = Ending.TERMINATED
        self.truncations[live & (self.endings == Ending.TRUNCATED)] = self._layer
        self._now = Observations(values, ~live | (self.endings != Ending.STOPPED))
        self._layer += 1
        return self._now, rewards

    def look(self, watch: Callable[[Any], Any]) -> Array:
        """`watch` applied to the unwrapped environment of each episode. For evaluation alone."""
        if self._vector is not None:
            return np.array(watch(self._vector.unwrapped))
        return np.ravel([watch(env.unwrapped) for env in self._instances[: len(self._now)]])

    def close(self) -> None:
        for env in (*self._instances, self._vector):
            if env is not None:
                env.close()

    def _step_all(self, actions: Array, live: Array) -> tuple[Array, Array, Array, Array]:
        # A vector environment restarts its ended episodes by itself. Those rows are discarded.
        assert self._vector is not None
        observations, rewards, terminated, truncated, _ = self._vector.step(
            self.environment.spaces.actions.batch(actions)
        )
        flags = np.asarray([terminated, truncated], dtype=bool)[:, live]
        values = self._layout.pack(observations, len(actions))
        return values[live], np.asarray(rewards)[live], flags[0], flags[1]

    def _step_each(self, actions: Array, live: Array) -> tuple[Array, Array, Array, Array]:
        rewards, (terminated, truncated) = np.zeros(len(live)), np.zeros((2, len(live)), dtype=bool)
        single = self.environment.spaces.actions.single
        kept = []
        for row, i in enumerate(live.tolist()):
            observation, reward, done, cut, _ = self._instances[i].step(single(actions[i]))
            kept.append(self._layout.keep(observation))
            rewards[row], terminated[row], truncated[row] = np.asarray(reward).item(), done, cut
        return self._layout.pack_kept(kept), rewards, terminated, truncated

    @contextmanager
    def _naming_the_layer(self) -> Iterator[None]:
        try:
            with users_code("the environment"):
                yield
        except VoxError as error:
            raise VoxError(f"At layer {self._layer}, {error}") from error.__cause__
