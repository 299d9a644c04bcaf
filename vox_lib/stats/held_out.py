"""Predicting a step from the steps of other episodes that share its context."""

from dataclasses import dataclass

import numpy as np

from vox_lib.data.arrays import Array, joint_labels, renumber

# The chance of an outcome that no other episode showed. It bounds what one surprise can cost.
_UNSEEN_CHANCE = 0.01
# Standard errors by which a context must win. It is strict because dozens are tried.
_STANDARD_ERRORS = 3.5
_DECISIVE_NATS = 14.0  # Odds of a million, which leaves over 10,000 to 1 after those.
_ROUNDING = 1e-9  # Times the largest target. Smaller differences are only rounding.


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Leave-one-episode-out prediction. All arrays have one entry per step.

    Whole-number `targets` are outcomes: a prediction is the chance of the true one, and the loss is
    its negative logarithm. Others are amounts: a prediction is a mean, with a squared error.
    """

    targets: Array
    episodes: Array

    @property
    def _are_amounts(self) -> bool:
        return self.targets.dtype.kind == "f"

    def predict(self, contexts: Array, prior: Array | None = None) -> Array:
        """`prior`, from coarser contexts, has the weight of one step."""
        if self._are_amounts:
            totals = self._of_other_episodes(contexts, self.targets)
            default = self.targets.mean()
        else:
            totals = self._of_other_episodes(joint_labels(contexts, self.targets))
            default = _UNSEEN_CHANCE
        counts = self._of_other_episodes(contexts)
        return np.asarray((totals + (default if prior is None else prior)) / (counts + 1))

    def losses(self, predictions: Array) -> Array:
        if self._are_amounts:
            return np.asarray((predictions - self.targets) ** 2)
        return np.asarray(-np.log(np.maximum(predictions, _UNSEEN_CHANCE)))

    def least_losses(self, contexts: Array, predictions: Array) -> Array:
        """What a finer context must beat.

        Using a prediction as a prior sharpens it, so even a context that adds nothing would win.
        """
        sharpened = self.predict(contexts, predictions)
        return min(self.losses(predictions), self.losses(sharpened), key=np.ndarray.sum)

    def wins(self, gains: Array) -> bool:
        """Whether these falls in each step's loss are beyond chance.

        For outcomes they are log odds, so a few rare ones that are foretold can be enough.
        """
        if is_clear(gains, self.episodes):
            return True
        by_episode = np.minimum(np.bincount(self.episodes, gains), -np.log(_UNSEEN_CHANCE))
        return bool(not self._are_amounts and by_episode.sum() > _DECISIVE_NATS)

    def _of_other_episodes(self, labels: Array, weights: Array | None = None) -> Array:
        labels, own = renumber(labels), joint_labels(labels, self.episodes)
        return np.asarray(np.bincount(labels, weights)[labels] - np.bincount(own, weights)[own])


def is_clear(gains: Array, episodes: Array) -> bool:
    """Whether steps' gains are above 0 beyond chance. An episode counts as one sample."""
    by_episode = np.bincount(episodes, gains)
    return bool(by_episode.sum() > _STANDARD_ERRORS * np.linalg.norm(by_episode))


def varies(targets: Array, contexts: Array) -> Array:
    """Per step: whether the steps of its context differ in their targets."""
    _, first, labels = np.unique(contexts, return_index=True, return_inverse=True)
    differences = np.abs(targets - targets[first][labels])
    unlike = differences > _ROUNDING * np.abs(targets).max(initial=0)
    return np.asarray(np.bincount(labels, unlike)[labels] > 0)
