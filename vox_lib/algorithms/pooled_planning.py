"""Planning in the pooled model, where an untried pair counts as the worst."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vox_lib.arrays import Array, Observations, narrowed, renumber
from vox_lib.features.model import PooledModel
from vox_lib.features.partitions import SharedCells
from vox_lib.policies import ActionTable, AnyRules, Choice

_HURRY = 1e-9  # A discount that only breaks ties, in favour of the sooner reward.
_UNTRIED = -1e300  # Worse than any return, but better than an action that is masked.
_DEVIATIONS = 5.0  # Of the F statistic, before a reward is taken to change with time.


def value_iteration(model: PooledModel, horizon: int, rewards: Callable[[int], Array]) -> AnyRules:
    """`rewards(h)` gives the mean reward of each pair, (K, A). An ended episode earns nothing."""
    values, worst, rules = np.zeros(model.size), 0.0, []
    for layer in range(horizon, 0, -1):
        kernel, tries = model.kernel(layer), model.tries(layer)
        paid = np.where(np.isfinite(tries), rewards(layer), 0.0)
        # In single precision a row's chances need not sum to 1, which would outweigh `_HURRY`.
        future = kernel @ values / np.maximum(kernel @ np.ones(model.size), 1e-9)
        scores = np.where(tries > 0, paid + (1 - _HURRY) * future.reshape(tries.shape), -np.inf)
        scores = np.where(model.closed(layer), -np.inf, np.maximum(scores, _UNTRIED))
        worst += paid[tries > 0].min(initial=0.0)
        values = np.maximum(scores.max(axis=1), worst)
        rules.append(Choice(ActionTable(model.cells, narrowed(np.r_[scores.argmax(axis=1), 0]))))
    return tuple(reversed(rules))


def chance_of_meeting(model: PooledModel, horizon: int, wanted: Callable[[int], Array]) -> float:
    """The best chance of any policy to take a pair in `wanted(h)`, (K, A), within the horizon."""
    values = np.zeros(model.size)
    for layer in range(horizon, 0, -1):
        scores = (model.kernel(layer) @ values).reshape(model.size, -1)
        values = np.where(wanted(layer), 1.0, scores).max(axis=1)
    return float(model.start @ values)


def table_rule(
    cells: SharedCells, count: int, observations: Observations, actions: Array, returns: Array
) -> Choice:
    """PSDP's regression on one-hot features: the best mean return in each cell."""
    pairs, size = cells(observations) * count + actions, (len(cells) + 1) * count
    tries = np.bincount(pairs, minlength=size)
    means = np.where(tries > 0, np.bincount(pairs, returns, size) / np.maximum(tries, 1), -np.inf)
    return Choice(ActionTable(cells, narrowed(means.reshape(-1, count).argmax(axis=1))))


@dataclass(frozen=True, eq=False)
class PooledRewards:
    """What each kind of step pays at each layer. Rewards may depend on time where dynamics do not.

    A kind is a number that like steps share, and the three arrays have one entry per step.
    """

    kinds: Array
    layers: Array
    rewards: Array

    def at(self, layer: int) -> Array:
        """Per kind: its mean less a standard error, so that a lucky few samples lure no plan.

        If time matters it is this layer's mean, else the least of any.
        """
        if not self.vary:
            return np.asarray(self._pooled - self._errors)
        kinds, layers, means, _ = self._groups
        paid = self._least.copy()
        paid[kinds[layers == layer]] = means[layers == layer]
        return paid

    @cached_property
    def vary(self) -> bool:
        """An analysis of variance between the layers, over the kinds whose reward ever differed."""
        kinds, _, means, groups = self._groups
        scale = np.abs(self.rewards).max(initial=0.0)
        varied = (
            np.bincount(self.kinds, abs(self.rewards - self._pooled[self.kinds])) > 1e-9 * scale
        )
        steps, rows = varied[self.kinds], varied[kinds].sum()
        between, within = rows - varied.sum(), steps.sum() - rows
        if not between or not within:
            return False
        apart = np.sum((means[groups] - self._pooled[self.kinds])[steps] ** 2) / between
        noise = np.sum((self.rewards - means[groups])[steps] ** 2) / within
        return bool(apart > noise * (1 + _DEVIATIONS * np.sqrt(2 / between + 2 / within)))

    @cached_property
    def _pooled(self) -> Array:
        return np.asarray(np.bincount(self.kinds, self.rewards) / np.bincount(self.kinds))

    @cached_property
    def _errors(self) -> Array:
        counts = np.bincount(self.kinds)
        squares = np.bincount(self.kinds, (self.rewards - self._pooled[self.kinds]) ** 2)
        return np.asarray(np.sqrt(squares / np.maximum(counts * (counts - 1), 1)))

    @cached_property
    def _groups(self) -> tuple[Array, Array, Array, Array]:
        """The kind, layer and mean of each (kind, layer), and each step's place among those."""
        groups = renumber(self.kinds * (self.layers.max() + 1) + self.layers)
        first = np.unique(groups, return_index=True)[1]
        means = np.bincount(groups, self.rewards) / np.bincount(groups)
        return self.kinds[first], self.layers[first], means, groups

    @cached_property
    def _least(self) -> Array:
        kinds, _, means, _ = self._groups
        least = np.full(len(self._pooled), np.inf)
        np.minimum.at(least, kinds, means)
        return least
