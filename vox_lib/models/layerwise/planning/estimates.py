"""LinEst with no new episodes: the features that a policy sees, from the stored datasets."""

from collections.abc import Sequence

import numpy as np

from vox_lib.algorithms.estvec import FeatureSample
from vox_lib.data.arrays import Array
from vox_lib.models.layerwise.features.maps import mix
from vox_lib.models.layerwise.planning.stored_layer import StoredLayer
from vox_lib.models.layerwise.rules import GreedyRules
from vox_lib.policies.per_layer import rule_at


def offline_masses(layers: Sequence[StoredLayer], policies: Sequence[GreedyRules]) -> Array:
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
    layers: Sequence[StoredLayer], policies: Sequence[GreedyRules]
) -> list[FeatureSample]:
    last, samples = layers[-1], []
    for mass in offline_masses(layers, policies).transpose(2, 0, 1):
        points, actions = np.nonzero(mass)
        vectors = last.features.from_basis(last.points[points], actions)
        samples.append(FeatureSample(vectors, mass[points, actions]))
    return samples


def _action_probabilities(layer: StoredLayer, policies: Sequence[GreedyRules], h: int) -> Array:
    """(points, A, B) Each policy's chance of each action at layer h."""
    rules, count = [rule_at(policy, h) for policy in policies], layer.features.action_count
    blank = np.zeros(layer.features.dim)
    scores = layer.scores(np.array([rule.weights if rule else blank for rule in rules]).T)
    for index, rule in enumerate(rules):
        if rule and rule.offsets is not None:
            scores[:, :, index] += mix(layer.points, rule.offsets)
    is_greedy = scores.argmax(axis=1)[:, None] == np.arange(count)[:, None]
    acts_uniformly = [rule is None for rule in rules]
    return np.where(acts_uniformly, 1 / count, is_greedy)
