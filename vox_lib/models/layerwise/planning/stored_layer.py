"""One layer's dataset in terms of its learned features: what the offline algorithms work on."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from vox_lib.algorithms.ridge import inverse_gram
from vox_lib.data.arrays import Array, sum_by
from vox_lib.models.layerwise.features.maps import FeatureMap, joined_bases, mix

_NEGLIGIBLE = 1e-7  # Relative to the largest entry: about the rounding of single precision.
# Rough choices. A sparse product has overheads that only a large, mostly empty matrix repays.
_MIN_SPARSE_SIZE = 20_000
_MAX_SPARSE_DENSITY = 0.15


def _sparse_if_it_pays(matrix: Array) -> Any:
    large = np.abs(matrix) > _NEGLIGIBLE * np.abs(matrix).max()
    if matrix.size < _MIN_SPARSE_SIZE or large.mean() > _MAX_SPARSE_DENSITY:
        return matrix
    from scipy.sparse import csr_array

    return csr_array(matrix * large)


@dataclass(frozen=True, eq=False)
class StoredLayer:
    """`basis` is psi on this layer's x. `arrivals` is psi on the previous layer's x' (or x_1).

    Values are computed on "points". Where arrivals are cell labels, the points are the cells, so
    that repeats cost nothing. Otherwise they are the arrivals themselves. Batches of B policies
    run along the last axis.
    """

    features: FeatureMap
    basis: Array
    actions: Array
    arrivals: Array
    borrowed: int = 0  # The last rows of `basis` and `actions` that are from earlier layers.
    # The previous layer's psi and actions in this layer's roll-ins. Those are the last `arrivals`.
    mending: tuple[Array, Array] | None = None
    _backups: dict["StoredLayer", Any] = field(default_factory=dict, repr=False)

    @property
    def own(self) -> slice:
        return slice(len(self.actions) - self.borrowed)

    def data_features(self) -> Array:
        return self.features.from_basis(self.basis, self.actions)

    def mended(self, later: "StoredLayer | None") -> tuple[Array, Array]:
        """This layer's basis and actions, with the rows that the next layer's roll-ins add."""
        if later is None or later.mending is None:
            return self.basis, self.actions
        basis = joined_bases(self.basis, later.mending[0], len(self.features.table))
        return basis, np.r_[self.actions, later.mending[1]]

    @cached_property
    def points(self) -> Array:
        cells = np.arange(len(self.features.table))
        return cells if self.arrivals.ndim == 1 else self.arrivals.astype(float)

    @cached_property
    def point_of_arrival(self) -> Array:
        return self.arrivals if self.arrivals.ndim == 1 else np.arange(len(self.arrivals))

    @cached_property
    def known(self) -> Array:
        """The points at which some action was tried."""
        tried = np.abs(self.features.table).sum(axis=(1, 2))
        return np.asarray(mix(np.abs(self.points), tried) != 0)

    @cached_property
    def _table(self) -> Any:
        return _sparse_if_it_pays(self.features.table.reshape(-1, self.features.dim).astype(float))

    def scores(self, weights: Array) -> Array:
        """phi(x, a) . w for weights (d, B): (points, A, B)."""
        cells = (self._table @ weights).reshape(*self.features.table.shape[:2], -1)
        return cells if self.points.ndim == 1 else mix(self.points, cells)

    def mean_features(self, mass: Array) -> Array:
        """The sum of phi(x, a) under `mass` (points, A, B): (d, B)."""
        cells = mass if self.points.ndim == 1 else mix(self.points.T, mass)
        means: Array = self._table.T @ cells.reshape(-1, mass.shape[2])
        return means

    def backup(self, previous: "StoredLayer") -> Any:
        """The matrix (d', points) that regresses values here on the previous layer's features.

        Its transpose carries a mean feature forward to a distribution over the points.
        """
        if previous not in self._backups:
            features = previous.features.from_basis(*previous.mended(self))
            sums = sum_by(self.point_of_arrival, features, len(self.points))
            self._backups[previous] = _sparse_if_it_pays(inverse_gram(features) @ sums.T)
        return self._backups[previous]
