"""LinEst: what features a policy sees, by EstVec (`alg:veceval`) or from the stored datasets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vox_lib.algorithms.stored_layer import StoredLayer
from vox_lib.arrays import Array
from vox_lib.features.maps import FeatureMap, mix
from vox_lib.policies import Rules, rule_at
from vox_lib.rollouts.chunks import Script
from vox_lib.rollouts.player import Player


@dataclass(frozen=True, eq=False)
class FeatureSample:
    """An estimate of the law of phi(x_h, a_h) under a policy: vectors (n, d) with masses (n,)."""

    vectors: Array
    masses: Array

    def mean(self, theta: Array | None = None) -> Array:
        """E[phi], or E[phi 1{phi . theta >= 0}]."""
        masses = self.masses if theta is None else self.masses * (self.vectors @ theta >= 0)
        mean: Array = masses @ self.vectors
        return mean

    def second_moment(self) -> Array:
        """E[phi phi^T]. An offline estimate's negative masses count as zero."""
        moment: Array = self.vectors.T @ (np.maximum(self.masses, 0)[:, None] * self.vectors)
        return moment


def est_vec(
    player: Player, features: FeatureMap, policy: Rules, layer: int, count: int
) -> FeatureSample:
    episodes = player.play([policy], np.zeros(count, dtype=int), Script(layer, record=(layer,)))
    vectors = features.at(episodes.observations[layer], episodes.actions[layer])
    return FeatureSample(vectors, np.full(count, 1 / count))


def offline_masses(layers: Sequence[StoredLayer], policies: Sequence[Rules]) -> Array:
    """Each policy's mass on the last layer's (point, action) pairs: (points, A, B).

    A mean feature is carried forward through each dataset in turn.
    """
    first = layers[0]
    start = np.bincount(first.point_of_arrival, minlength=len(first.points)) / len(first.arrivals)
    mass = start[:, None, None] * _action_probabilities(first, policies, 1)
    for h, (previous, layer) in enumerate(zip(layers, layers[1:], strict=False), start=2):
        arriving = layer.backup(previous).T @ previous.mean_features(mass)
        mass = arriving[:, None] * _action_probabilities(layer, policies, h)
    return mass


def offline_estimates(
    layers: Sequence[StoredLayer], policies: Sequence[Rules]
) -> list[FeatureSample]:
    last, samples = layers[-1], []
    for mass in offline_masses(layers, policies).transpose(2, 0, 1):
        points, actions = np.nonzero(mass)
        vectors = last.features.from_basis(last.points[points], actions)
        samples.append(FeatureSample(vectors, mass[points, actions]))
    return samples


def _action_probabilities(layer: StoredLayer, policies: Sequence[Rules], h: int) -> Array:
    rules, count = [rule_at(policy, h) for policy in policies], layer.features.action_count
    blank = np.zeros(layer.features.dim)
    scores = layer.scores(np.array([rule.weights if rule else blank for rule in rules]).T)
    for index, rule in enumerate(rules):
        if rule and rule.offsets is not None:
            scores[:, :, index] += mix(layer.points, rule.offsets)
    chosen = scores.argmax(axis=1)[:, None] == np.arange(count)[:, None]
    return np.where([rule is None for rule in rules], 1 / count, chosen)
