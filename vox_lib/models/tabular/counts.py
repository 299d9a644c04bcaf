"""The pooled model: phi(x, a) is the chance of each next cell, held as sparse counts."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from vox_lib.cells.cell_steps import eras
from vox_lib.data.arrays import Array
from vox_lib.models.tabular.shared_cells import SharedCells

# Smoothing gives every neighbouring cell a little probability, so only a transition this likely
# makes a cell reachable. Lower counts cells that no policy gets to; higher drops real transitions.
_MIN_REACH_CHANCE = 0.15


@dataclass(frozen=True, eq=False)
class CountModel:
    """K cells and A actions. An entry says how often (era, cell, action) led to a next cell.

    An era is a set of layers that pool their steps: see `eras`.
    """

    cells: SharedCells
    action_count: int
    ended: Array  # (K,)
    examples: Array  # (K,) One of the run's observations in each cell, by its number.
    starts: Array  # (K,) The episodes that began in each.
    pairs: Array  # (entries,) (era * K + cell) * A + action, in order.
    nexts: Array  # (entries,) The next cell.
    counts: Array  # (entries,)
    change: int = 0  # The first layer whose dynamics may differ from earlier ones', or 0.
    limit: int = 0  # The step at which the environment ends every episode, or 0.
    smoothed: bool = False  # Its counts are spread over neighbouring cells.
    masked: Array = field(default_factory=lambda: np.zeros(0, dtype=int))  # Never allowed.
    _eras: dict[int, tuple[Any, Array]] = field(default_factory=dict, repr=False, init=False)
    _backward: dict[int, Any] = field(default_factory=dict, repr=False, init=False)
    _reachable: list[Array] = field(default_factory=list, repr=False, init=False)

    @property
    def size(self) -> int:
        return len(self.ended)

    def kernel(self, layer: int) -> Any:
        """phi, as a sparse (K * A, K). An untried pair's row is zero, and an ended cell stays."""
        return self._era(layer)[0]

    def tries(self, layer: int) -> Array:
        """(K, A) How often each pair was tried; infinite where the episode is over."""
        return self._era(layer)[1]

    def closed(self, layer: int) -> Array:
        """(K, A) The pairs that no mask has allowed."""
        rows = self.size * self.action_count
        closed = np.zeros(rows, dtype=bool)
        pairs = self.masked - eras(layer, self.change) * rows  # Other eras' fall out of range.
        closed[pairs[(pairs >= 0) & (pairs < rows)]] = True
        return closed.reshape(self.size, -1)

    def open_tries(self, layer: int) -> Array:
        """`tries`, but infinite too where a mask leaves nothing to try."""
        tries = self.tries(layer)
        return np.where(self.closed(layer), np.inf, tries) if len(self.masked) else tries

    def reachable(self, layer: int) -> Array:
        """(K,) Where some policy can be at `layer`."""
        found = self._reachable
        if not found:
            found.append(self.starts > 0)
        while len(found) < layer:
            kernel = self.kernel(len(found))
            reachable_pairs = np.repeat(found[-1], self.action_count)
            taken = np.repeat(reachable_pairs, np.diff(kernel.indptr))  # Per entry of the kernel.
            if self.smoothed:
                taken &= kernel.data >= _MIN_REACH_CHANCE
            found.append(np.bincount(kernel.indices[taken], minlength=self.size) > 0)
        return found[layer - 1]

    def leading_to(self, cells: Array, layer: int) -> Array:
        """The cells reachable at `layer` from which some action can lead to one of `cells`."""
        kernel = self.kernel(layer)
        if id(kernel) not in self._backward:
            self._backward[id(kernel)] = kernel.T.tocsr()
        leading = np.zeros(self.size, dtype=bool)
        leading[self._backward[id(kernel)][cells].indices // self.action_count] = True
        return np.flatnonzero(leading & (self.reachable(layer) | self.smoothed))

    def found(self, last: int) -> Iterator[Array]:
        """The cells that each of the layers 1 ... `last` is the first to reach."""
        seen = np.zeros(self.size, dtype=bool)
        for layer in range(1, last + 1):
            yield np.flatnonzero(self.reachable(layer) & ~seen)
            seen |= self.reachable(layer)

    @cached_property
    def start(self) -> Array:
        return np.asarray(self.starts / self.starts.sum())

    def _era(self, layer: int) -> tuple[Any, Array]:
        """The kernel and the tries of the layer's era, each built once."""
        from scipy.sparse import csr_array

        past_time_limit = 0 < self.limit < layer
        era = -1 if past_time_limit else int(eras(layer, self.change))
        if era not in self._eras:
            rows = self.size * self.action_count
            own = slice(*np.searchsorted(self.pairs, [era * rows, (era + 1) * rows]))
            pairs, counts = self.pairs[own] - era * rows, self.counts[own]
            tries = np.bincount(pairs, counts, rows).astype(float)
            absorbing = np.flatnonzero(np.repeat(self.ended | past_time_limit, self.action_count))
            chances = np.r_[counts / tries[pairs], np.ones(len(absorbing))].astype(np.float32)
            sources = np.r_[pairs, absorbing]
            nexts = np.r_[self.nexts[own], absorbing // self.action_count]
            tries[absorbing] = np.inf
            kernel = csr_array((chances, (sources, nexts)), shape=(rows, self.size))
            self._eras[era] = kernel, tries.reshape(self.size, -1)
        return self._eras[era]
