"""Steering episodes to what is untried, once their roll-in is over.

A guide starts from a chart of all earlier episodes and keeps it up to date within its own chunk,
so that what it does depends on the chunk alone.
"""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf

import numpy as np

from vox_lib.arrays import Array, Observations, Rng
from vox_lib.features.partitions import Partition

HALT = -1
_SEARCHED = 300  # Nodes. Farther goals are found by the chart's distances, which may be stale.
_PER_LAYER = 0xD1B54A32D192ED03  # Any odd number will do.


def node_names(names: Array, layers: Array | int, timed: bool) -> Array:
    """A node is a cell, or if `timed` a cell at one layer."""
    stamps = np.atleast_1d(layers).astype(np.uint64) * np.uint64(_PER_LAYER * timed)
    return np.asarray(names + stamps)


@dataclass(frozen=True, eq=False)
class Chart:
    """M nodes of running episodes, in the order of their names, and the steps between them."""

    partition: Partition
    timed: bool
    names: Array
    tries: Array  # (M, A)
    quotas: Array  # (M, A) The tries that each pair should have.
    here: Array  # (M, A) Tries at the layer that is being collected.
    depths: Array  # (M,) The fewest steps from a start.
    distances: Array  # (M,) Expected steps to the nearest node that lacks tries,
    goals: Array  # and that node.
    edges: Array  # (M + 1,) Where each node's rows of `steps` begin.
    steps: Array  # Rows of (action, next node, count).
    quota: int  # For the pairs of a node that is not on the chart.
    deepest: int  # Nodes beyond this depth are left to later layers.


@dataclass(slots=True)
class _Node:
    tries: list[int]
    quotas: list[int]
    here: list[int]
    depth: float
    onward: dict[tuple[int, int], int]  # (action, next node's name) -> count
    distance: float = inf
    goal: int = 0
    lack: int = 0
    claimed: bool = False


@dataclass(slots=True)
class _Traveller:
    last: tuple[_Node, int] | None = None
    path: dict[int, int] = field(default_factory=dict)
    goal: _Node | None = None
    far: bool = False  # It follows the chart's distances.


def _open(node: _Node, mask: list[bool]) -> list[int]:
    """The allowed actions. The node's others lack no tries."""
    for action, is_allowed in enumerate(mask):
        if not is_allowed and (missing := node.quotas[action] - node.tries[action]) > 0:
            node.quotas[action], node.lack = 0, max(node.lack - missing, 0)
    return [action for action, is_allowed in enumerate(mask) if is_allowed]


class Guide:
    """Takes the least tried action where a node lacks tries, and elsewhere seeks one that does."""

    def __init__(self, chart: Chart, first: int) -> None:
        self._chart, self._first = chart, first
        self._nodes: dict[int, _Node] = {}
        self._travellers: list[_Traveller] = []

    def begin(self, count: int) -> None:
        for traveller in self._travellers:
            self._release(traveller)
        self._travellers = [_Traveller() for _ in range(count)]

    def choose(self, observations: Observations, layer: int, left: int, rng: Rng) -> Array:
        """An action for each episode, or HALT where nothing is to be found in `left` steps."""
        chart, running = self._chart, np.flatnonzero(~observations.ended)
        names = node_names(chart.partition.names(observations.values[running]), layer, chart.timed)
        draws = rng.random((len(running), chart.tries.shape[1])).tolist()
        actions = np.full(len(observations), HALT)
        masks = None if observations.allowed is None else observations.allowed.tolist()
        for index, name, ties in zip(running.tolist(), names.tolist(), draws, strict=True):
            traveller = self._travellers[index]
            node = self._arrive(traveller, name, layer)
            choices = range(len(ties)) if masks is None else _open(node, masks[index])
            if node.lack or layer == self._first:
                self._release(traveller)
                action = self._least_tried(node, choices, ties, layer)
            else:
                action = self._onward(traveller, name, node, left)
                action = action if action in choices else HALT
            if action != HALT:
                node.lack -= node.lack > 0 and node.tries[action] < node.quotas[action]
                node.tries[action] += 1
            traveller.last = None if action == HALT else (node, action)
            actions[index] = action
        return actions

    def _least_tried(
        self, node: _Node, choices: Sequence[int], ties: list[float], layer: int
    ) -> int:
        here = node.here if layer == self._first else [0] * len(ties)
        action = min(
            choices,
            key=lambda a: (
                (0, node.tries[a], here[a], ties[a])
                if node.tries[a] < node.quotas[a]
                else (1, here[a], node.tries[a], ties[a])
            ),
        )
        here[action] += 1
        return action

    def _arrive(self, traveller: _Traveller, name: int, layer: int) -> _Node:
        if traveller.last is None:
            return self._node(name, layer - 1)
        source, action = traveller.last
        source.onward[action, name] = source.onward.get((action, name), 0) + 1
        return self._node(name, source.depth + 1)

    def _onward(self, traveller: _Traveller, name: int, node: _Node, left: int) -> int:
        if name in traveller.path and traveller.goal and traveller.goal.lack:
            return traveller.path[name]
        if not (traveller.far and self._leads_far(node, left)):
            self._release(traveller)
            self._search(traveller, name, left)
            if traveller.goal:
                return traveller.path[name]
            traveller.far = self._leads_far(node, left)
            if not traveller.far:
                return HALT
        return min(
            (node.tries[action] / count + self._node(after).distance, action)
            for (action, after), count in node.onward.items()
            if self._node(after) is not node
        )[1]

    def _leads_far(self, node: _Node, left: int) -> bool:
        return 0 < node.distance < left and self._node(node.goal).lack > 0

    def _search(self, traveller: _Traveller, start: int, left: int) -> None:
        """Dijkstra's search for a node that lacks tries and that no other episode is bound for."""
        queue = [(0.0, start, start, HALT)]
        came: dict[int, tuple[int, int]] = {}
        while queue and len(came) < _SEARCHED:
            cost, name, source, action = heapq.heappop(queue)
            if name in came:
                continue
            came[name], node = (source, action), self._node(name)
            if node.lack and not node.claimed:
                traveller.goal, node.claimed = node, True
                while name != start:
                    name, action = came[name]
                    traveller.path[name] = action
                return
            for (action, after), count in node.onward.items():
                if after not in came and (total := cost + node.tries[action] / count) < left:
                    heapq.heappush(queue, (total, after, name, action))

    def _release(self, traveller: _Traveller) -> None:
        if traveller.goal:
            traveller.goal.claimed = False
        traveller.goal, traveller.path, traveller.far = None, {}, False

    def _node(self, name: int, depth: float = inf) -> _Node:
        if node := self._nodes.get(name):
            return node
        chart, count = self._chart, self._chart.tries.shape[1]
        place = int(chart.names.searchsorted(np.uint64(name)))
        if place < len(chart.names) and int(chart.names[place]) == name:
            steps = chart.steps[chart.edges[place] : chart.edges[place + 1]]
            afters = zip(steps[:, 0].tolist(), chart.names[steps[:, 1]].tolist(), strict=True)
            node = _Node(
                chart.tries[place].tolist(),
                chart.quotas[place].tolist(),
                chart.here[place].tolist(),
                float(chart.depths[place]),
                dict(zip(afters, steps[:, 2].tolist(), strict=True)),
                float(chart.distances[place]),
                int(chart.names[chart.goals[place]]),
            )
        else:
            node = _Node([0] * count, [chart.quota] * count, [0] * count, depth, {})
        if node.depth <= chart.deepest:
            node.lack = sum(max(q - n, 0) for q, n in zip(node.quotas, node.tries, strict=True))
        self._nodes[name] = node
        return node
