"""Uniform actions with less waste: each is tried equally often among like observations."""

import numpy as np

from vox_lib.arrays import Array, Observations, Rng
from vox_lib.features.clusters import natural_labels
from vox_lib.features.scaling import Scaler


class Balancer:
    """Chooses the action that was tried least in each observation's cluster.

    Ties fall at random, so each action is still uniform given x, and x' still follows T(x, a).
    """

    def __init__(
        self, action_count: int, categorical: Array, tried: tuple[Observations, Array] | None
    ) -> None:
        self._action_count, self._categorical = action_count, categorical
        self._seen: list[Observations] = [tried[0]] if tried else []
        self._actions: list[int] = tried[1].tolist() if tried else []

    def choose(self, observations: Observations, rng: Rng) -> Array:
        self._seen.append(observations)
        seen, done = Observations.join(self._seen), len(self._actions)
        first, labels = seen.distinct()
        if len(first) > 0.8 * len(seen):
            scaled = Scaler.fit(seen.values, self._categorical)(seen.values)
            labels = 2 * natural_labels(scaled) + seen.ended
        tried = rng.random((labels.max() + 1, self._action_count))
        np.add.at(tried, (labels[:done], np.array(self._actions, dtype=int)), 1)
        for label in labels[done:]:
            self._actions.append(int(tried[label].argmin()))
            tried[label, self._actions[-1]] += 1
        return np.array(self._actions[done:])
