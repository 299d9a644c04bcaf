"""A few short episodes, the same each time, by which an environment is compared with itself."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from vox_lib.data.arrays import Array
from vox_lib.envs.description import Spaces
from vox_lib.envs.instances import Instance, check_finite
from vox_lib.envs.seeding import globals_seeded, seed_globals
from vox_lib.errors import VoxError
from vox_lib.user_code.calling import UsersCodeError, users_code


@dataclass(frozen=True)
class Episode:
    rows: Array  # Packed observations.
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
        spaces, rewards, endings = self.spaces, [], (False, False)
        merits = np.random.default_rng(number).random((length, 2, spaces.actions.count))
        merits[:1, :, number % spaces.actions.count] = 1  # The first steps take each in turn.
        with naming_layer(1):
            rows = [spaces.observations.pack(instance.reset(spaces, number))]
            masked = instance.allowed is not None
            if beside:
                beside.reset(spaces, number + self.count)
        while len(rows) <= length and not any(endings):
            layer = len(rows)
            with naming_layer(layer):
                if beside and any(self._step(beside, merits[layer - 1, number % 2])[2:]):
                    beside = None
                seed = number * length + layer + self.count
                seed_globals(seed, seed)
                observation, reward, *flags = self._step(instance, merits[layer - 1, 0])
                rows.append(spaces.observations.pack(observation))
                check_finite(reward)
            rewards.append(reward)
            endings, masked = (flags[0], flags[1]), masked or instance.allowed is not None
        return Episode(np.concatenate(rows), tuple(rewards), endings, masked)

    def _step(self, instance: Instance, merits: Array) -> tuple[object, float, bool, bool]:
        self.steps += 1
        scores = merits if instance.allowed is None else merits * instance.allowed
        return instance.step(self.spaces, int(scores.argmax()))


def pairs(first: Trace, second: Trace) -> list[tuple[Episode, Episode]]:
    return [(one, other) for one, other in zip(first, second, strict=False) if one and other]


def look_alike(first: Trace, second: Trace) -> bool:
    return all(
        a.endings == b.endings and np.array_equal(a.rows, b.rows) for a, b in pairs(first, second)
    )


def pay_alike(first: Trace, second: Trace) -> bool:
    return all(a.rewards == b.rewards for a, b in pairs(first, second))
