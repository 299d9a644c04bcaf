"""Steering episodes to what is untried, once their roll-in is over.

The frontier policy starts from a graph of all earlier episodes. It keeps that up to date in its
memory, within one chunk, so that what it does depends on the chunk alone.
"""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf

import numpy as np

from vox_lib.abstraction.partitions import Partition
from vox_lib.arrays import Array, Observations, Rng, uniform_actions
from vox_lib.policies.protocol import STOP, Memory

_SEARCHED = 300  # Nodes. Farther goals are found by the graph's distances, which may be stale.
_PER_LAYER = 0xD1B54A32D192ED03  # Any odd number will do.


def node_names(names: Array, layers: Array | int, timed: bool) -> Array:
    """A node is a cell, or if `timed` a cell at one layer."""
    stamps = np.atleast_1d(layers).astype(np.uint64) * np.uint64(_PER_LAYER * timed)
    return np.asarray(names + stamps)


@dataclass(frozen=True, eq=False)
class TransitionGraph:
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
    quota: int  # For the pairs of a node that is not on the graph.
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
class _Route:
    last: tuple[_Node, int] | None = None
    path: dict[int, int] = field(default_factory=dict)
    goal: _Node | None = None
    far: bool = False  # It follows the graph's distances.


def _open(node: _Node, mask: list[bool]) -> list[int]:
    """The allowed actions. The node's others lack no tries."""
    for action, is_allowed in enumerate(mask):
        if not is_allowed and (missing := node.quotas[action] - node.tries[action]) > 0:
            node.quotas[action], node.lack = 0, max(node.lack - missing, 0)
    return [action for action, is_allowed in enumerate(mask) if is_allowed]


@dataclass(frozen=True, eq=False)
class FrontierPolicy:
    """Takes the least tried action where a node lacks tries, and elsewhere seeks one that does."""

    graph: TransitionGraph
    first: int  # The layer that is being collected.
    last: int  # The last layer at which an episode may act.
    balanced: bool  # If not, the action at `first` is uniform, as in the paper.

    def reset(self, count: int, memory: Memory = None) -> Memory:
        search = memory or _Search(self.graph, self.first)
        search.begin(count)
        return search

    def act(
        self, observations: Observations, layers: Array, memory: Memory, rng: Rng
    ) -> tuple[Array, Memory]:
        layer = int(layers[0])  # The episodes are in lockstep.
        if layer == self.first and not self.balanced:
            return uniform_actions(observations, self.graph.tries.shape[1], rng), memory
        return memory.choose(observations, layer, self.last - layer + 1, rng), memory


class _Search:
    """The policy's memory: the nodes that a chunk has met, and where each episode is bound."""

    def __init__(self, graph: TransitionGraph, first: int) -> None:
        self._graph, self._first = graph, first
        self._nodes: dict[int, _Node] = {}
        self._routes: list[_Route] = []

    def begin(self, count: int) -> None:
        for route in self._routes:
            self._release(route)
        self._routes = [_Route() for _ in range(count)]

    def choose(self, observations: Observations, layer: int, left: int, rng: Rng) -> Array:
        """An action for each episode, or STOP where nothing is to be found in `left` steps."""
        graph, running = self._graph, np.flatnonzero(~observations.ended)
        names = node_names(graph.partition.names(observations.values[running]), layer, graph.timed)
        draws = rng.random((len(running), graph.tries.shape[1])).tolist()
        actions = np.full(len(observations), STOP)
        masks = None if observations.allowed is None else observations.allowed.tolist()
        for index, name, ties in zip(running.tolist(), names.tolist(), draws, strict=True):
            route = self._routes[index]
            node = self._arrive(route, name, layer)
            choices = range(len(ties)) if masks is None else _open(node, masks[index])
            if node.lack or layer == self._first:
                self._release(route)
                action = self._least_tried(node, choices, ties, layer)
            else:
                action = self._onward(route, name, node, left)
                action = action if action in choices else STOP
            if action != STOP:
                node.lack -= node.lack > 0 and node.tries[action] < node.quotas[action]
                node.tries[action] += 1
            route.last = None if action == STOP else (node, action)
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

    def _arrive(self, route: _Route, name: int, layer: int) -> _Node:
        if route.last is None:
            return self._node(name, layer - 1)
        source, action = route.last
        source.onward[action, name] = source.onward.get((action, name), 0) + 1
        return self._node(name, source.depth + 1)

    def _onward(self, route: _Route, name: int, node: _Node, left: int) -> int:
        if name in route.path and route.goal and route.goal.lack:
            return route.path[name]
        if not (route.far and self._leads_far(node, left)):
            self._release(route)
            self._search(route, name, left)
            if route.goal:
                return route.path[name]
            route.far = self._leads_far(node, left)
            if not route.far:
                return STOP
        return min(
            (node.tries[action] / count + self._node(after).distance, action)
            for (action, after), count in node.onward.items()
            if self._node(after) is not node
        )[1]

    def _leads_far(self, node: _Node, left: int) -> bool:
        return 0 < node.distance < left and self._node(node.goal).lack > 0

    def _search(self, route: _Route, start: int, left: int) -> None:
        """Dijkstra's search for a node that lacks tries and that no other episode is bound for."""
        queue = [(0.0, start, start, STOP)]
        came: dict[int, tuple[int, int]] = {}
        while queue and len(came) < _SEARCHED:
            cost, name, source, action = heapq.heappop(queue)
            if name in came:
                continue
            came[name], node = (source, action), self._node(name)
            if node.lack and not node.claimed:
                route.goal, node.claimed = node, True
                while name != start:
                    name, action = came[name]
                    route.path[name] = action
                return
            for (action, after), count in node.onward.items():
                if after not in came and (total := cost + node.tries[action] / count) < left:
                    heapq.heappush(queue, (total, after, name, action))

    def _release(self, route: _Route) -> None:
        if route.goal:
            route.goal.claimed = False
        route.goal, route.path, route.far = None, {}, False

    def _node(self, name: int, depth: float = inf) -> _Node:
        if node := self._nodes.get(name):
            return node
        graph, count = self._graph, self._graph.tries.shape[1]
        place = int(graph.names.searchsorted(np.uint64(name)))
        if place < len(graph.names) and int(graph.names[place]) == name:
            steps = graph.steps[graph.edges[place] : graph.edges[place + 1]]
            afters = zip(steps[:, 0].tolist(), graph.names[steps[:, 1]].tolist(), strict=True)
            node = _Node(
                graph.tries[place].tolist(),
                graph.quotas[place].tolist(),
                graph.here[place].tolist(),
                float(graph.depths[place]),
                dict(zip(afters, steps[:, 2].tolist(), strict=True)),
                float(graph.distances[place]),
                int(graph.names[graph.goals[place]]),
            )
        else:
            node = _Node([0] * count, [graph.quota] * count, [0] * count, depth, {})
        if node.depth <= graph.deepest:
            node.lack = sum(max(q - n, 0) for q, n in zip(node.quotas, node.tries, strict=True))
        self._nodes[name] = node
        return node
