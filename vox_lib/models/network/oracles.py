"""LinOpt and LinEst from the stored steps.

LinOpt is fitted Q-iteration over the sums of the network's heads with weights of 0 or more. The
heads were trained to raise and to lower each feature, so such a sum can stand for the value of any
reward in phi. With weights of either sign, a fit cancels the heads' small differences between
actions, and its greedy policy gets nowhere.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import nnls

from vox_lib.algorithms.estvec import FeatureSample
from vox_lib.algorithms.feature_rewards import FeatureReward
from vox_lib.algorithms.oracles import Oracles
from vox_lib.data.arrays import Array, Rng
from vox_lib.models.network.checkpoint import Checkpoint
from vox_lib.models.network.reading import features_at, features_at_options, frozen
from vox_lib.models.network.replay import Replay

_SWEEPS = 10
_DISCOUNT = 0.9  # Linear fitted Q-iteration can diverge, and does so sooner nearer to 1.
_RIDGE = 1e-3  # For each row, on standardised features.


def oracles_for(network: Checkpoint, replay: Replay, rows: int, rng: Rng) -> Oracles:
    """On a sample of `rows` steps. A policy is its weights on the network's `features`."""
    steps = rng.integers(len(replay.experience), size=rows)
    batch, shape = replay.single_steps(steps), network.shape
    before, after = (batch.views[places[:, 0]] for places in (batch.before, batch.after))
    features = features_at(network, before, replay.experience.actions[steps])
    next_features = np.ascontiguousarray(features_at_options(network, after).transpose(1, 2, 0))
    allowed = frozen(network).option_masks(after.allowed)
    model = _Sample(features, next_features, allowed, ~batch.terminal[:, 0], shape.heads)
    no_cells = np.zeros((0, shape.dim))
    return Oracles(shape.dim, no_cells, model.maximise, model.estimate, offline=True)


@dataclass(frozen=True, eq=False)
class _Sample:
    features: Array  # (n, F) At each step's (x, a): the heads' values, and then phi.
    next_features: Array  # (F, options, n)
    next_allowed: Array | None
    running: Array
    heads: int

    def maximise(self, rewards: Sequence[FeatureReward]) -> list[Any]:
        paid = np.array([reward(self.features[:, self.heads :]) for reward in rewards])
        lowest = np.minimum(paid.min(axis=1, keepdims=True), 0) / (1 - _DISCOUNT)
        highest = np.maximum(paid.max(axis=1, keepdims=True), 0) / (1 - _DISCOUNT)
        weights, constants = self._fitted(paid)
        for _ in range(_SWEEPS):
            values = np.clip(self._next_scores(weights).max(axis=1) + constants, lowest, highest)
            weights, constants = self._fitted(paid + _DISCOUNT * values * self.running)
        return list(np.pad(weights, ((0, 0), (0, self.features.shape[1] - self.heads))))

    def estimate(self, policies: Sequence[Any]) -> list[FeatureSample]:
        """The discounted occupancy of the sampled steps, from a start at any one of them.

        Each sweep carries the mean of the features one step on, by ridge regression.
        """
        (centre, scale, inputs, gram), samples = self._standardised, []
        rows, to_masses = np.arange(len(inputs)), np.linalg.solve(gram, inputs.T).T
        for policy in policies:
            weights = np.array([policy if len(policy) else np.zeros(len(centre))])
            actions = self._next_scores(weights)[0].argmax(axis=0)
            onward = (self.next_features[:, actions, rows].T - centre) / scale
            masses, total = np.full(len(rows), 1 / len(rows)), np.zeros(len(rows))
            for sweep in range(_SWEEPS):
                masses = masses * self.running
                masses = masses.mean() + to_masses @ (masses @ onward)
                total += (1 - _DISCOUNT) * _DISCOUNT**sweep * masses
            samples.append(FeatureSample(self.features[:, self.heads :], total))
        return samples

    def _fitted(self, targets: Array) -> tuple[Array, Array]:
        """For each row of targets, non-negative ridge weights on the heads, and a constant."""
        (centre, scale, inputs, gram), heads = self._standardised, self.heads
        root = np.linalg.cholesky(gram[:heads, :heads])
        reduced = np.linalg.solve(root, (targets @ inputs[:, :heads]).T).T
        weights = np.array([nnls(root.T, row, maxiter=100 * heads)[0] for row in reduced])
        weights /= scale[:heads]
        return weights, (targets.mean(axis=1) - weights @ centre[:heads])[:, None]

    def _next_scores(self, weights: Array) -> Array:
        """(policies, A, n) For weights on the first so many features."""
        used = self.next_features[: weights.shape[1]]
        scores: Array = np.tensordot(weights.astype(np.float32), used, axes=1)
        if self.next_allowed is not None:
            scores[:, ~self.next_allowed.T] = -np.inf
        return scores

    @cached_property
    def _standardised(self) -> tuple[Array, Array, Array, Array]:
        """The features' means and scales, the features by those, and their Gram matrix."""
        centre = self.features.mean(axis=0, dtype=float)
        scale = self.features.std(axis=0, dtype=float) + 1e-6
        inputs = (self.features - centre) / scale
        return centre, scale, inputs, inputs.T @ inputs + _RIDGE * len(inputs) * np.eye(len(scale))
