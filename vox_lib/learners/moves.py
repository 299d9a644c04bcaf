"""Every step as (cell, action, next cell), and whether the layers agree on where steps lead."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from vox_lib.arrays import Array, first_seen, renumber
from vox_lib.experience import Ending, Experience
from vox_lib.features.partitions import marked
from vox_lib.learners.dependence import depends


@dataclass(frozen=True, eq=False)
class Moves:
    names: Array  # (K,) Cells, in order of first appearance.
    ended: Array  # (K,)
    examples: Array  # (K,) Each cell's first observation.
    firsts: Array  # (K,) The steps that had been played when each was found.
    starts: Array  # (E,)
    before: Array  # (N,)
    actions: Array
    after: Array
    layers: Array
    action_count: int
    limit: int  # The step at which the environment ends every episode, or 0.

    @classmethod
    def of(cls, experience: Experience, names: Array, action_count: int) -> Self:
        """`names` has the cell of each distinct observation."""
        ends, limit = _ends_by_state(experience, renumber(names), action_count)
        arrivals = np.arange(len(experience)) + experience.episodes + 1
        over = np.zeros(len(experience.visits), dtype=bool)
        over[arrivals] = ends
        visited = marked(names[experience.visits], over)
        first, cells = first_seen(visited)
        return cls(
            visited[first],
            over[first],
            experience.visits[first],
            np.searchsorted(arrivals, first, side="right"),
            cells[experience.first_steps + np.arange(len(experience.lengths))],
            cells[arrivals - 1],
            experience.actions,
            cells[arrivals],
            experience.layers,
            action_count,
            limit,
        )

    @cached_property
    def pairs(self) -> Array:
        return np.asarray(self.before * self.action_count + self.actions)

    @cached_property
    def outcomes(self) -> Array:
        """(N,) The same number for the same (cell, action, next cell)."""
        return renumber(self.pairs * len(self.names) + self.after)

    def first_change(self) -> int:
        """0 if the layers agree. If not, the first that shows anything unlike an earlier one."""
        pairs, outcomes, layers = self.pairs, self.after, self.layers
        if not depends(outcomes, layers, given=pairs):
            return 0
        order = np.lexsort((layers, pairs))
        first = order[np.searchsorted(pairs[order], pairs)]
        unlike = outcomes != outcomes[first]
        return int(np.maximum(layers[unlike], layers[first][unlike] + 1).min())


def _ends_by_state(experience: Experience, cells: Array, action_count: int) -> tuple[Array, int]:
    """Which steps ended their episode for where they led, and the time limit that ended others.

    If no episode has outlived step T, an ending at T may be the clock's doing. It is taken from
    the same step at other layers; failing that, it is the clock's if it is a truncation or if the
    state also occurs earlier.
    """
    ends, layers = experience.ends, experience.layers
    last = layers == layers.max(initial=0)
    if not last.any() or not ends[last].all():
        return ends, 0
    before, after = cells[experience.before], cells[experience.after]
    steps = renumber((before * action_count + experience.actions) * len(cells) + after)
    went_on, stopped = (np.isin(steps[last], steps[~last & (ends == flag)]) for flag in (0, 1))
    truncated = experience.endings[experience.episodes[last]] == Ending.TRUNCATED
    by_state = ends.copy()
    by_state[last] = ~went_on & (stopped | ~(truncated | np.isin(before[last], before[~last])))
    timed_out = (went_on & ~stopped) | truncated
    return by_state, int(layers.max()) * bool(timed_out.any())
