"""spanner@h: the explorer's choice of policies, from LinOpt and LinEst."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vox_lib.algorithms.estimates import FeatureSample, est_vec, offline_estimates
from vox_lib.algorithms.fqi import fqi_for_features
from vox_lib.algorithms.oracles import Oracles, psdp_for_features
from vox_lib.algorithms.rewards import FeatureReward
from vox_lib.arrays import Rng
from vox_lib.artifacts.layer_formats import Chosen, encode_spanner
from vox_lib.artifacts.names import Name
from vox_lib.errors import VoxError
from vox_lib.evaluation.forecast import forecast
from vox_lib.explorers.selection import Selection
from vox_lib.pipeline.regressors import regressor
from vox_lib.pipeline.workspace import Workspace
from vox_lib.policies import Rules
from vox_lib.rollouts.player import Player
from vox_lib.settings.schema import EXPLORERS
from vox_lib.user_code import import_object, users_code


def run(workspace: Workspace, layer: int) -> str:
    store, rng = workspace.store, workspace.rng("spanner", layer)
    provenance = workspace.provenance(Name("spanner", layer))
    player = workspace.player(rng)
    oracles = _oracles(workspace, layer, player, rng)
    selection = _explore(workspace, oracles)
    means = np.array([sample.mean() for sample in oracles.estimate(selection.policies)])
    expected = forecast(store.layers(layer), store.cover(layer))
    extras = {
        "directions": selection.directions,
        "vectors": selection.vectors,
        "growth": np.array(selection.growth, dtype=float),
        "predicted_mean": expected.predicted if expected else None,
        "observed_mean": expected.observed if expected else None,
    }
    content = encode_spanner(
        Chosen(selection.policies, means, selection.weights),
        store.maps(layer),
        extras,
        episodes=player.episodes,
        steps=player.steps,
        swaps=selection.swaps,
        capped=selection.capped,
        oracle_calls=oracles.calls,
        rank=int(np.linalg.matrix_rank(means, tol=1e-4)),
        **({"drift": expected.drift} if expected else {}),
    )
    store.write(provenance, content)
    if selection.capped:
        workspace.say(
            f"Notice: at layer {layer} the explorer hit its step limit, so its oracles are noisy. "
            "Raise spanner.epsilon or the oracles' episodes."
        )
    return f"{len(selection.policies)} policies, {selection.swaps} swaps"


def _oracles(workspace: Workspace, layer: int, player: Player, rng: Rng) -> Oracles:
    settings, store = workspace.settings.spanner, workspace.store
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


def _explore(workspace: Workspace, oracles: Oracles) -> Selection:
    name, settings = workspace.settings.explorer, workspace.settings.spanner
    if name in EXPLORERS:
        explore = import_object(f"vox_lib.explorers.{name}:explore", "explorer")
        own: Selection = explore(oracles, settings)
        return own
    with users_code(f"The explorer {name}"):
        selection = import_object(name, "explorer")(oracles, settings)
    if not isinstance(selection, Selection) or not selection.policies:
        raise VoxError(f"The explorer {name} must return a Selection with at least one policy.")
    if selection.weights is None:
        return selection
    weights = np.asarray(selection.weights, dtype=float)
    if (
        weights.shape != (len(selection.policies),)
        or weights.min() < 0
        or not 0 < weights.sum() < np.inf
    ):
        raise VoxError(
            f"The explorer {name} must give one weight per policy: none negative, not all 0."
        )
    return replace(selection, weights=weights)
