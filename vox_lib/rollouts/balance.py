"""Uniform actions with less waste: each is tried equally often among like observations."""

from collections.abc import Callable

import numpy as np

from vox_lib.arrays import Array, Observations, Rng

Grouping = Callable[[Observations], Array]  # The same label for like observations.


class Balancer:
    """Chooses the action that was tried least in each observation's group.

    Ties fall at random, so each action is still uniform given x, and x' still follows T(x, a).
    """

    def __init__(
        self, action_count: int, grouping: Grouping, tried: tuple[Observations, Array] | None
    ) -> None:
        self._action_count, self._grouping = action_count, grouping
        self._seen: list[Observations] = [tried[0]] if tried else []
        self._actions: list[int] = tried[1].tolist() if tried else []

    def choose(self, observations: Observations, rng: Rng) -> Array:
        self._seen.append(observations)
        labels, done = self._grouping(Observations.join(self._seen)), len(self._actions)
        tried = rng.random((labels.max() + 1, self._action_count))
        np.add.at(tried, (labels[:done], np.array(self._actions, dtype=int)), 1)
        allowed = observations.allowed
        for row, label in enumerate(labels[done:]):
            tries = (
                tried[label] if allowed is None else np.where(allowed[row], tried[label], np.inf)
            )
            self._actions.append(int(tries.argmin()))
            tried[label, self._actions[-1]] += 1
        return np.array(self._actions[done:])
