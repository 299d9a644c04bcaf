"""The environment's reward for rows that a layer borrowed, in runs of format 1."""

import numpy as np

from vox_lib.data.arrays import Array, Transitions, mean_by

_Step = tuple[bytes, int, bytes]  # (x, a, x')


class BorrowedRewards:
    """Rewards may depend on time where the dynamics do not. Call `note` for every layer first."""

    def __init__(self) -> None:
        self._paid: dict[_Step, float] = {}
        self._constant = True

    def note(self, data: Transitions, rewards: Array) -> None:
        for step, reward in zip(_steps(data), rewards.tolist(), strict=True):
            self._constant &= self._paid.setdefault(step, reward) == reward

    def extend(self, own: Array, data: Transitions) -> Array:
        """Rewards for all of `data`, whose first rows are the layer's own and paid `own`.

        If each step always paid the same, a borrowed one pays that. Otherwise it pays what its
        (x, a) paid at this layer, or if that was not tried, the least that anything paid.
        """
        if self._constant:
            return np.array([self._paid.get(step, 0.0) for step in _steps(data)])
        pairs = data.observations.distinct()[1] * (data.actions.max() + 1) + data.actions
        tried, rest = pairs[: len(own)], pairs[len(own) :]
        means = mean_by(tried, own[:, None], pairs.max() + 1)[:, 0]
        lent = np.where(np.isin(rest, tried), means[rest], own.min())
        return np.where(data.observations.ended, 0.0, np.concatenate([own, lent]))


def _steps(data: Transitions) -> list[_Step]:
    before, after = data.observations.keys(), data.next_observations.keys()
    return list(zip(before, data.actions.tolist(), after, strict=True))
