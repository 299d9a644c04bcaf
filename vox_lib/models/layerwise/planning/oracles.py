"""A layer's LinOpt and LinEst, as the settings choose them."""

from collections.abc import Sequence

import numpy as np

from vox_lib.algorithms.estvec import FeatureSample, est_vec
from vox_lib.algorithms.feature_rewards import FeatureReward, LinearReward
from vox_lib.algorithms.oracles import Oracles
from vox_lib.algorithms.psdp import Objective, Regress, psdp
from vox_lib.data.arrays import Array, Observations, Rng
from vox_lib.errors import VoxError
from vox_lib.models.layerwise.features.learner import Learner
from vox_lib.models.layerwise.features.maps import FeatureMap
from vox_lib.models.layerwise.features_format import feature_maps, next_cells, stored_layers
from vox_lib.models.layerwise.planning.estimates import offline_estimates
from vox_lib.models.layerwise.planning.fqi import fqi_for_features
from vox_lib.models.layerwise.planning.regression import class_rule, linear_rule
from vox_lib.models.layerwise.rules import GreedyRule, GreedyRules
from vox_lib.models.stored import read_cover
from vox_lib.policies.protocol import Mixture
from vox_lib.rollouts.chunks import Episodes
from vox_lib.rollouts.collector import RolloutCollector
from vox_lib.settings.schema import SpannerSettings
from vox_lib.workspace.workspace import Workspace


def oracles_for(
    workspace: Workspace,
    settings: SpannerSettings,
    layer: int,
    collector: RolloutCollector,
    rng: Rng,
) -> Oracles:
    store = workspace.store
    layers, by_class = stored_layers(store, layer), settings.regression == "class"
    features = layers[-1].features
    if by_class and (settings.lin_opt, settings.lin_est) == ("psdp", "offline"):
        raise VoxError(
            "spanner.regression=class gives policies features of their own, which the stored data "
            "cannot estimate. Set spanner.lin_est=estvec or spanner.regression=linear."
        )
    covers = (
        [read_cover(store, h) for h in range(1, layer + 1)] if settings.lin_opt == "psdp" else []
    )
    regress = regressor(workspace, settings.regression, layer, layer, rng)

    def lin_opt(rewards: Sequence[FeatureReward]) -> list[GreedyRules]:
        workspace.show(f"{oracles.calls:,} oracle calls")
        if settings.lin_opt == "fqi":
            return fqi_for_features(layers, rewards)
        count = settings.psdp_episodes
        return [
            psdp_for_features(collector, covers, features, regress, count, by_class, r)
            for r in rewards
        ]

    def lin_est(policies: Sequence[GreedyRules]) -> list[FeatureSample]:
        if settings.lin_est == "offline":
            return offline_estimates(layers, policies)
        return [
            est_vec(collector, features.at, p, layer, settings.estvec_episodes) for p in policies
        ]

    offline = (settings.lin_opt, settings.lin_est) == ("fqi", "offline")
    targets = next_cells(store, layer).targets
    oracles = Oracles(features.dim, targets, lin_opt, lin_est, offline)
    return oracles


def psdp_for_features(
    collector: RolloutCollector,
    covers: Sequence[Mixture],
    features: FeatureMap,
    regress: Regress[GreedyRule],
    count: int,
    regress_last: bool,
    reward: FeatureReward,
) -> GreedyRules:
    """PSDP as LinOpt. Unless `regress_last`, a linear reward's last rule is read off its theta."""
    h = len(covers)

    def returns(episodes: Episodes, t: int) -> Array:
        return reward(features.at(episodes.observations[h], episodes.actions[h]))

    known: tuple[GreedyRule, ...] = ()
    if isinstance(reward, LinearReward) and not regress_last:
        known = (GreedyRule(features, reward.theta.astype(np.float32)),)
    return psdp(collector, covers, Objective(returns, [h]), regress, count, known)


def regressor(
    workspace: Workspace, kind: str, last: int, offsets_from: int, rng: Rng
) -> Regress[GreedyRule]:
    """PSDP's regression. A linear one has offsets from `offsets_from` on, where rewards come."""
    settings, store = workspace.settings, workspace.store
    maps = feature_maps(store, last)
    learner = Learner(settings.features, store.description.environment.spaces, settings.device)

    def regress(t: int, observations: Observations, actions: Array, returns: Array) -> GreedyRule:
        features = maps[t - 1]
        if kind == "class":
            feature_class = learner.feature_class(features, observations[:2])
            return class_rule(feature_class, observations, actions, returns, rng)
        basis = features.encoder(observations)
        return linear_rule(features, basis, actions, [returns], t >= offsets_from)[0]

    return regress
