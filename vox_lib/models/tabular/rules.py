"""A layer's rule: an action for each cell, looked up in a table."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from vox_lib.data.arrays import Array, Observations
from vox_lib.models.tabular.shared_cells import SharedCells


@dataclass(frozen=True, eq=False)
class ActionTable:
    """One layer's actions for B policies on shared cells."""

    encoder: SharedCells
    usual: Array  # (K + 1,) Every policy's action outside `cells`.
    cells: Array = field(default_factory=lambda: np.zeros(0, dtype=int))  # In order.
    actions: Array = field(default_factory=lambda: np.zeros((0, 1), dtype=int))  # (cells, B)

    def at(self, cells: Array, columns: Array) -> Array:
        """The action of policy `columns[i]` in `cells[i]`. The two arrays broadcast."""
        if not len(self.cells):
            return np.asarray(self.usual[cells] + 0 * columns)
        places = np.minimum(np.searchsorted(self.cells, cells), len(self.cells) - 1)
        listed = self.cells[places] == cells
        return np.where(listed, self.actions[places, columns], self.usual[cells])


class TableRule(NamedTuple):
    """One policy's column of a table."""

    table: ActionTable
    column: int = 0

    @property
    def source(self) -> ActionTable:
        return self.table

    @property
    def encoder(self) -> SharedCells:
        return self.table.encoder

    def choose(
        self, rules: Sequence["TableRule"], owners: Array, observations: Observations
    ) -> Array:
        columns = np.array([rule.column for rule in rules])
        return self.table.at(self.encoder(observations), columns[owners])

    def encode(self, observations: Observations) -> Array:
        return self.encoder(observations)

    def tabulate(
        self, rules: Sequence["TableRule"], encoded: Array, allowed: Array | None
    ) -> Array:
        return self.table.at(encoded[:, None], np.array([rule.column for rule in rules]))
