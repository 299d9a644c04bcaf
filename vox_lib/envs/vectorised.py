"""A batch of episodes that step together: single instances, or a vector environment."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import gymnasium as gym
import numpy as np

from vox_lib.data.arrays import Array
from vox_lib.envs import instances
from vox_lib.envs.description import Environment
from vox_lib.envs.instances import Instance
from vox_lib.envs.loaded_files import LoadedFiles, noting
from vox_lib.envs.making import make_native_vector
from vox_lib.envs.seeding import OwnGlobals, numpys_kept
from vox_lib.envs.trial import naming_layer
from vox_lib.errors import VoxError


@dataclass(frozen=True)
class StepResults:
    """From the episodes that were asked, in that order. One that failed has zeros."""

    values: Array  # Packed observations.
    rewards: Array
    terminated: Array
    truncated: Array
    allowed: list[Array | None]
    faults: dict[int, str] = field(default_factory=dict)  # The error, by the place in that order.

    @classmethod
    def join(cls, parts: list["StepResults"], places: list[Array]) -> "StepResults":
        """`places` says where each part's episodes go."""
        order = np.argsort(np.concatenate(places))
        values, rewards, terminated, truncated = (
            np.concatenate([getattr(part, name) for part in parts])[order]
            for name in ("values", "rewards", "terminated", "truncated")
        )
        masks = [mask for part in parts for mask in part.allowed]
        pairs = zip(parts, places, strict=True)
        faults = {int(where[i]): text for part, where in pairs for i, text in part.faults.items()}
        return cls(values, rewards, terminated, truncated, [masks[i] for i in order], faults)


class Batch(Protocol):
    """If `forgiving`, an episode's error is among the answers. Otherwise it is raised."""

    is_vector: bool  # It steps all of its episodes or none, and one seed starts them all.

    def reset(self, seeds: Array, forgiving: bool) -> StepResults: ...

    def step(self, episodes: Array, actions: Array, layer: int, forgiving: bool) -> StepResults:
        """`actions` has one for every episode, but only `episodes` need take theirs."""

    def look(self, watch: Callable[[Any], Any]) -> Array:
        """`watch` applied to the unwrapped environment of each episode."""

    def take_loads(self) -> LoadedFiles:
        """What the environment has loaded since the last call."""

    def close(self) -> None: ...


def batch_for(environment: Environment) -> Batch:
    vector = make_native_vector(environment, 1)
    return Instances(environment) if vector is None else _Vector(environment, vector)


class _InThisProcess:
    def __init__(self, environment: Environment) -> None:
        self._environment, self._spaces = environment, environment.spaces
        self._layout = environment.spaces.observations
        self._loads = LoadedFiles()

    def take_loads(self) -> LoadedFiles:
        loads, self._loads = self._loads, LoadedFiles()
        return loads

    def _going_on(self, values: Array, allowed: list[Array | None]) -> StepResults:
        terminated, truncated = np.zeros((2, len(values)), dtype=bool)
        return StepResults(values, np.zeros(len(values)), terminated, truncated, allowed)

    def _guarded(
        self, call: Callable[[Array], StepResults], episodes: Array, layer: int, forgiving: bool
    ) -> StepResults:
        try:
            with naming_layer(layer), noting(self._loads):
                return call(episodes)
        except VoxError as error:
            if not forgiving:
                raise
            count = len(episodes)
            zeros = np.zeros((count, self._layout.size), self._layout.dtype)
            answers = self._going_on(zeros, [None] * count)
            answers.faults.update(dict.fromkeys(range(count), str(error)))
            return answers


class Instances(_InThisProcess):
    """An episode depends on its seed and its actions alone, and not on those played beside it."""

    is_vector = False

    def __init__(self, environment: Environment) -> None:
        super().__init__(environment)
        self._instances: list[Instance] = []
        self._globals: list[OwnGlobals] = []

    def reset(self, seeds: Array, forgiving: bool) -> StepResults:
        with noting(self._loads):
            self._instances = instances.lend(self._environment.recipe, len(seeds))
        self._globals += [OwnGlobals() for _ in range(len(seeds) - len(self._globals))]

        def start(episodes: Array) -> StepResults:
            rows = []
            for i, seed in zip(episodes.tolist(), seeds[episodes].tolist(), strict=True):
                reset = partial(self._instances[i].reset, self._spaces, seed)
                rows.append(self._layout.pack(self._globals[i].start(seed, reset)))
            return self._going_on(np.concatenate(rows), self._masks(episodes))

        return self._ask(start, np.arange(len(seeds)), 1, forgiving)

    def step(self, episodes: Array, actions: Array, layer: int, forgiving: bool) -> StepResults:
        def advance(episodes: Array) -> StepResults:
            kept, outcomes = [], []
            for i in episodes.tolist():
                step = self._instances[i].step
                observation, *outcome = self._globals[i].step(step, self._spaces, actions[i])
                kept.append(self._layout.keep(observation))
                outcomes.append(outcome)
            rewards, terminated, truncated = np.array(outcomes, dtype=float).T
            values, masks = self._layout.pack_kept(kept), self._masks(episodes)
            return StepResults(values, rewards, terminated > 0, truncated > 0, masks)

        return self._ask(advance, episodes, layer, forgiving)

    def look(self, watch: Callable[[Any], Any]) -> Array:
        return np.ravel([watch(instance.env.unwrapped) for instance in self._instances])

    def close(self) -> None:
        self._instances = []

    def _ask(
        self, call: Callable[[Array], StepResults], episodes: Array, layer: int, forgiving: bool
    ) -> StepResults:
        """Together is quicker, but then one's error would be everyone's."""
        with numpys_kept():
            if not forgiving:
                return self._guarded(call, episodes, layer, forgiving)
            parts = [self._guarded(call, one, layer, forgiving) for one in episodes[:, None]]
        return StepResults.join(parts, list(np.arange(len(parts))[:, None]))

    def _masks(self, episodes: Array) -> list[Array | None]:
        return [self._instances[i].allowed for i in episodes.tolist()]


class _Vector(_InThisProcess):
    """The environment's own vector form."""

    is_vector = True

    def __init__(self, environment: Environment, vector: gym.vector.VectorEnv[Any, Any, Any]):
        super().__init__(environment)
        self._vector = vector

    def reset(self, seeds: Array, forgiving: bool) -> StepResults:
        if self._vector.num_envs != (count := len(seeds)):
            self._vector.close()
            vector = make_native_vector(self._environment, count)
            assert vector is not None
            self._vector = vector

        def start(episodes: Array) -> StepResults:
            values = self._layout.pack(self._vector.reset(seed=int(seeds[0]))[0], count)
            return self._going_on(values, [None] * count)

        return self._guarded(start, np.arange(count), 1, forgiving)

    def step(self, episodes: Array, actions: Array, layer: int, forgiving: bool) -> StepResults:
        def advance(live: Array) -> StepResults:
            # It restarts its ended episodes by itself. Those rows are discarded.
            observations, rewards, *flags, _ = self._vector.step(
                self._spaces.actions.batch(actions)
            )
            terminated, truncated = np.asarray(flags, dtype=bool)[:, live]
            values, paid = self._layout.pack(observations, len(actions)), np.asarray(rewards)
            return StepResults(values[live], paid[live], terminated, truncated, [None] * len(live))

        return self._guarded(advance, episodes, layer, forgiving)

    def look(self, watch: Callable[[Any], Any]) -> Array:
        return np.array(watch(self._vector.unwrapped))

    def close(self) -> None:
        self._vector.close()
