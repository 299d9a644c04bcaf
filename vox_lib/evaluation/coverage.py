"""Alpha: how well each layer's cover reaches its states, against the best of any policy."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vox_lib.arrays import Array, Observations
from vox_lib.evaluation.truth import Dynamics, latent_state
from vox_lib.features.maps import FeatureMap, mix
from vox_lib.policies import Mixture, Rules, rule_at
from vox_lib.rollouts.chunks import Script
from vox_lib.rollouts.player import Player

# (policies, layers) -> the probability of each state: (policies, layers, S)
Measure = Callable[[list[Rules], list[int]], Array]


@dataclass(frozen=True)
class Coverage:
    """Arrays over layers 1 ... H+1, and for reaches over states too."""

    alpha: Array
    alpha_error: Array
    alpha_uniform: Array
    reach: Array
    best_reach: Array
    uniform_reach: Array


def sampled_reach(
    player: Player, states: int, count: int, policies: list[Rules], layers: list[int]
) -> Array:
    script = Script(max(layers) - 1, record=tuple(layers), watch=latent_state)
    owners = np.repeat(np.arange(len(policies)), count)
    watched = player.play(policies, owners, script).watched
    reach = np.zeros((len(policies), len(layers), states))
    for place, layer in enumerate(layers):
        np.add.at(reach[:, place], (owners, watched[layer]), 1 / count)
    return reach


def exact_reach(dynamics: Dynamics, dtype: str, policies: list[Rules], layers: list[int]) -> Array:
    """Where the observation is the state, a policy's reach follows from the dynamics."""
    states = Observations(np.arange(len(dynamics.initial), dtype=dtype)[:, None], dynamics.terminal)
    reach = [np.tile(dynamics.initial, (len(policies), 1))]
    for h, kernel in enumerate(dynamics.kernels[: max(layers) - 1], start=1):
        count = kernel.shape[0] // len(states)
        choices = np.full((len(policies), len(states), count), 1 / count)
        encoded: dict[FeatureMap, tuple[Array, Array]] = {}
        for index, policy in enumerate(policies):
            if rule := rule_at(policy, h):
                if rule.features not in encoded:
                    basis = rule.features.encoder(states)
                    encoded[rule.features] = basis, mix(basis, rule.features.table).astype(float)
                basis, features = encoded[rule.features]
                values = (features.reshape(-1, rule.features.dim) @ rule.weights).reshape(-1, count)
                values += 0 if rule.offsets is None else mix(basis, rule.offsets)
                choices[index] = values.argmax(axis=1)[:, None] == np.arange(count)
        reach.append((kernel.T @ (reach[-1][:, :, None] * choices).reshape(len(policies), -1).T).T)
    return np.stack([reach[layer - 1] for layer in layers], axis=1)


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
    measured: dict[tuple[int, ...], dict[int, Array]] = {}
    for layer in range(2, len(best) + 1):
        cover, origins = covers(layer)
        keys = [tuple(origin) for origin in origins.tolist()]
        if new := [i for i, key in enumerate(keys) if layer not in measured.get(key, {})]:
            layers = list(range(layer, min(layer + 1, len(best)) + 1))
            for i, rows in zip(new, measure([cover.policies[i] for i in new], layers), strict=True):
                measured[keys[i]] = dict(zip(layers, rows, strict=True))
        reach[layer - 1] = np.max([measured[key][layer] for key in keys], axis=0)
    alpha, worst = _alpha(reach, best, floor)
    hit, most = (table[np.arange(len(best)), worst] for table in (reach, best))
    error = np.sqrt(np.maximum(hit * (1 - hit), 0) / count) / np.maximum(most, 1e-300)
    error[0] = 0
    return Coverage(alpha, error, _alpha(uniform, best, floor)[0], reach, best, uniform)


def _alpha(reach: Array, best: Array, floor: float) -> tuple[Array, Array]:
    """Each layer's worst ratio (1 if no state counts), and the state that has it."""
    counted = (best >= floor - 1e-12) & (best > 0)
    ratios = np.where(counted, reach / np.where(counted, best, 1), np.inf)
    return np.minimum(ratios.min(axis=1), 1.0), ratios.argmin(axis=1)
