"""Every step as (cell, action, next cell), and whether the layers agree on where steps lead."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from vox_lib.cells.partitions import Centres, Exact, marked, names_in
from vox_lib.data.arrays import Array, any_by, first_seen, places_in, renumber
from vox_lib.data.experience import Ending, Experience
from vox_lib.stats.independence import depends

# With no success between. If one step in ten raises by chance, one pair in 10,000 does so as often.
FAILURES = 4


@dataclass(frozen=True, eq=False)
class CellSteps:
    """N steps of E episodes, among K cells."""

    names: Array  # (K,) Cells, in order of first appearance.
    ended: Array  # (K,)
    examples: Array  # (K,) Each cell's first observation.
    firsts: Array  # (K,) The steps that had been played when each was found.
    starts: Array  # (E,) Each episode's first cell.
    before: Array  # (N,) Each step's cell. The next three have one entry per step too.
    actions: Array
    after: Array
    layers: Array
    action_count: int
    limit: int  # The step at which the environment ends every episode, or 0.
    masks: "Masks | None" = None

    @classmethod
    def of(cls, experience: Experience, names: Array, action_count: int) -> Self:
        """`names` has the cell of each distinct observation."""
        ends, limit = _ends_by_state(experience, renumber(names), action_count)
        arrivals = experience.departures + 1
        over = np.zeros(len(experience.visits), dtype=bool)
        over[arrivals] = ends
        visited = marked(names[experience.visits], over)
        first, cells = first_seen(visited)
        return cls(
            visited[first],
            over[first],
            experience.visits[first],
            np.searchsorted(arrivals, first, side="right"),
            cells[experience.first_visits],
            cells[arrivals - 1],
            experience.actions,
            cells[arrivals],
            experience.layers,
            action_count,
            limit,
            Masks.of(experience, cells, action_count),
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
        changes = [_first_change(self.pairs, self.after, self.layers)]
        if masks := self.masks:
            changes.append(_first_change(masks.cells, masks.kinds, masks.layers))
        return min(filter(None, changes), default=0)


@dataclass(frozen=True, eq=False)
class Masks:
    """The action mask at each visit of a running episode.

    An action that has only ever raised counts as masked. Else it would stay untried for ever.
    """

    cells: Array
    layers: Array
    allowed: Array
    failures: Array | None  # (K, A) How often each pair has raised, if any has.

    @classmethod
    def of(cls, experience: Experience, cells: Array, action_count: int) -> Self | None:
        """`cells` has the cell of every visit."""
        if experience.allowed is None and not len(experience.failures):
            return None
        running = np.ones(len(cells), dtype=bool)
        running[experience.departures + 1] = ~experience.ends
        own, failures = cells[running], None
        allowed = np.ones((len(own), action_count), dtype=bool)
        if experience.allowed is not None:
            allowed = experience.allowed[running]
        if len(experience.failures):
            failures = np.zeros((cells.max(initial=0) + 1, action_count), dtype=int)
            np.add.at(failures, _failed_pairs(experience, own, running), 1)
            is_open = failures < FAILURES
            is_open[cells[experience.departures], experience.actions] = True
            allowed = allowed & is_open[own]
        return cls(own, experience.visit_layers[running], allowed, failures)

    @property
    def kinds(self) -> Array:
        """The same number for the same mask."""
        packed = np.packbits(self.allowed, axis=1)
        return renumber(packed.view(f"V{packed.shape[1]}")[:, 0])

    def never(self, groups: Array) -> tuple[Array, Array]:
        """(group, action) for each action that no visit of its group was allowed."""
        present, labels = np.unique(groups, return_inverse=True)
        rows, actions = np.nonzero(~any_by(labels, self.allowed, len(present)))
        return present[rows], actions


def _failed_pairs(experience: Experience, cells: Array, running: Array) -> tuple[Array, Array]:
    """`cells` has that of each `running` visit. An observation that none has is left out."""
    keys, actions = experience.failures.T
    seen, firsts = np.unique(experience.keys[experience.visits[running]], return_index=True)
    is_known = (places := places_in(seen, keys)) < len(seen)
    return cells[firsts[places[is_known]]], actions[is_known].astype(int)


def cell_steps_in(
    experience: Experience, partition: Exact | Centres, action_count: int
) -> CellSteps:
    return CellSteps.of(experience, names_in(partition, experience), action_count)


def eras(layers: Array | int, change: int) -> Array:
    """The era of each layer. Layers of one era pool their steps.

    Layers before `change` are era 0, and each later one is its own. If `change` is 0, all are 0.
    """
    return np.where((change > 0) & (layers >= np.array(change)), layers, 0)


def _first_change(given: Array, outcomes: Array, layers: Array) -> int:
    """The first layer with an outcome unlike the earliest one for the same `given`.

    It is 0 unless outcomes depend on the layer by more than chance explains.
    """
    if not depends(outcomes, layers, given):
        return 0
    order = np.lexsort((layers, given))
    first = order[np.searchsorted(given[order], given)]
    unlike = outcomes != outcomes[first]
    return int(np.maximum(layers[unlike], layers[first][unlike] + 1).min())


def _ends_by_state(experience: Experience, cells: Array, action_count: int) -> tuple[Array, int]:
    """Which steps ended their episode for where they led, and the time limit that ended others.

    If no episode has outlived step T, an ending at T may be due to a time limit. Where an earlier
    layer took the same transition, what happened there decides. Otherwise it is the time limit's
    if it is a truncation, or if the state also occurs earlier.
    """
    ends, layers = experience.ends, experience.layers
    last = layers == layers.max(initial=0)
    if not last.any() or not ends[last].all():
        return ends, 0
    before, after = cells[experience.before], cells[experience.after]
    steps = renumber((before * action_count + experience.actions) * len(cells) + after)
    went_on = np.isin(steps[last], steps[~last & (ends == 0)])
    stopped = np.isin(steps[last], steps[~last & (ends == 1)])
    truncated = experience.endings[experience.episodes[last]] == Ending.TRUNCATED
    seen_elsewhere = np.isin(before[last], before[~last])
    looks_like_time_limit = truncated | seen_elsewhere
    ended_by_state = ends.copy()
    ended_by_state[last] = ~went_on & (stopped | ~looks_like_time_limit)
    timed_out = (went_on & ~stopped) | truncated
    time_limit = int(layers.max()) if timed_out.any() else 0
    return ended_by_state, time_limit
