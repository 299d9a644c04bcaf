"""What RepLearn and PSDP ask of a feature class, and the two classes that are searched exactly."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from vox_lib.algorithms.replearn import Challenge
from vox_lib.algorithms.ridge import inverse_gram, ridge_loss
from vox_lib.data.arrays import Array, Observations, Rng, Transitions, mean_by, renumber
from vox_lib.models.layerwise.features.maps import FeatureMap, Lookup, with_unknown_cell

# The ascents below find local optima. More starts or steps find larger gaps, and take longer.
_RANDOM_STARTS = 4  # For theta, beside the 2d signed axes.
# From each start. Few are needed, as each solves for the current actions exactly.
_ASCENT_STEPS = 4
_MAX_SIGN_ROUNDS = 12  # The tabular search stops sooner once its discriminator no longer changes.


class FeatureClass(Protocol):
    """The paper's Phi."""

    def arbitrary(self, observations: Observations, rng: Rng) -> FeatureMap:
        """Any member."""

    def fit(
        self, observations: Observations, actions: Array, targets: Array, rng: Rng
    ) -> FeatureMap:
        """The member in which `targets` (n, t) are most nearly linear."""


class SearchableClass(FeatureClass, Protocol):
    """A class that brings its own search for a discriminator and a rival."""

    def challenge(self, features: Array, data: Transitions, train: Array, rng: Rng) -> Challenge:
        """The discriminator on which a member most outdoes `features`, on the rows `train`."""


@dataclass(frozen=True)
class FiniteClass:
    """A list of maps. Every member is tried; theta is found by eigenvector ascent."""

    members: Sequence[FeatureMap]

    def arbitrary(self, observations: Observations, rng: Rng) -> FeatureMap:
        return self.members[0]

    def fit(
        self, observations: Observations, actions: Array, targets: Array, rng: Rng
    ) -> FeatureMap:
        rows = np.arange(len(actions))
        return min(
            self.members,
            key=lambda member: ridge_loss(member.at(observations, actions), targets, rows, rows),
        )

    def challenge(self, features: Array, data: Transitions, train: Array, rng: Rng) -> Challenge:
        rivals = [member.at(data.observations, data.actions) for member in self.members]
        best_gap, best_values, best_rival = -np.inf, np.zeros(len(data)), features
        for member in self.members:
            after = member(data.next_observations)
            for rival in rivals:
                gap, theta = _largest_gap(after[train], features[train], rival[train], rng)
                if gap > best_gap:
                    best_gap, best_rival = gap, rival
                    best_values = (after @ theta).max(axis=1)
        return Challenge(best_values[:, None], features, best_rival, train)


def _largest_gap(after: Array, features: Array, rival: Array, rng: Rng) -> tuple[float, Array]:
    """The largest gap found for a discriminator f(x') = max_a theta . phi(x', a), and its theta.

    With the maximising actions fixed, the gap is a quadratic form in theta. So the search
    alternates between choosing those actions and taking the form's top eigenvector.
    """
    dim = after.shape[2]
    inverses = inverse_gram(features), inverse_gram(rival)
    best = (-np.inf, np.zeros(dim))
    for theta in np.r_[np.eye(dim), -np.eye(dim), rng.standard_normal((_RANDOM_STARTS, dim))]:
        theta = theta / np.linalg.norm(theta)
        for _ in range(_ASCENT_STEPS):
            chosen = after[np.arange(len(after)), (after @ theta).argmax(axis=1)]
            own, other = features.T @ chosen, rival.T @ chosen
            form = other.T @ inverses[1] @ other - own.T @ inverses[0] @ own
            if (gap := float(theta @ form @ theta)) > best[0]:
                best = (gap, theta)
            top = np.linalg.eigh(form)[1][:, -1]
            theta = top if top @ theta >= 0 else -top
    return best


@dataclass(frozen=True)
class TabularClass:
    """Every table from (distinct observation, action) to d numbers. Repeats share one entry."""

    action_count: int
    dim: int
    signed: bool

    def arbitrary(self, observations: Observations, rng: Rng) -> FeatureMap:
        first, _ = observations.distinct()
        table = rng.dirichlet(np.ones(self.dim), (len(first), self.action_count))
        return FeatureMap(Lookup(observations[first]), with_unknown_cell(table))

    def fit(
        self, observations: Observations, actions: Array, targets: Array, rng: Rng
    ) -> FeatureMap:
        first, states = observations.distinct()
        pairs, row_of = np.unique(states * self.action_count + actions, return_inverse=True)
        means = mean_by(row_of, targets, len(pairs)) - targets.mean(axis=0)
        weighted = means * np.sqrt(np.bincount(row_of))[:, None]
        principal_axes = np.linalg.eigh(weighted.T @ weighted)[1][:, ::-1]
        scores = means @ principal_axes[:, : self.dim - 1]  # One feature is kept for the constant.
        if self.signed:
            scores /= max(np.linalg.norm(scores, axis=1).max(), 1e-12)
            rows = np.c_[np.ones(len(pairs)), scores] / np.sqrt(2)
        else:
            scores -= scores.min(axis=0)
            scores /= max(scores.sum(axis=1).max(), 1e-12)
            rows = np.c_[np.maximum(1 - scores.sum(axis=1), 0), scores]
        table = np.zeros((len(first) * self.action_count, self.dim))
        table[pairs, : rows.shape[1]] = rows
        by_state = table.reshape(len(first), self.action_count, self.dim)
        return FeatureMap(Lookup(observations[first]), with_unknown_cell(by_state))

    def challenge(self, features: Array, data: Transitions, train: Array, rng: Rng) -> Challenge:
        """Here f is any function into [-1, 1], and the best rival is its mean for each (x, a)."""
        pairs = renumber(data.observations.distinct()[1] * self.action_count + data.actions)
        first, after = data.next_observations.distinct()
        values, inverse = rng.standard_normal(len(first)), inverse_gram(features[train])
        for _ in range(_MAX_SIGN_ROUNDS):
            targets = values[after[train]]
            means = mean_by(pairs[train], targets[:, None], pairs.max() + 1)[:, 0]
            fitted = features @ (inverse @ (features[train].T @ targets))
            rival = np.where(np.isin(pairs, pairs[train]), means[pairs], fitted)
            advantage = np.bincount(after[train], (rival - fitted)[train], len(first))
            last, values = values, np.sign(advantage)
            if np.array_equal(last, values):
                break
        return Challenge(last[after, None], features, rival[:, None], train)
