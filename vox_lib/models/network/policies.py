"""The network's policies: those of a cover, and the planned one."""

from dataclasses import dataclass, replace

import numpy as np

from vox_lib.data.arrays import Array, Observations, Rng, uniform_actions
from vox_lib.data.experience import digests
from vox_lib.models.network.net import Checkpoint
from vox_lib.models.network.views import Views, blank_memory, remembered, views_of
from vox_lib.policies.protocol import BatchPolicy, Memory

# Gumbel noise on standardised scores. A greedy policy would loop where views look alike.
NOISE = 0.2


@dataclass(frozen=True, eq=False)
class NetworkPolicies:
    """Each scores an action linearly in the network's `features`, or by its first head's logit.

    With a `temperature` it draws from the softmax of the scores. A draw is a fixed function of
    the observation and the layer, so a policy acts alike wherever it is played.
    """

    network: Checkpoint
    # (policies, layers, features) One layer's weights serve all. None scores by the first head.
    weights: Array | None
    layers: tuple[int, int]  # The first and the last that it plays. Elsewhere it is uniform.
    temperature: float = 0.0

    def __len__(self) -> int:
        return 1 if self.weights is None else len(self.weights)

    def subset(self, places: Array, length: int | None = None) -> "NetworkPolicies":
        return self if self.weights is None else replace(self, weights=self.weights[places])

    def assign(self, members: Array) -> BatchPolicy:
        return _Playing(self, members)

    def scores(self, views: Views, members: Array) -> Array:
        if self.weights is None:
            return self.network.frozen.read(views, heads=1)[:, 0]
        weights = self.weights[members, np.minimum(views.layers, self.weights.shape[1]) - 1]
        return standardised(np.einsum("nfa,nf->na", self.network.frozen.read(views), weights))


@dataclass(frozen=True, eq=False)
class _Playing:
    policies: NetworkPolicies
    members: Array

    def reset(self, count: int, memory: Memory = None) -> Memory:
        shape = self.policies.network.shape
        return blank_memory(count, shape.history, shape.size)

    def act(
        self, observations: Observations, layers: Array, memory: Memory, rng: Rng
    ) -> tuple[Array, Memory]:
        policies, (first, last) = self.policies, self.policies.layers
        action_count, views = len(policies.network.codes), views_of(observations, layers, memory)
        actions = uniform_actions(observations, action_count, rng)
        rows = np.flatnonzero((first <= layers) & (layers <= last) & ~observations.ended)
        if len(rows):
            scores = policies.scores(views[rows], np.broadcast_to(self.members, len(layers))[rows])
            if policies.temperature:
                draws = _gumbel(observations.values[rows], layers[rows], action_count)
                scores = scores + policies.temperature * draws
            # Weights that tell no action from another stand for uniform play.
            decided = np.ptp(scores, axis=1) > 0
            actions[rows[decided]] = best_allowed(scores, observations[rows])[decided]
        return actions, remembered(views, actions)


def standardised(scores: Array) -> Array:
    """Across actions. Values differ by orders of magnitude between states, and noise must not."""
    spread = scores.std(axis=1, keepdims=True)
    return np.asarray((scores - scores.mean(axis=1, keepdims=True)) / np.maximum(spread, 1e-12))


def best_allowed(scores: Array, observations: Observations) -> Array:
    if observations.allowed is not None:
        scores = np.where(observations.allowed, scores, -np.inf)
    return np.asarray(scores.argmax(axis=1))


def _gumbel(values: Array, layers: Array, action_count: int) -> Array:
    """(n, A) By SplitMix64 (Steele, Lea and Flood, 2014), seeded by each observation's digest."""
    counters = (layers[:, None] * action_count + np.arange(action_count)).astype(np.uint64)
    bits = digests(values)[:, None] + counters * np.uint64(0x9E3779B97F4A7C15)
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(multiplier)
    uniform = ((bits >> np.uint64(12)) + 0.5) / 2.0**52
    return np.asarray(-np.log(-np.log(uniform)))
