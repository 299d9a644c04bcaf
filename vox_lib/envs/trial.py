"""A few short episodes, the same each time, by which an environment is compared with itself."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vox_lib.data.arrays import Array, digests, first_seen
from vox_lib.data.experience import Block, Ending, Experience
from vox_lib.envs.description import Spaces
from vox_lib.envs.instances import Instance, check_finite
from vox_lib.envs.seeding import globals_seeded, seed_globals
from vox_lib.errors import VoxError
from vox_lib.user_code.calling import UsersCodeError, users_code


@dataclass(frozen=True)
class Episode:
    rows: Array  # Packed observations.
    actions: list[Any]
    rewards: tuple[float, ...]
    endings: tuple[bool, bool]  # Terminated, truncated.
    masked: bool


Trace = list[Episode | None]  # None where the environment raised.


@contextmanager
def naming_layer(layer: int) -> Iterator[None]:
    try:
        with users_code("the environment"):
            yield
    except VoxError as error:
        raise type(error)(f"At layer {layer}, {error}") from error.__cause__


@dataclass
class Trial:
    """The global generators are seeded before each call, so that no other instance shifts them."""

    spaces: Spaces
    count: int
    length: int
    steps: int = 0
    faults: list[UsersCodeError] = field(default_factory=list)

    def play(self, instance: Instance, beside: Instance | None = None) -> Trace:
        """The instance `beside` takes a step of its own before each."""
        return [self.episode(instance, number, self.length, beside) for number in range(self.count)]

    def episode(
        self, instance: Instance, number: int, length: int, beside: Instance | None = None
    ) -> Episode | None:
        with globals_seeded(number, number):
            try:
                return self._episode(instance, number, length, beside)
            except UsersCodeError as error:
                self.faults += [error] * (beside is None)
                return None

    def _episode(
        self, instance: Instance, number: int, length: int, beside: Instance | None
    ) -> Episode:
        spaces, actions, rewards, endings = self.spaces, [], [], (False, False)
        with naming_layer(1):
            rows = [spaces.observations.pack(instance.reset(spaces, number))]
            masked = instance.allowed is not None
            if beside:
                beside.reset(spaces, number + self.count)
        while len(rows) <= length and not any(endings):
            layer = len(rows)
            with naming_layer(layer):
                if beside and not self._goes_on(beside, number, layer):
                    beside = None
                seed = number * length + layer + self.count
                seed_globals(seed, seed)
                actions.append(self.action(instance, number, layer))
                observation, reward, *flags = self._step(instance, actions[-1])
                rows.append(spaces.observations.pack(observation))
                check_finite(reward)
            rewards.append(reward)
            endings, masked = (flags[0], flags[1]), masked or instance.allowed is not None
        return Episode(np.concatenate(rows), actions, tuple(rewards), endings, masked)

    def action(self, instance: Instance, number: int, layer: int, is_other: bool = False) -> Any:
        """An allowed one, which is the same whenever episode `number` is at that layer."""
        actions, allowed = self.spaces.actions, instance.allowed
        rng = np.random.default_rng([number, layer, is_other])
        if not actions.are_listed:
            return actions.drawn(1, None if allowed is None else allowed[None], rng)[0]
        merits = 1 + rng.random(actions.count)
        merits[number % actions.count] += layer == 1  # The first steps take each in turn.
        return int((merits if allowed is None else merits * allowed).argmax())

    def _goes_on(self, beside: Instance, number: int, layer: int) -> bool:
        """After its step. In every other episode it takes actions of its own."""
        is_other = number % 2 == 1
        try:
            with users_code("the environment"):
                return not any(self._step(beside, self.action(beside, number, layer, is_other))[2:])
        except UsersCodeError:
            if is_other:  # Those may meet a bug of the simulator, which is no sign of shared state.
                return False
            raise

    def _step(self, instance: Instance, action: Any) -> tuple[object, float, bool, bool]:
        self.steps += 1
        return instance.step(self.spaces, action)


def experience_of(trace: Trace, spaces: Spaces) -> Experience:
    parts = [spaces.no_episodes().experience]
    for episode in filter(None, trace):
        first, visits = first_seen(keys := digests(episode.rows))
        block, actions = Block(keys[first], episode.rows[first]), np.array(episode.actions)
        ending = Ending.TERMINATED if episode.endings[0] else Ending.STOPPED
        lengths, endings = np.array([len(actions)]), np.array([ending])
        parts.append(Experience(block.keys, (block,), lengths, visits, actions, endings))
    return Experience.join(parts)


def pairs(first: Trace, second: Trace) -> list[tuple[Episode, Episode]]:
    return [(one, other) for one, other in zip(first, second, strict=False) if one and other]


def look_alike(first: Trace, second: Trace) -> bool:
    return all(
        a.endings == b.endings and np.array_equal(a.rows, b.rows) for a, b in pairs(first, second)
    )


def pay_alike(first: Trace, second: Trace) -> bool:
    return all(a.rewards == b.rewards for a, b in pairs(first, second))
