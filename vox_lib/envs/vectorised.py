"""A batch of episodes that step together: single instances, or a vector environment."""

from collections.abc import Callable
from contextlib import suppress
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
from vox_lib.envs.signs import Fault, Mark, marks_in, vector_marks
from vox_lib.errors import VoxError

_NO_OUTCOME = (0.0, False, False)  # The reward, terminated and truncated of a reset, or of a fault.


@dataclass(frozen=True)
class StepResults:
    """From the episodes that were asked, in that order. One that failed has zeros."""

    values: Array  # Packed observations.
    rewards: Array
    terminated: Array
    truncated: Array
    allowed: list[Array | None]
    faults: dict[int, Fault] = field(default_factory=dict)  # By the place in that order.
    shown: list[tuple[Mark, list[int]]] = field(
        default_factory=list
    )  # What `info` held, and where.

    @classmethod
    def join(cls, parts: list["StepResults"], places: list[Array]) -> "StepResults":
        """`places` says where each part's episodes go."""
        order = np.argsort(np.concatenate(places))
        values, rewards, terminated, truncated = (
            np.concatenate([getattr(part, name) for part in parts])[order]
            for name in ("values", "rewards", "terminated", "truncated")
        )
        masks = [mask for part in parts for mask in part.allowed]
        pairs = [*zip(parts, places, strict=True)]
        faults = {int(where[i]): item for part, where in pairs for i, item in part.faults.items()}
        shown = [(mark, where[own].tolist()) for part, where in pairs for mark, own in part.shown]
        return cls(values, rewards, terminated, truncated, [masks[i] for i in order], faults, shown)


class Batch(Protocol):
    """An episode's error is not raised. It is among the answers."""

    is_vector: bool  # It steps all of its episodes or none, and one seed starts them all.

    def reset(self, seeds: Array) -> StepResults: ...

    def step(self, episodes: Array, actions: Array, layer: int) -> StepResults:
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


class Instances(_InThisProcess):
    """An episode depends on its seed and its actions alone, and not on those played beside it."""

    is_vector = False

    def __init__(self, environment: Environment) -> None:
        super().__init__(environment)
        self._instances: list[Instance] = []
        self._globals: list[OwnGlobals] = []

    def reset(self, seeds: Array) -> StepResults:
        with noting(self._loads):
            self._instances = instances.lend(self._environment.recipe, len(seeds))
        self._globals += [OwnGlobals() for _ in range(len(seeds) - len(self._globals))]

        def start(i: int) -> tuple[Any, ...]:
            reset = partial(self._instances[i].reset, self._spaces, int(seeds[i]))
            return self._globals[i].start(int(seeds[i]), reset), *_NO_OUTCOME

        return self._answers(start, np.arange(len(seeds)), 1)

    def step(self, episodes: Array, actions: Array, layer: int) -> StepResults:
        def advance(i: int) -> tuple[Any, ...]:
            return self._globals[i].step(self._instances[i].step, self._spaces, actions[i])

        return self._answers(advance, episodes, layer)

    def look(self, watch: Callable[[Any], Any]) -> Array:
        return np.ravel([watch(instance.env.unwrapped) for instance in self._instances])

    def close(self) -> None:
        self._instances = []

    def _answers(
        self, call: Callable[[int], tuple[Any, ...]], episodes: Array, layer: int
    ) -> StepResults:
        kept, errors, shown = {}, {}, []
        outcomes: list[Any] = [_NO_OUTCOME] * len(episodes)
        with numpys_kept(), noting(self._loads):
            for place, i in enumerate(episodes.tolist()):
                try:
                    observation, *outcome = call(i)
                    kept[place], outcomes[place] = self._layout.keep(observation), outcome
                except (
                    Exception,
                    SystemExit,
                ) as error:  # An exit would end the run without a word.
                    errors[place] = error
                    continue
                if info := self._instances[i].info:
                    shown += [(mark, [place]) for mark in marks_in(info)]
        # Only now, since the files that a traceback reads are not the environment's.
        faults = {place: Fault.of(error, layer) for place, error in errors.items()}
        values = self._packed(kept, len(episodes), faults, layer)
        rewards, terminated, truncated = np.array(outcomes, dtype=float).T
        masks = [self._instances[i].allowed for i in episodes.tolist()]
        return StepResults(values, rewards, terminated > 0, truncated > 0, masks, faults, shown)

    def _packed(
        self, kept: dict[int, Array], count: int, faults: dict[int, Fault], layer: int
    ) -> Array:
        """Together is quicker. One by one, an observation that is refused adds to the `faults`."""
        if len(kept) == count:
            with suppress(VoxError):
                return self._layout.pack_kept([*kept.values()])
        values = np.zeros((count, self._layout.size), self._layout.dtype)
        for place, observation in kept.items():
            try:
                [values[place]] = self._layout.pack_kept([observation])
            except VoxError as error:
                faults[place] = Fault.of(error, layer)
        return values


class _Vector(_InThisProcess):
    """The environment's own vector form."""

    is_vector = True

    def __init__(self, environment: Environment, vector: gym.vector.VectorEnv[Any, Any, Any]):
        super().__init__(environment)
        self._vector = vector

    def reset(self, seeds: Array) -> StepResults:
        if self._vector.num_envs != (count := len(seeds)):
            self._vector.close()
            vector = make_native_vector(self._environment, count)
            assert vector is not None
            self._vector = vector

        def start() -> tuple[Any, ...]:
            observations, info = self._vector.reset(seed=int(seeds[0]))
            return observations, *np.zeros((len(_NO_OUTCOME), count)), info

        return self._answers(start, np.arange(count), 1)

    def step(self, episodes: Array, actions: Array, layer: int) -> StepResults:
        # It restarts its ended episodes by itself. Those rows are discarded.
        advance = partial(self._vector.step, self._spaces.actions.batch(actions))
        return self._answers(advance, episodes, layer)

    def look(self, watch: Callable[[Any], Any]) -> Array:
        return np.array(watch(self._vector.unwrapped))

    def close(self) -> None:
        self._vector.close()

    def _answers(self, call: Callable[[], tuple[Any, ...]], live: Array, layer: int) -> StepResults:
        """An error is that of every episode."""
        faults, shown = {}, []
        try:
            with noting(self._loads):
                observations, *outcomes, info = call()
            values = self._layout.pack(observations, self._vector.num_envs)[live]
            rewards, terminated, truncated = (np.asarray(item)[live] for item in outcomes)
            shown = [*vector_marks(info, live)]
        except (Exception, SystemExit) as error:
            faults = dict.fromkeys(range(len(live)), Fault.of(error, layer))
            values = np.zeros((len(live), self._layout.size), self._layout.dtype)
            rewards, terminated, truncated = np.zeros((len(_NO_OUTCOME), len(live)))
        masks: list[Array | None] = [None] * len(live)
        return StepResults(values, rewards, terminated > 0, truncated > 0, masks, faults, shown)
