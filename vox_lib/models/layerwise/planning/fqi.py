"""Fitted Q-iteration on the stored datasets: the default LinOpt, and planning for a reward."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from vox_lib.algorithms.feature_rewards import FeatureReward, LinearReward
from vox_lib.algorithms.ridge import ridge_weights
from vox_lib.data.arrays import Array
from vox_lib.models.layerwise.features.maps import mix
from vox_lib.models.layerwise.planning.penalties import tempered
from vox_lib.models.layerwise.planning.regression import Regression, rule_with_offsets
from vox_lib.models.layerwise.planning.stored_layer import StoredLayer
from vox_lib.models.layerwise.rules import GreedyRule, GreedyRules


def fqi_for_features(
    layers: Sequence[StoredLayer], rewards: Sequence[FeatureReward]
) -> list[GreedyRules]:
    """For each reward on the last layer's features, a policy that maximises its mean."""
    last_rules, values = _last_layer(layers[-1], rewards)
    policies = [[rule] for rule in last_rules]
    for later, layer in zip(layers[:0:-1], layers[-2::-1], strict=True):
        weights = (later.backup(layer) @ _rescaled(values, later.known)).astype(np.float32)
        values = layer.scores(weights).max(axis=1)
        for policy, column in zip(policies, weights.T, strict=True):
            policy.append(GreedyRule(layer.features, column))
    return [tuple(reversed(policy)) for policy in policies]


def _rescaled(values: Array, known: Array) -> Array:
    """Values stretched to [0, 1], which leaves greedy actions as they are.

    Without it the gap between good and bad actions shrinks geometrically, to below rounding.
    Equal values all become 1, so that an untried action, which scores 0, does not win the tie.
    """
    lowest = values[known].min(axis=0, initial=np.inf)
    values = np.maximum(values - lowest, 0) * known[:, None]
    top = values.max(axis=0)
    return np.where(top > 0, values / np.maximum(top, 1e-300), known[:, None])


def _last_layer(
    layer: StoredLayer, rewards: Sequence[FeatureReward]
) -> tuple[list[GreedyRule], Array]:
    """Here the reward is known at every action, so there is nothing to estimate."""
    rules, values = [], []
    for reward in rewards:
        if isinstance(reward, LinearReward):
            rules.append(GreedyRule(layer.features, reward.theta.astype(np.float32)))
            values.append(reward.of_scores(layer.scores(reward.theta[:, None]))[:, :, 0])
        else:
            values.append(reward(mix(layer.points, layer.features.table)))
            table = (
                values[-1] if layer.points.ndim == 1 else ridge_weights(layer.points, values[-1])
            )
            rules.append(
                GreedyRule(layer.features, np.zeros(layer.features.dim, np.float32), table)
            )
    return rules, np.max(values, axis=2).T


class Fitted(NamedTuple):
    rules: GreedyRules
    value: float  # The mean over the starts.


def fqi(
    layers: Sequence[StoredLayer],
    outcomes: Callable[[int], tuple[Array, Array]],
    regress: Regression = rule_with_offsets,
) -> Fitted:
    """The policy for a reward at every layer.

    `outcomes(h)` gives the reward of each row of `StoredLayer.mended` at layer h, and whether its
    episode ended. Values cannot be rescaled here, since rewards add to them. To keep small gaps
    between actions, they are in double precision and their minimum is left out of the regression.
    """
    rules: list[GreedyRule] = []
    found = [outcomes(h) for h in range(1, len(layers) + 1)]
    paid, endings = [item[0] for item in found], [item[1] for item in found]
    edges = np.cumsum([0, *map(len, paid)])
    ends_early = any(ended.any() for ended in endings[:-1])
    all_rewards = tempered(np.concatenate([np.zeros(0), *paid]), len(layers), ends_early)
    future: Array | float = 0.0
    for h in range(len(layers), 0, -1):
        layer, ended = layers[h - 1], endings[h - 1]
        rewards = all_rewards[edges[h - 1] : edges[h]]
        basis, actions = layer.mended(layers[h] if h < len(layers) else None)
        parts = [rewards, np.where(ended, 0.0, future)]
        rule, floor = regress(layer.features, basis, actions, parts)
        assert rule.offsets is not None
        values = layer.scores(rule.weights[:, None])[:, :, 0] + mix(layer.points, rule.offsets)
        ceiling = sum(float(part.max()) for part in parts)
        state_values = np.minimum(values.max(axis=1) + floor, ceiling)
        future = state_values[layer.point_of_arrival]
        rules.append(rule)
    return Fitted(tuple(reversed(rules)), float(np.mean(future)))
