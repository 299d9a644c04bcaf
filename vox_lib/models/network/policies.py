"""A network as a policy."""

import sys
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

import numpy as np
from torch import Tensor

from vox_lib.data.arrays import Array, Observations, Rng, digests
from vox_lib.envs.description import Spaces
from vox_lib.errors import VoxError
from vox_lib.models.network import graph
from vox_lib.models.network.action_codes import RowCodes
from vox_lib.models.network.checkpoint import Checkpoint
from vox_lib.models.network.reading import features_at_options, frozen, logits_of, proposals_of
from vox_lib.models.network.views import Views, blank_memory, remembered, views_of
from vox_lib.policies.protocol import BatchPolicy, Memory

# Gumbel noise on standardised scores. A greedy policy would loop where views look alike.
NOISE = 0.2


@dataclass(frozen=True, eq=False)
class NetworkPolicies:
    """Each scores the network's options linearly in its `features`, or follows one `head`.

    With a `temperature` it draws from the softmax of the scores. A draw is a fixed function of
    the observation and the layer, so a policy acts alike wherever it is played.
    """

    network: Checkpoint
    weights: Array | None  # (policies, layers, features) One layer's weights serve all.
    layers: tuple[int, int]  # The first and the last that it plays. Elsewhere it is uniform.
    temperature: float = 0.0
    head: int = 0  # If there are no `weights`.

    def __len__(self) -> int:
        return 1 if self.weights is None else len(self.weights)

    def subset(self, places: Array, length: int | None = None) -> "NetworkPolicies":
        return self if self.weights is None else replace(self, weights=self.weights[places])

    def assign(self, members: Array) -> BatchPolicy:
        return Playing(self, members)

    def at_any_layer(self, horizon: int) -> "NetworkPolicies | None":
        is_timed = self.network.shape.timed_horizon or self.weights is not None
        return None if is_timed else for_ever(self, horizon)

    def to_onnx(self, spaces: Spaces, horizon: int) -> bytes:
        graph.check_exportable(self.network, self.layers, horizon)
        if self.weights is not None:
            raise VoxError(
                "PSDP's policies cannot be exported, nor format 3's covers. Plan by fqi."
            )
        reader = graph.Reader(net := frozen(self.network))

        def decide(rows: Tensor, layers: Tensor, allowed: Tensor | None) -> Tensor:
            return net.by_head(net.states(reader(rows, layers, allowed)), allowed)[:, self.head]

        return graph.as_onnx([reader], decide, spaces, self.temperature)

    def choose(self, views: Views, members: Array) -> tuple[Array, Array]:
        """The actions, and which were decided. Scores that are all equal stand for uniform play."""
        codes = self.network.codes
        if isinstance(codes, RowCodes) and self.weights is None:
            return codes.rows(proposals_of(self.network, views)[:, self.head]), views.layers > 0
        scores = self._scores(views, members)
        if self.temperature:
            scores = scores + self.temperature * gumbel(views, scores.shape[1])
        decided = np.ptp(scores, axis=1) > 0
        if not isinstance(codes, RowCodes):
            return best_allowed(scores, views.allowed), decided
        best = proposals_of(self.network, views)[np.arange(len(views)), scores.argmax(axis=1)]
        return codes.rows(best), decided

    def _scores(self, views: Views, members: Array) -> Array:
        if self.weights is None:
            return logits_of(self.network, views, self.head + 1)[:, self.head]
        weights = self.weights[members, np.minimum(views.layers, self.weights.shape[1]) - 1]
        features = features_at_options(self.network, views)
        return standardised(np.einsum("nfa,nf->na", features, weights))


class Choosers(Protocol):
    @property
    def network(self) -> Checkpoint: ...

    @property
    def layers(self) -> tuple[int, int]: ...

    def choose(self, views: Views, members: Array) -> tuple[Array, Array]: ...


Some = TypeVar("Some", bound=Choosers)


def for_ever(policies: Some, horizon: int) -> Some | None:
    """The same past the horizon, if they play every layer up to it and have no history."""
    if policies.layers != (1, horizon) or policies.network.shape.history:
        return None
    return replace(policies, layers=(1, sys.maxsize))  # type: ignore[type-var]


@dataclass(frozen=True, eq=False)
class Playing:
    policies: Choosers
    members: Array

    def reset(self, count: int, memory: Memory = None) -> Memory:
        network = self.policies.network
        return blank_memory(count, network.shape.history, network.shape.size, network.actions)

    def act(
        self, observations: Observations, layers: Array, memory: Memory, rng: Rng
    ) -> tuple[Array, Memory]:
        policies, (first, last) = self.policies, self.policies.layers
        views = views_of(observations, layers, memory)
        actions = policies.network.actions.uniform(observations, rng)
        rows = np.flatnonzero((first <= layers) & (layers <= last) & ~observations.ended)
        if len(rows):
            members = np.broadcast_to(self.members, len(layers))[rows]
            chosen, decided = policies.choose(views[rows], members)
            actions[rows[decided]] = chosen[decided]
        return actions, remembered(views, actions)


def standardised(scores: Array) -> Array:
    """Across actions. Values differ by orders of magnitude between states, and noise must not."""
    spread = scores.std(axis=1, keepdims=True)
    return np.asarray((scores - scores.mean(axis=1, keepdims=True)) / np.maximum(spread, 1e-12))


def best_allowed(scores: Array, allowed: Array | None) -> Array:
    if allowed is not None:
        scores = np.where(allowed, scores, -np.inf)
    return np.asarray(scores.argmax(axis=1))


def gumbel(views: Views, action_count: int) -> Array:
    """(n, A) By SplitMix64 (Steele, Lea and Flood, 2014), seeded by each observation's digest."""
    counters = (views.layers[:, None] * action_count + np.arange(action_count)).astype(np.uint64)
    bits = digests(views.frames[:, 0])[:, None] + counters * np.uint64(0x9E3779B97F4A7C15)
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(multiplier)
    uniform = ((bits >> np.uint64(12)) + 0.5) / 2.0**52
    return np.asarray(-np.log(-np.log(uniform)))
