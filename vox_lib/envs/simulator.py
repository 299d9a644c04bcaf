"""Many episodes in lockstep, where an episode that ends stays absorbed."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from vox_lib.arrays import Array, Observations, Rng
from vox_lib.envs import instances
from vox_lib.envs.description import Environment
from vox_lib.envs.instances import Instance, check_finite
from vox_lib.envs.making import make_native_vector
from vox_lib.envs.trial import naming_layer
from vox_lib.errors import VoxError
from vox_lib.experience import Ending


class Simulator:
    """Plays up to `width` episodes at once. Each is fixed by the generator given to `reset`."""

    def __init__(self, environment: Environment) -> None:
        self.environment, self._spaces = environment, environment.spaces
        self._layout = environment.spaces.observations
        self._vector = make_native_vector(environment, 1)
        self._instances: list[Instance] = []
        self.width = environment.instances if self._vector is None else None
        self.steps = 0
        self.endings = np.zeros(0, dtype=int)  # How each episode has ended, if it has.
        self.truncations = np.zeros(0, dtype=int)  # The step that cut each episode short, or 0.
        self.seeds = np.zeros(0, dtype=int)  # What resets each episode alone, or -1.
        self._layer = 1
        self._now: Observations

    def reset(self, count: int, rng: Rng) -> Observations:
        self._layer, self.steps = 1, 0
        self.truncations, self.endings = np.zeros((2, count), dtype=int)
        seeds = rng.integers(2**31, size=count).tolist()
        self.seeds = np.array(seeds) if self._vector is None else np.full(count, -1)
        if self._vector is None:
            self._instances = instances.lend(self.environment.recipe, count)
        elif self._vector.num_envs != count:
            self._vector.close()
            self._vector = make_native_vector(self.environment, count)
        with naming_layer(1):
            if self._vector is not None:
                values = self._layout.pack(self._vector.reset(seed=seeds[0])[0], count)
            else:
                firsts = (
                    i.reset(self._spaces, s) for i, s in zip(self._instances, seeds, strict=True)
                )
                values = np.concatenate([self._layout.pack(first) for first in firsts])
        return self._arrive(values, np.zeros(count, dtype=bool))

    def halt(self, episodes: Array) -> Observations:
        """Step these episodes no more."""
        self._now = replace(self._now, ended=self._now.ended | episodes)
        return self._now

    def step(self, actions: Array, forgiving: bool = False) -> tuple[Observations, Array]:
        """The next observations and the rewards. An ended episode repeats its last, unpaid.

        If `forgiving`, an environment that raises has ended its episode, and may pay NaN.
        """
        live = ~self._now.ended
        if not live.any():
            return self._now, np.zeros(len(live))
        values, rewards = self._now.values.copy(), np.zeros(len(live))
        self.steps += int(live.sum())
        together = self._vector is not None or not forgiving
        for group in [np.flatnonzero(live)] if together else np.flatnonzero(live)[:, None]:
            try:
                with naming_layer(self._layer):
                    step = self._step_each if self._vector is None else self._step_all
                    values[group], rewards[group], terminated, truncated = step(actions, group)
                    if not forgiving:
                        check_finite(rewards)
            except VoxError:
                if not forgiving:
                    raise
                self.endings[group] = Ending.FAILED
                continue
            self.endings[group[truncated]] = Ending.TRUNCATED
            self.endings[group[terminated]] = Ending.TERMINATED
        self.truncations[live & (self.endings == Ending.TRUNCATED)] = self._layer
        self._layer += 1
        return self._arrive(values, ~live | (self.endings != Ending.STOPPED)), rewards

    def look(self, watch: Callable[[Any], Any]) -> Array:
        """`watch` applied to the unwrapped environment of each episode. For evaluation alone."""
        if self._vector is not None:
            return np.array(watch(self._vector.unwrapped))
        return np.ravel([watch(instance.env.unwrapped) for instance in self._instances])

    def close(self) -> None:
        if self._vector is not None:
            self._vector.close()
        self._instances = []

    def _arrive(self, values: Array, ended: Array) -> Observations:
        """Any action will do for an episode that has ended, since none is played."""
        given = [i for i, item in enumerate(self._instances) if item.allowed is not None]
        allowed = None
        if given:
            allowed = np.ones((len(ended), self._spaces.actions.count), dtype=bool)
            allowed[given] = [self._instances[i].allowed for i in given]
            allowed[ended] = True
        self._now = Observations(values, ended, allowed)
        return self._now

    def _step_all(self, actions: Array, live: Array) -> tuple[Array, Array, Array, Array]:
        # A vector environment restarts its ended episodes by itself. Those rows are discarded.
        assert self._vector is not None
        observations, rewards, terminated, truncated, _ = self._vector.step(
            self._spaces.actions.batch(actions)
        )
        flags = np.asarray([terminated, truncated], dtype=bool)[:, live]
        values = self._layout.pack(observations, len(actions))
        return values[live], np.asarray(rewards)[live], flags[0], flags[1]

    def _step_each(self, actions: Array, live: Array) -> tuple[Array, Array, Array, Array]:
        rewards, (terminated, truncated) = np.zeros(len(live)), np.zeros((2, len(live)), dtype=bool)
        kept = []
        for row, i in enumerate(live.tolist()):
            answer = self._instances[i].step(self._spaces, actions[i])
            observation, rewards[row], terminated[row], truncated[row] = answer
            kept.append(self._layout.keep(observation))
        return self._layout.pack_kept(kept), rewards, terminated, truncated
