"""The shortest way to a lead through all the stored steps, as a rule that reads the observation.

So it makes up for bad luck, and serves any seed.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from vox_lib.cells.pca import Projection, principal_components
from vox_lib.data.arrays import Array, digests
from vox_lib.data.experience import Experience
from vox_lib.rollouts.replayer import Chooser

_AXES = 6  # Of the observations. A search for neighbours is slow along more.
_NEIGHBOURS = 8  # That an observation may stand in for.
_MOST_NUMBERS = 4_000_000  # Of the observations that give those axes, or are projected at once.


@dataclass(frozen=True, eq=False)
class Routes:
    experience: Experience

    def toward(self, last_steps: list[tuple[int, Any]], leap: float) -> Chooser | None:
        """It may take one observation for a near one, at `leap` steps for a usual step's length.

        None if no stored episode's start leads there.
        """
        experience, size = self.experience, len(self.experience.keys)
        finals = {self._places[key]: action for key, action in last_steps if key in self._places}
        if not finals:
            return None
        _, steps = np.unique(experience.before * size + experience.after, return_index=True)
        steps = steps[~experience.terminated[steps]]
        # Nodes below `size` act at their observation. The others have arrived there, and may leap.
        nears, lengths = self._nearest if np.isfinite(leap) else (np.arange(size)[:, None], 0)
        costs = np.broadcast_to(np.nan_to_num(leap) * lengths + 1e-9, nears.shape)
        heads = np.r_[size + experience.after[steps], nears.ravel()]
        tails = np.r_[experience.before[steps], size + np.repeat(np.arange(size), nears.shape[1])]
        weights = np.r_[np.ones(len(steps)), costs.ravel()]
        graph = coo_array(
            (weights, (heads.astype(np.int32), tails.astype(np.int32))), (2 * size,) * 2
        )
        left, onward, _ = dijkstra(
            graph, indices=[*finals], min_only=True, return_predecessors=True
        )
        if np.isinf(left[size + experience.visits[experience.first_visits]]).all():
            return None

        def choose(values: Array, allowed: Array | None) -> Any:
            place = self._places.get(int(digests(values[None])[0]))
            if np.isfinite(leap):
                [apart], [near] = self._tree.query(self._point(values[None]), self._ranks)
                place = int(near[np.argmin(leap * apart / self._stride + left[near])])
            if place is None or np.isinf(left[place]):
                return None
            if place in finals:
                return finals[place]
            step = np.searchsorted(pairs, place * size + int(onward[place]) - size)
            return experience.actions[steps[step]]

        pairs = experience.before[steps] * size + experience.after[steps]
        return choose

    @cached_property
    def _places(self) -> dict[int, int]:
        return {key: place for place, key in enumerate(self.experience.keys.tolist())}

    @cached_property
    def _at_once(self) -> int:
        return max(_MOST_NUMBERS // self.experience.values(slice(1)).shape[1], 2)

    @cached_property
    def _point(self) -> Projection:
        every = max(len(self.experience.keys) // self._at_once, 1)
        rows = self.experience.values(slice(None, None, every)).astype(float)
        spreads = np.where(rows.std(axis=0) > 0, rows.std(axis=0), np.inf)
        axes = principal_components(rows / spreads).leading(_AXES).directions
        return Projection(rows.mean(axis=0), axes / spreads[:, None])

    @cached_property
    def _tree(self) -> Any:
        starts = range(0, len(self.experience.keys), self._at_once)
        pieces = (self.experience.values(slice(i, i + self._at_once)) for i in starts)
        return KDTree(np.concatenate([self._point(piece) for piece in pieces]))

    @cached_property
    def _stride(self) -> float:
        points, experience = self._tree.data, self.experience
        moves = np.linalg.norm(points[experience.after] - points[experience.before], axis=1)
        return float(np.median(moves[moves > 0])) if moves.any() else 1.0

    @cached_property
    def _ranks(self) -> list[int]:
        return [*range(1, min(_NEIGHBOURS, self._tree.n) + 1)]

    @cached_property
    def _nearest(self) -> tuple[Array, Array]:
        apart, near = self._tree.query(self._tree.data, self._ranks)
        return near, apart / self._stride
