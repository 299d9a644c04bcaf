"""Each action as a short vector for the network, so that like actions share their data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vox_lib.data.arrays import Array
from vox_lib.envs.actions import Actions

# Up to this many, every combination of discrete entries has a value of its own. Past it each
# entry counts by itself, since a combination would be tried too seldom.
_MOST_COMBINATIONS = 64


@dataclass(frozen=True, eq=False)
class ListedCodes:
    """A head is linear in them. The first number is 1: as in a dueling network, it carries V(x)."""

    actions: Actions

    @cached_property
    def are_one_hot(self) -> bool:
        actions = self.actions
        is_small = actions.count <= _MOST_COMBINATIONS or len(actions.sizes) == 1
        return is_small and not actions.is_binned

    @cached_property
    def size(self) -> int:
        return int(self(np.zeros(1, dtype=int)).shape[1])

    def __call__(self, numbers: Array) -> Array:
        actions = self.actions
        if self.are_one_hot:
            parts = [_centred_one_hot(numbers, actions.count)]
        else:
            is_choice, values = actions.entries.is_choice, actions.combinations[numbers].T
            parts = [
                (_centred_one_hot if chosen else _parabola)(places, size)
                for size, chosen, places in zip(actions.sizes, is_choice, values, strict=True)
            ]
        return np.column_stack([np.ones(len(numbers)), *parts]).astype(np.float32)


def _centred_one_hot(places: Array, size: int) -> Array:
    return np.asarray((places[:, None] == np.arange(size)) - 1 / size)


def _parabola(places: Array, size: int) -> Array:
    """For the bins of one number of a Box, whose value is taken to have a single peak."""
    position = np.linspace(-1, 1, size)[places]
    return np.column_stack([position, (position**2 - 0.5) / 2])


@dataclass(frozen=True, eq=False)
class RowCodes:
    """Each number of a Box from -1 to 1, and then each choice one-hot.

    A number's code is linear in its asinh. That is about linear up to 1, and gives each further
    power of ten an equal share. So bounds that are far too wide still leave room for small actions.
    """

    actions: Actions

    @cached_property
    def numbers(self) -> int:
        return int(np.sum(~self.actions.entries.is_choice))

    @property
    def size(self) -> int:
        return self.numbers + self.actions.mask_size

    def __call__(self, rows: Array) -> Array:
        rest, middle, half = self.ranges
        numbers = np.arcsinh(rows[:, ~self.actions.entries.is_choice] - rest) - middle
        codes = np.zeros((len(rows), self.size), np.float32)
        codes[:, : self.numbers] = numbers / np.where(half > 0, half, 1)
        np.put_along_axis(codes, self.numbers + self.actions.flags_of(rows), 1, axis=1)
        return codes

    def rows(self, codes: Array) -> Array:
        """The nearest actions. Each choice takes the value with the largest code."""
        (rest, middle, half), is_choice = self.ranges, self.actions.entries.is_choice
        rows = np.zeros((len(codes), len(is_choice)))
        rows[:, ~is_choice] = rest + np.sinh(middle + half * codes[:, : self.numbers].clip(-1, 1))
        rows[:, is_choice] = self.actions.best_choices(codes[:, self.numbers :])
        return self.actions.playable(rows)

    @cached_property
    def ranges(self) -> tuple[Array, Array, Array]:
        """Each number's value nearest to 0, and the middle and half of its range in asinh."""
        low, high, is_choice, _ = self.actions.entries
        rest = np.clip(0, low, high)
        least, most = np.arcsinh([low - rest, high - rest])[:, ~is_choice]
        return rest[~is_choice], (most + least) / 2, (most - least) / 2


def codes_for(actions: Actions) -> ListedCodes | RowCodes:
    return ListedCodes(actions) if actions.are_listed else RowCodes(actions)
