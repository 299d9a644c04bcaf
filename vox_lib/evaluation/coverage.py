"""Alpha: how well each layer's cover reaches its states, against the best of any policy."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vox_lib.data.arrays import Array, Observations, Rng
from vox_lib.evaluation.truth import Dynamics, latent_state
from vox_lib.models.interface import StoredCover
from vox_lib.policies.per_layer import Rule, RulePolicies, by_source, rule_at
from vox_lib.policies.protocol import PolicySet
from vox_lib.rollouts.chunks import RolloutConfig
from vox_lib.rollouts.collector import RolloutCollector

# (policies, layers) -> the probability of each state: (policies, layers, S)
Measure = Callable[[PolicySet, list[int]], Array]
_BATCH = 128  # Policies measured together. More is quicker, but the memory grows with them.
# Entries in the cache of encoded observations, which is emptied when full. A layer takes one,
# unless its policies have encoders of their own.
_MOST_KEPT = 1000
_ROUNDING = 1e-12  # So that a state whose best reach is exactly the floor counts.


@dataclass(frozen=True)
class Coverage:
    """Arrays over layers 1 ... H+1, and for reaches over states too.

    Alpha is NaN at a layer where no state counts.
    """

    alpha: Array
    alpha_error: Array
    alpha_uniform: Array
    alpha_states: Array  # The states that count,
    reachable_states: Array  # of those that any policy can reach.
    reach: Array
    best_reach: Array
    uniform_reach: Array


def sampled_reach(
    collector: RolloutCollector, states: int, count: int, policies: PolicySet, layers: list[int]
) -> Array:
    config = RolloutConfig(
        max(layers) - 1, record=tuple(layers), watch=latent_state, keep_observations=False
    )
    owners = np.repeat(np.arange(len(policies)), count)
    played = collector.play(policies, owners, config)
    owners = owners[played.kept]
    shares = 1 / np.bincount(owners)[owners]
    reach = np.zeros((len(policies), len(layers), states))
    for place, layer in enumerate(layers):
        np.add.at(reach[:, place], (owners, played.watched[layer]), shares)
    return reach


@dataclass
class CarriedReach:
    """Where the look of each state can be drawn, a policy's reach follows from the dynamics.

    A policy's actions in a state are those that it takes on `count` of its observations.
    """

    dynamics: Dynamics
    count: int
    rng: Callable[[int], Rng]
    _points: dict[tuple[Any, int], tuple[Array, Any]] = field(default_factory=dict)

    def __call__(self, policies: PolicySet, layers: list[int]) -> Array:
        assert isinstance(policies, RulePolicies)
        members, each = policies.rules(np.arange(len(policies))), self.dynamics.points
        reach = [np.tile(self.dynamics.initial[:, None], len(members))]
        for h, kernel in enumerate(self.dynamics.kernels[: max(layers) - 1], start=1):
            mass = np.repeat(reach[-1] / each, each, axis=0)
            rules = [rule_at(policy, h) for policy in members]
            choices = self._choices(rules, h, policies.action_count)
            reach.append(kernel.T @ (mass[:, None] * choices).reshape(-1, len(members)))
        return np.stack([reach[layer - 1].T for layer in layers], axis=1)

    def _choices(self, rules: list[Rule | None], layer: int, action_count: int) -> Array:
        """(points, A, rules) The chance of each action."""
        allowed, every_action = self.dynamics.allowed, np.c_[:action_count]
        uniform = self.dynamics.uniform_choices(action_count)[:, :, None]
        choices = np.repeat(uniform, len(rules), axis=2)
        for places, group in by_source(rules):
            encoded, spread = self._encoded(group[0], layer)
            if allowed is None:
                taken = group[0].tabulate(group, encoded, None)[:, None] == every_action
                shares = spread @ taken.reshape(len(encoded), -1)
                choices[:, :, places] = shares.reshape(len(uniform), action_count, -1)
                continue
            of_states = encoded[spread.indices]  # Where there are masks, a state has one look.
            taken = group[0].tabulate(group, of_states, allowed)[:, None] == every_action
            taken &= allowed[:, :, None]
            choices[:, :, places] = np.where(taken.any(axis=1, keepdims=True), taken, uniform)
        return choices

    def _encoded(self, rule: Rule, layer: int) -> tuple[Array, Any]:
        """Observations as the rule sees them, and each state's share on each of those."""
        from scipy.sparse import csr_array

        key, dynamics = (rule.encoder, layer), self.dynamics
        if key not in self._points:
            assert dynamics.look
            draws = 1 if dynamics.plain or dynamics.points > 1 else self.count
            states = np.repeat(np.arange(len(dynamics.terminal)), draws * dynamics.points)
            values = dynamics.look(states, layer, self.rng(layer))
            encoded = rule.encode(Observations(values, dynamics.terminal[states]))
            rows = places = np.arange(len(states))
            if encoded.ndim == 1:  # Equal labels get equal actions.
                encoded, places = np.unique(encoded, return_inverse=True)
            spread = csr_array((np.full(len(states), 1 / draws), (rows // draws, places)))
            if len(self._points) >= _MOST_KEPT:
                self._points.clear()
            self._points[key] = encoded, spread
        return self._points[key]


def can_carry(dynamics: Dynamics, policies: PolicySet) -> bool:
    """Whether `CarriedReach` serves: each state's look can be drawn, and no memory is kept."""
    return dynamics.look is not None and isinstance(policies, RulePolicies)


def coverage(
    dynamics: Dynamics,
    covers: Callable[[int], StoredCover],
    measure: Measure,
    count: float,
    floor: float,
) -> Coverage:
    """`covers(h)` gives the cover for layer h. `count` is the episodes per policy.

    A policy serves in up to two covers, and is measured once for both.
    """
    best, uniform = dynamics.best_reach(), dynamics.uniform_reach()
    reach = np.zeros_like(best)
    reach[0] = dynamics.initial
    ahead: dict[tuple[int, ...], Array] = {}
    for layer in range(2, len(best) + 1):
        cover, measured, ahead = covers(layer), ahead, {}
        keys = [tuple(origin) for origin in cover.origins.tolist()]
        layers = list(range(layer, min(layer + cover.serves_next, len(best)) + 1))
        new = np.flatnonzero([key not in measured for key in keys])
        for start in range(0, len(new), _BATCH):
            batch = new[start : start + _BATCH]
            for i, rows in zip(batch, measure(cover.policies.subset(batch), layers), strict=True):
                measured[keys[i]] = rows[0]
                ahead |= {keys[i]: rows[1]} if len(rows) > 1 else {}
        reach[layer - 1] = np.max([measured[key] for key in keys], axis=0)
    counted = (best >= floor - _ROUNDING) & (best > 0)
    alpha, worst = _alpha(reach, best, counted)
    hit, most = (table[np.arange(len(best)), worst] for table in (reach, best))
    binomial_error = np.sqrt(np.maximum(hit * (1 - hit), 0) / count)
    error = binomial_error / np.maximum(most, 1e-300)
    error[0] = 0
    error[np.isnan(alpha)] = np.nan
    sizes = counted.sum(axis=1), np.sum(best > 0, axis=1)
    return Coverage(alpha, error, _alpha(uniform, best, counted)[0], *sizes, reach, best, uniform)


def _alpha(reach: Array, best: Array, counted: Array) -> tuple[Array, Array]:
    """Each layer's worst ratio, and the state that has it."""
    ratios = np.where(counted, reach / np.where(counted, best, 1), np.inf)
    worst = np.where(counted.any(axis=1), np.minimum(ratios.min(axis=1), 1.0), np.nan)
    return worst, ratios.argmin(axis=1)
