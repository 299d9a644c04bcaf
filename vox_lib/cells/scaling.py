"""From packed observations to centred vectors of unit scale."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from vox_lib.data.arrays import Array


@dataclass(frozen=True, eq=False)
class Scaler:
    """Quantities, then one indicator per category that was seen; minus `mean`, over `scale`."""

    quantities: Array  # Columns that hold a quantity.
    category_columns: Array
    category_values: Array
    mean: Array
    scale: Array

    @classmethod
    def fit(cls, values: Array, categorical: Array, per_column: bool = False) -> Self:
        """One scale for all columns keeps quiet ones quiet; `per_column` equalises them."""
        pairs = [(c, v) for c in np.flatnonzero(categorical) for v in np.unique(values[:, c])]
        columns = np.array([column for column, _ in pairs], dtype=int)
        seen = np.array([value for _, value in pairs], dtype=values.dtype)
        quantities = np.flatnonzero(~categorical)
        raw = cls(quantities, columns, seen, np.zeros(1), np.ones(1))(values)
        varies = np.ptp(raw, axis=0) > 0
        spread = raw.std(axis=0) * varies
        common = np.sqrt(np.mean(spread[varies] ** 2)) if varies.any() else 1.0
        scale = np.where(varies & per_column, spread, common)
        return cls(quantities, columns, seen, np.where(varies, raw.mean(axis=0), raw[0]), scale)

    def __call__(self, values: Array) -> Array:
        if len(self.quantities) < values.shape[1]:
            indicators = values[:, self.category_columns] == self.category_values
            values = np.hstack([values[:, self.quantities], indicators])
        scaled: Array = values - self.mean
        scaled /= self.scale
        return scaled
