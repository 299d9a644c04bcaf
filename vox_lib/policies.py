"""Policies as data: one greedy rule per layer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vox_lib.arrays import Array, Observations, Rng
from vox_lib.features.maps import FeatureMap, mix


@dataclass(frozen=True, eq=False)
class Rule:
    """Greedy in Q(x, a) = phi(x, a) . weights + psi(x) . offsets[:, a].

    The offsets (K, A) hold a reward that is not linear in the features.
    """

    features: FeatureMap
    weights: Array
    offsets: Array | None = None


# Rules for layers 1, 2, ...; the action is uniform where one is None, and after the last.
Rules = tuple[Rule | None, ...]


@dataclass(frozen=True, eq=False)
class Mixture:
    """A distribution over policies: the paper's P."""

    policies: list[Rules]
    weights: Array


UNIFORM = Mixture([()], np.ones(1))


def rule_at(policy: Rules, layer: int) -> Rule | None:
    return policy[layer - 1] if layer <= len(policy) else None


def greedy(rules: Sequence[Rule], owners: Array, observations: Observations) -> Array:
    """The action of `rules[owners[i]]` at each row i. The rules share one feature map."""
    features = rules[0].features
    basis = features.encoder(observations)
    weights = np.array([rule.weights for rule in rules], dtype=float)[owners]
    values = (mix(basis, features.table) @ weights[:, :, None])[:, :, 0]
    for index, rule in enumerate(rules):
        if rule.offsets is not None:
            values[owners == index] += mix(basis[owners == index], rule.offsets)
    actions: Array = values.argmax(axis=1)
    return actions


def choose_actions(
    rules: Sequence[Rule | None], owners: Array, observations: Observations, count: int, rng: Rng
) -> Array:
    """Each row's action by its owner's rule, out of `count`, encoding once per feature map."""
    actions = rng.integers(count, size=len(owners))
    sharing: dict[FeatureMap, dict[int, Rule]] = {}
    for index, rule in enumerate(rules):
        if rule is not None:
            sharing.setdefault(rule.features, {})[index] = rule
    for group in sharing.values():
        place = np.full(len(rules), -1)
        place[list(group)] = np.arange(len(group))
        rows = (place[owners] >= 0) & ~observations.ended
        if rows.any():
            actions[rows] = greedy(list(group.values()), place[owners[rows]], observations[rows])
    return actions
