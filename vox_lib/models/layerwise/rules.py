"""A layer's rule: greedy in that layer's features."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vox_lib.data.arrays import Array, Observations
from vox_lib.models.layerwise.features.maps import Encoder, FeatureMap, compact, mix


@dataclass(frozen=True, eq=False)
class GreedyRule:
    """Greedy in Q(x, a) = phi(x, a) . weights + psi(x) . offsets[:, a].

    The offsets (K, A) hold a reward that is not linear in the features.
    """

    features: FeatureMap
    weights: Array
    offsets: Array | None = None

    @property
    def source(self) -> FeatureMap:
        return self.features

    @property
    def encoder(self) -> Encoder:
        return self.features.encoder

    def choose(
        self, rules: Sequence["GreedyRule"], owners: Array, observations: Observations
    ) -> Array:
        basis = self.encoder(observations)
        weights = np.array([rule.weights for rule in rules], dtype=float)[owners]
        values = (mix(basis, self.features.table) @ weights[:, :, None])[:, :, 0]
        for index, rule in enumerate(rules):
            if rule.offsets is not None:
                values[owners == index] += mix(basis[owners == index], rule.offsets)
        if observations.allowed is not None:
            values[~observations.allowed] = -np.inf
        return np.asarray(values.argmax(axis=1))

    def encode(self, observations: Observations) -> Array:
        return compact(self.encoder(observations))

    def tabulate(
        self, rules: Sequence["GreedyRule"], encoded: Array, allowed: Array | None
    ) -> Array:
        weights = np.array([rule.weights for rule in rules], dtype=float)
        by_cell = self.features.table.astype(float) @ weights.T
        for index, rule in enumerate(rules):
            if rule.offsets is not None:
                by_cell[:, :, index] += rule.offsets
        values = mix(encoded, by_cell)
        if allowed is not None:
            values = np.where(allowed[:, :, None], values, -np.inf)
        return np.asarray(values.argmax(axis=1))


GreedyRules = tuple[GreedyRule | None, ...]
