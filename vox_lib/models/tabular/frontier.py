"""Steering episodes to what is untried, once their roll-in is over.

The frontier policy starts from a graph of all earlier episodes. It keeps that up to date in its
memory, within one chunk, so that what it does depends on the chunk alone.
"""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf

import numpy as np

from vox_lib.cells.partitions import Partition
from vox_lib.data.arrays import Array, Observations, Rng, uniform_actions
from vox_lib.policies.protocol import STOP, Memory

# Bounds the time of one search. Farther goals are found by the graph's distances, which may be
# stale.
_MAX_SEARCH_NODES = 300
_LAYER_HASH = 0xD1B54A32D192ED03  # Mixes the layer into a node's name. Any odd number will do.


def node_names(names: Array, layers: Array | int, timed: bool) -> Array:
    """A node is a cell, or if `timed` a cell at one layer."""
    stamps = np.atleast_1d(layers).astype(np.uint64) * np.uint64(_LAYER_HASH * timed)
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
    """A node of the graph, whose counts are updated as the chunk plays."""

    tries: list[int]
    quotas: list[int]
    here: list[int]
    depth: float
    successors: dict[tuple[int, int], int]  # (action, next node's name) -> count
    distance: float = inf
    goal: int = 0
    missing_tries: int = 0  # Over all actions, to meet their quotas.
    claimed: bool = False  # An episode is on its way here.


@dataclass(slots=True)
class _EpisodePlan:
    """Where one episode is heading."""

    last: tuple[_Node, int] | None = None  # Its previous node and action.
    path: dict[int, int] = field(default_factory=dict)  # A node's name -> the action to take there.
    goal: _Node | None = None
    follows_graph: bool = False  # The search found no goal, so it follows the graph's distances.


def _apply_mask(node: _Node, mask: list[bool]) -> list[int]:
    """Return the allowed actions, and drop the node's quotas for the forbidden ones."""
    for action, is_allowed in enumerate(mask):
        if not is_allowed and (missing := node.quotas[action] - node.tries[action]) > 0:
            node.quotas[action] = 0
            node.missing_tries = max(node.missing_tries - missing, 0)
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
        self._plans: list[_EpisodePlan] = []

    def begin(self, count: int) -> None:
        for plan in self._plans:
            self._release(plan)
        self._plans = [_EpisodePlan() for _ in range(count)]

    def choose(self, observations: Observations, layer: int, steps_left: int, rng: Rng) -> Array:
        """An action for each episode, or STOP where nothing is to be found in the steps left."""
        graph, running = self._graph, np.flatnonzero(~observations.ended)
        names = node_names(graph.partition.names(observations.values[running]), layer, graph.timed)
        draws = rng.random((len(running), graph.tries.shape[1])).tolist()
        actions = np.full(len(observations), STOP)
        masks = None if observations.allowed is None else observations.allowed.tolist()
        for index, name, tie_breaks in zip(running.tolist(), names.tolist(), draws, strict=True):
            plan = self._plans[index]
            node = self._arrive(plan, name, layer)
            choices = range(len(tie_breaks)) if masks is None else _apply_mask(node, masks[index])
            if node.missing_tries or layer == self._first:
                self._release(plan)
                action = self._least_tried(node, choices, tie_breaks, layer)
            else:
                action = self._toward_goal(plan, name, node, steps_left)
                action = action if action in choices else STOP
            if action != STOP:
                if node.missing_tries > 0 and node.tries[action] < node.quotas[action]:
                    node.missing_tries -= 1
                node.tries[action] += 1
            plan.last = None if action == STOP else (node, action)
            actions[index] = action
        return actions

    def _least_tried(
        self, node: _Node, choices: Sequence[int], tie_breaks: list[float], layer: int
    ) -> int:
        here = node.here if layer == self._first else [0] * len(tie_breaks)

        def priority(action: int) -> tuple[int, int, int, float]:
            """Actions under their quota come first; then those least tried at this layer."""
            if node.tries[action] < node.quotas[action]:
                return 0, node.tries[action], here[action], tie_breaks[action]
            return 1, here[action], node.tries[action], tie_breaks[action]

        action = min(choices, key=priority)
        here[action] += 1
        return action

    def _arrive(self, plan: _EpisodePlan, name: int, layer: int) -> _Node:
        """Count the transition that the episode just made, and return the node that it reached."""
        if plan.last is None:
            return self._node(name, layer - 1)
        source, action = plan.last
        source.successors[action, name] = source.successors.get((action, name), 0) + 1
        return self._node(name, source.depth + 1)

    def _toward_goal(self, plan: _EpisodePlan, name: int, node: _Node, steps_left: int) -> int:
        """The next action on the way to a node that lacks tries, or STOP if none is in reach."""
        if name in plan.path and plan.goal and plan.goal.missing_tries:
            return plan.path[name]
        if not (plan.follows_graph and self._has_distant_goal(node, steps_left)):
            self._release(plan)
            self._plan_path(plan, name, steps_left)
            if plan.goal:
                return plan.path[name]
            plan.follows_graph = self._has_distant_goal(node, steps_left)
            if not plan.follows_graph:
                return STOP
        # tries / count is the expected number of tries until the action leads to `after`.
        costs_and_actions = (
            (node.tries[action] / count + self._node(after).distance, action)
            for (action, after), count in node.successors.items()
            if self._node(after) is not node
        )
        return min(costs_and_actions)[1]

    def _has_distant_goal(self, node: _Node, steps_left: int) -> bool:
        return 0 < node.distance < steps_left and self._node(node.goal).missing_tries > 0

    def _plan_path(self, plan: _EpisodePlan, start: int, steps_left: int) -> None:
        """Dijkstra's search for a node that lacks tries and that no other episode is bound for."""
        queue = [(0.0, start, start, STOP)]
        parents: dict[int, tuple[int, int]] = {}
        while queue and len(parents) < _MAX_SEARCH_NODES:
            cost, name, source, action = heapq.heappop(queue)
            if name in parents:
                continue
            parents[name], node = (source, action), self._node(name)
            if node.missing_tries and not node.claimed:
                plan.goal, node.claimed = node, True
                while name != start:
                    name, action = parents[name]
                    plan.path[name] = action
                return
            for (action, after), count in node.successors.items():
                if after in parents:
                    continue
                total = cost + node.tries[action] / count
                if total < steps_left:
                    heapq.heappush(queue, (total, after, name, action))

    def _release(self, plan: _EpisodePlan) -> None:
        if plan.goal:
            plan.goal.claimed = False
        plan.goal, plan.path, plan.follows_graph = None, {}, False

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
            node.missing_tries = sum(
                max(q - n, 0) for q, n in zip(node.quotas, node.tries, strict=True)
            )
        self._nodes[name] = node
        return node
