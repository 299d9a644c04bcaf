"""A layer's LinOpt and LinEst, as the settings choose them."""

from collections.abc import Sequence

from vox_lib.algorithms.estimates import FeatureSample, est_vec, offline_estimates
from vox_lib.algorithms.fqi import fqi_for_features
from vox_lib.algorithms.oracles import Oracles, psdp_for_features
from vox_lib.algorithms.rewards import FeatureReward
from vox_lib.arrays import Rng
from vox_lib.errors import VoxError
from vox_lib.policies import Rules
from vox_lib.rollouts.player import Player
from vox_lib.settings.schema import Spanner
from vox_lib.workspace.regressors import regressor
from vox_lib.workspace.workspace import Workspace


def oracles_for(
    workspace: Workspace, settings: Spanner, layer: int, player: Player, rng: Rng
) -> Oracles:
    store = workspace.store
    layers, by_class = store.layers(layer), settings.regression == "class"
    features = layers[-1].features
    if by_class and (settings.lin_opt, settings.lin_est) == ("psdp", "offline"):
        raise VoxError(
            "spanner.regression=class gives policies features of their own, which the stored data "
            "cannot estimate. Set spanner.lin_est=estvec or spanner.regression=linear."
        )
    covers = [store.cover(h) for h in range(1, layer + 1)] if settings.lin_opt == "psdp" else []
    regress = regressor(workspace, settings.regression, layer, layer, rng)

    def lin_opt(rewards: Sequence[FeatureReward]) -> list[Rules]:
        workspace.show(f"{oracles.calls:,} oracle calls")
        if settings.lin_opt == "fqi":
            return fqi_for_features(layers, rewards)
        count = settings.psdp_episodes
        return [
            psdp_for_features(player, covers, features, regress, count, by_class, r)
            for r in rewards
        ]

    def lin_est(policies: Sequence[Rules]) -> list[FeatureSample]:
        if settings.lin_est == "offline":
            return offline_estimates(layers, policies)
        return [est_vec(player, features, p, layer, settings.estvec_episodes) for p in policies]

    offline = (settings.lin_opt, settings.lin_est) == ("fqi", "offline")
    oracles = Oracles(features.dim, store.next_cells(layer).targets, lin_opt, lin_est, offline)
    return oracles
