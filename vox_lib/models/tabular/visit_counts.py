"""Visit counts over all episodes: each pair's tries, its quota, and paths to those below quota."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from vox_lib.cells.cell_steps import FAILURES, CellSteps
from vox_lib.cells.partitions import Partition
from vox_lib.data.arrays import Array, places_in
from vox_lib.models.tabular.frontier import TransitionGraph, node_names
from vox_lib.models.tabular.shared_cells import Boxes
from vox_lib.models.tries import CONFIRMED, impurity

# A pair's quota grows with the square root of its impurity: the chance that two tries end in
# different cells. A pair with three even outcomes gets about 50 tries, which puts each chance
# within 0.07.
_TRIES_PER_ROOT_IMPURITY = 60
# Each pair's impurity is shrunk towards the mean of all pairs, with this weight in tries. Without
# it, two tries that agreed by luck would pass for a deterministic pair.
_PRIOR_TRIES = 2
# An ending shows nothing of what chance it holds, and many tasks pay only there. So where other
# steps show chance, an ending counts as this impure at least, which gives it about 20 tries.
_ENDING_IMPURITY = 0.1


@dataclass(frozen=True, eq=False)
class VisitCounts:
    """The steps between nodes: cells of running episodes, at each layer apart if `timed`."""

    cell_steps: CellSteps
    partition: Partition
    timed: bool
    layer: int  # The one that is being collected.

    def find(self, names: Array, layers: Array | int) -> Array:
        """The node of each cell's name, or M where there is none."""
        return places_in(self.names, node_names(names, layers, self.timed))

    @cached_property
    def names(self) -> Array:
        """(M,) The nodes' names, sorted."""
        cell_steps = self.cell_steps
        running = ~cell_steps.ended[cell_steps.after]
        arrivals = node_names(cell_steps.names[cell_steps.after], cell_steps.layers + 1, self.timed)
        starts = node_names(cell_steps.names[cell_steps.starts], 1, self.timed)
        return np.unique(np.r_[starts, arrivals[running]])

    @cached_property
    def before(self) -> Array:
        return self._nodes(self.cell_steps.before, self.cell_steps.layers)

    @cached_property
    def after(self) -> Array:
        return self._nodes(self.cell_steps.after, self.cell_steps.layers + 1)

    @cached_property
    def own(self) -> Array:
        """The nodes that were seen at the layer."""
        seen = self.after[self.cell_steps.layers == self.layer - 1]
        seen = np.unique(np.r_[seen, self.before[self.cell_steps.layers == self.layer]])
        return np.asarray(seen[seen < len(self.names)])

    @cached_property
    def tries(self) -> Array:
        return self._count(slice(None))

    @cached_property
    def here(self) -> Array:
        """(M, A) The tries at the layer that is being collected."""
        return self._count(self.cell_steps.layers == self.layer)

    @cached_property
    def needed(self) -> Array:
        """(M + 1, A) The tries that each pair should have; the last row is for new nodes."""
        needed = self._quotas_by_impurity()
        if masks := self.cell_steps.masks:
            needed[masks.never(self._nodes(masks.cells, masks.layers))] = 0
            needed[-1] = needed[-1].max(initial=CONFIRMED)
        return needed

    def _quotas_by_impurity(self) -> Array:
        shape = len(self.names) + 1, self.cell_steps.action_count
        if isinstance(self.partition, Boxes):  # A box blurs its outcomes, so they prove no chance.
            return np.full(shape, CONFIRMED)
        tries, observed = impurity(self._pairs, self.cell_steps.after, shape[0] * shape[1])
        prior = observed[tries > 1].mean() if tries.max(initial=0) > 1 else 0.0
        weight = np.maximum(tries - 1, 0)
        estimate = (weight * observed + _PRIOR_TRIES * prior) / (weight + _PRIOR_TRIES)
        if prior:
            ending_pairs = self._pairs[self.cell_steps.ended[self.cell_steps.after]]
            estimate[ending_pairs] = np.maximum(estimate[ending_pairs], _ENDING_IMPURITY)
        extra_tries = (_TRIES_PER_ROOT_IMPURITY * np.sqrt(estimate)).astype(int)
        return np.asarray(CONFIRMED + extra_tries).reshape(shape)

    def graph(self, level: int, deepest: int) -> TransitionGraph:
        """For steering to the pairs that lack any of their first `level` tries."""
        from scipy.sparse.csgraph import dijkstra

        quotas, size = np.minimum(self.needed, level), len(self.names)
        lacking = (self.tries + self._failures < quotas[:-1]).any(axis=1) & (
            self._depths <= deepest
        )
        distances, goals = np.full(size, np.inf), np.zeros(size, dtype=int)
        if lacking.any():
            distances, _, goals = dijkstra(
                self._edge_costs.T,
                indices=np.flatnonzero(lacking),
                min_only=True,
                return_predecessors=True,
            )
        sources, *steps = self._edges
        return TransitionGraph(
            self.partition,
            self.timed,
            self.names,
            self.tries + self._failures,
            quotas[:-1],
            self.here + self._failures,
            self._depths,
            distances,
            np.maximum(goals, 0),
            np.searchsorted(sources, np.arange(size + 1)),
            np.column_stack(steps),
            int(quotas[-1, 0]),
            deepest,
        )

    @cached_property
    def _failures(self) -> Array:
        """(M, A) Steps that raised count as part of a try, or they would be sought for ever."""
        masks, counts = self.cell_steps.masks, np.zeros_like(self.tries)
        if masks and masks.failures is not None:
            counts[self._nodes(masks.cells, masks.layers)] = masks.failures[masks.cells]
        return np.asarray(counts * CONFIRMED // FAILURES)

    @cached_property
    def untested(self) -> Array:
        """(M,) Each node's allowed actions that have not been tried at the layer."""
        return np.asarray(
            np.sum((self.here + self._failures == 0) & (self.needed[:-1] > 0), axis=1)
        )

    def _nodes(self, cells: Array, layers: Array) -> Array:
        if self.timed:
            return self.find(self.cell_steps.names[cells], layers)
        return np.asarray(self.find(self.cell_steps.names, 0)[cells])

    @cached_property
    def _pairs(self) -> Array:
        return np.asarray(self.before * self.cell_steps.action_count + self.cell_steps.actions)

    def _count(self, steps: Array | slice) -> Array:
        size, count = len(self.names), self.cell_steps.action_count
        return np.bincount(self._pairs[steps], minlength=size * count).reshape(size, count)

    @cached_property
    def _edges(self) -> tuple[Array, Array, Array, Array]:
        """Each distinct step's node, action and next node, in that order, with its count."""
        size = len(self.names)
        steps, counts = np.unique(
            (self._pairs * size + self.after)[self.after < size], return_counts=True
        )
        pairs, afters = np.divmod(steps, max(size, 1))
        return *np.divmod(pairs, self.cell_steps.action_count), afters, counts

    @cached_property
    def _edge_costs(self) -> Any:
        """The cost of an edge is the tries that its best action takes to cross it."""
        from scipy.sparse import csr_array

        (sources, actions, afters, counts), size = self._edges, len(self.names)
        costs = self.tries[sources, actions] / counts
        order = np.argsort(costs, kind="stable")
        edges = (sources * size + afters)[order]
        best = order[np.unique(edges, return_index=True)[1]]  # The cheapest action of each edge.
        return csr_array((costs[best], (sources[best], afters[best])), shape=(size, size))

    @cached_property
    def _depths(self) -> Array:
        from scipy.sparse.csgraph import dijkstra

        if not len(self.names):
            return np.zeros(0)
        starts = np.unique(self.find(self.cell_steps.names[self.cell_steps.starts], 1))
        return np.asarray(
            dijkstra(self._edge_costs, indices=starts, min_only=True, unweighted=True)
        )
