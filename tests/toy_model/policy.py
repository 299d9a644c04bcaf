from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Greedy:
    """A set of one policy, which is greedy in `values` (H, S, A). It remembers its last action."""

    values: np.ndarray

    def __len__(self):
        return 1

    def subset(self, places, length=None):
        return self

    def assign(self, members):
        return self

    def reset(self, count, memory=None):
        return (np.full((count, 1), -1),)

    def act(self, observations, layers, memory, rng):
        actions = self.masked(self.values[layers - 1, observations.values[:, 0]], observations)
        return actions, (actions[:, None],)

    def masked(self, values, observations):
        allowed = True if observations.allowed is None else observations.allowed
        return np.where(allowed, values, -np.inf).argmax(axis=1)
