"""What a collector's episodes earned, for people to watch. No learner reads it."""

from dataclasses import dataclass, field

import numpy as np

from vox_lib.data.arrays import Array
from vox_lib.rollouts.chunks import Episodes

_ROUNDS = 40  # Points on a curve. More would each be the mean of too few episodes.


@dataclass
class Scores:
    horizon: int
    _returns: list[Array] = field(default_factory=list)  # For each batch that kept an episode.
    _played: list[tuple[int, int]] = field(default_factory=list)  # Steps and episodes by then.

    def add(self, batch: Episodes, steps: int, episodes: int) -> None:
        returns = batch.rewards.sum(axis=1)
        if whole := batch.whole:
            paid = np.where(whole.experience.layers <= self.horizon, whole.rewards, 0)
            returns = np.bincount(whole.experience.episodes, paid, len(whole.seeds))
        if len(returns := returns[np.isfinite(returns)]):
            self._returns.append(returns)
            self._played.append((steps, episodes))

    @property
    def latest(self) -> str:
        return f", the last for a return of {self._returns[-1].mean():.4g}" if self._returns else ""

    @property
    def summary(self) -> dict[str, float]:
        if not self._returns:
            return {}
        every = np.concatenate(self._returns)
        return {"best_return": float(every.max()), "mean_return": float(every.mean())}

    def rounds(self) -> Array:
        """(n, 4) The steps and episodes by each round's end, and its mean and best return."""
        rows, count = [], len(self._returns)
        for batches in np.array_split(np.arange(count), min(count, _ROUNDS)) if count else ():
            returns = np.concatenate([self._returns[batch] for batch in batches])
            rows.append([*self._played[batches[-1]], returns.mean(), returns.max()])
        return np.array(rows, dtype=float).reshape(-1, 4)
