"""Alpha: how well each layer's cover reaches its states, against the best of any policy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vox_lib.algorithms.stored_layer import compact
from vox_lib.arrays import Array, Observations, Rng
from vox_lib.evaluation.truth import Dynamics, latent_state
from vox_lib.features.maps import mix
from vox_lib.policies import ActionTable, AnyRules, Catalogue, Mixture, pick, rule_at, sharing
from vox_lib.rollouts.chunks import Script
from vox_lib.rollouts.player import Player

# (policies, layers) -> the probability of each state: (policies, layers, S)
Measure = Callable[[list[AnyRules], list[int]], Array]
_BATCH = 128
_MOST_KEPT = 1000  # One for each layer, unless policies have maps of their own.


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
    player: Player, states: int, count: int, policies: list[AnyRules], layers: list[int]
) -> Array:
    script = Script(
        max(layers) - 1, record=tuple(layers), watch=latent_state, keep_observations=False
    )
    owners = np.repeat(np.arange(len(policies)), count)
    watched = player.play(policies, owners, script).watched
    reach = np.zeros((len(policies), len(layers), states))
    for place, layer in enumerate(layers):
        np.add.at(reach[:, place], (owners, watched[layer]), 1 / count)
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

    def __call__(self, policies: list[AnyRules], layers: list[int]) -> Array:
        reach, each = [np.tile(self.dynamics.initial[:, None], len(policies))], self.dynamics.points
        for h, kernel in enumerate(self.dynamics.kernels[: max(layers) - 1], start=1):
            mass = np.repeat(reach[-1] / each, each, axis=0)
            count = kernel.shape[0] // len(mass)
            uniform = self.dynamics.uniform_choices(count)[:, :, None]
            choices = np.repeat(uniform, len(policies), axis=2)
            for shared, group in sharing([rule_at(policy, h) for policy in policies]).items():
                points, spread = self._encoded(shared.encoder, h)
                if (allowed := self.dynamics.allowed) is not None:  # Each state has one point.
                    rules, own = [*group.values()], points[spread.indices]
                    taken = _actions(shared, rules, own, allowed)[:, None] == np.c_[:count]
                    taken &= allowed[:, :, None]
                    choices[:, :, [*group]] = np.where(taken.any(1, keepdims=True), taken, uniform)
                    continue
                taken = _actions(shared, [*group.values()], points)[:, None] == np.c_[:count]
                shares = spread @ taken.reshape(len(points), -1)
                choices[:, :, [*group]] = shares.reshape(len(mass), count, -1)
            reach.append(kernel.T @ (mass[:, None] * choices).reshape(-1, len(policies)))
        return np.stack([reach[layer - 1].T for layer in layers], axis=1)

    def _encoded(self, encoder: Any, layer: int) -> tuple[Array, Any]:
        """Values of psi, and each state's share on each of them."""
        from scipy.sparse import csr_array

        if (encoder, layer) not in self._points:
            assert self.dynamics.look
            count, terminal = 1 if self.dynamics.plain else self.count, self.dynamics.terminal
            count = 1 if (each := self.dynamics.points) > 1 else count
            states = np.repeat(np.arange(len(terminal)), count * each)
            seen = Observations(
                self.dynamics.look(states, layer, self.rng(layer)), terminal[states]
            )
            points, places = compact(encoder(seen)), np.arange(len(states))
            if points.ndim == 1:
                points, places = np.unique(points, return_inverse=True)
            spread = csr_array(
                (np.full(len(states), 1 / count), (np.arange(len(states)) // count, places))
            )
            if len(self._points) >= _MOST_KEPT:
                self._points.clear()
            self._points[encoder, layer] = points, spread
        return self._points[encoder, layer]


def _actions(
    shared: Any, rules: Sequence[Any], points: Array, allowed: Array | None = None
) -> Array:
    """(points, rules) For rules that read the same table or feature map."""
    if isinstance(shared, ActionTable):
        return shared.at(points[:, None], np.array([rule.column for rule in rules]))
    by_cell = shared.table.astype(float) @ np.array([rule.weights for rule in rules], float).T
    for index, rule in enumerate(rules):
        if rule.offsets is not None:
            by_cell[:, :, index] += rule.offsets
    scores = mix(points, by_cell)
    if allowed is not None:
        scores = np.where(allowed[:, :, None], scores, -np.inf)
    return np.asarray(scores.argmax(axis=1))


def coverage(
    dynamics: Dynamics,
    covers: Callable[[int], tuple[Mixture, Array]],
    measure: Measure,
    count: float,
    floor: float,
) -> Coverage:
    """`covers(h)` gives a cover and its policies' origins. `count` is the episodes per policy.

    A policy serves in up to two covers, and is measured once for both.
    """
    best, uniform = dynamics.best_reach(), dynamics.uniform_reach()
    reach = np.zeros_like(best)
    reach[0] = dynamics.initial
    ahead: dict[tuple[int, ...], Array] = {}
    for layer in range(2, len(best) + 1):
        (cover, origins), measured, ahead = covers(layer), ahead, {}
        keys = [tuple(origin) for origin in origins.tolist()]
        reused = not isinstance(cover.policies, Catalogue)
        layers = list(range(layer, min(layer + reused, len(best)) + 1))
        new = np.flatnonzero([key not in measured for key in keys])
        for start in range(0, len(new), _BATCH):
            batch = new[start : start + _BATCH]
            for i, rows in zip(batch, measure(pick(cover.policies, batch), layers), strict=True):
                measured[keys[i]] = rows[0]
                ahead |= {keys[i]: rows[1]} if len(rows) > 1 else {}
        reach[layer - 1] = np.max([measured[key] for key in keys], axis=0)
    counted = (best >= floor - 1e-12) & (best > 0)
    alpha, worst = _alpha(reach, best, counted)
    hit, most = (table[np.arange(len(best)), worst] for table in (reach, best))
    error = np.sqrt(np.maximum(hit * (1 - hit), 0) / count) / np.maximum(most, 1e-300)
    error[0] = 0
    error[np.isnan(alpha)] = np.nan
    sizes = counted.sum(axis=1), np.sum(best > 0, axis=1)
    return Coverage(alpha, error, _alpha(uniform, best, counted)[0], *sizes, reach, best, uniform)


def _alpha(reach: Array, best: Array, counted: Array) -> tuple[Array, Array]:
    """Each layer's worst ratio, and the state that has it."""
    ratios = np.where(counted, reach / np.where(counted, best, 1), np.inf)
    worst = np.where(counted.any(axis=1), np.minimum(ratios.min(axis=1), 1.0), np.nan)
    return worst, ratios.argmin(axis=1)
