"""A layer's policies, as its explorer chooses them from LinOpt and LinEst."""

from typing import cast

import numpy as np

from vox_lib.algorithms.oracles import Oracles
from vox_lib.artifacts.hdf5 import Content
from vox_lib.data.arrays import Array, Rng, rank_of
from vox_lib.explorers.running import run_explorer
from vox_lib.explorers.selection import Selection
from vox_lib.models.layerwise.features_format import feature_maps, stored_layers
from vox_lib.models.layerwise.format import SpannerPolicies, encode_spanner, greedy_rules
from vox_lib.models.layerwise.planning.drift import forecast
from vox_lib.models.layerwise.planning.oracles import oracles_for
from vox_lib.models.layerwise.rules import GreedyRules
from vox_lib.models.stored import read_cover
from vox_lib.rollouts.collector import OutOfStepsError, RolloutCollector
from vox_lib.settings.schema import SpannerSettings
from vox_lib.workspace.workspace import Workspace


def choose(workspace: Workspace, layer: int, collector: RolloutCollector, rng: Rng) -> Content:
    store, settings = workspace.store, workspace.settings.spanner
    layers, maps = stored_layers(store, layer), feature_maps(store, layer)
    cover = read_cover(store, layer)
    roll_ins = greedy_rules(cover.policies)
    if not len(layers[-1].actions):  # The cap left no row: the last cover goes on.
        assert roll_ins is not None
        chosen = SpannerPolicies(roll_ins, np.zeros((len(roll_ins), 1)), cover.weights)
        attrs = {"swaps": 0, "capped": False, "oracle_calls": 0, "rank": 0}
        return encode_spanner(chosen, maps, {"growth": np.zeros(0)}, **attrs)
    try:
        oracles, selection, means = _run_with_oracles(workspace, settings, layer, collector, rng)
    except OutOfStepsError:  # The step cap is spent, so use the oracles that play no episodes.
        offline = settings.model_copy(update={"lin_opt": "fqi", "lin_est": "offline"})
        oracles, selection, means = _run_with_oracles(workspace, offline, layer, collector, rng)
    expected = forecast(layers, roll_ins, cover.weights) if roll_ins else None
    extras = {
        "directions": selection.directions,
        "vectors": selection.vectors,
        "growth": np.array(selection.growth, dtype=float),
        "predicted_mean": expected.predicted if expected else None,
        "observed_mean": expected.observed if expected else None,
    }
    return encode_spanner(
        SpannerPolicies(cast(list[GreedyRules], selection.policies), means, selection.weights),
        maps,
        extras,
        swaps=selection.swaps,
        capped=selection.capped,
        oracle_calls=oracles.calls,
        rank=rank_of(means),
        **({"drift": expected.drift} if expected else {}),
    )


def _run_with_oracles(
    workspace: Workspace,
    settings: SpannerSettings,
    layer: int,
    collector: RolloutCollector,
    rng: Rng,
) -> tuple[Oracles, Selection, Array]:
    """The oracles, what the explorer chose with them, and each policy's mean feature."""
    oracles = oracles_for(workspace, settings, layer, collector, rng)
    selection = run_explorer(workspace.settings.explorer, oracles, workspace.settings.spanner)
    means = [sample.mean() for sample in oracles.estimate(selection.policies)]
    return oracles, selection, np.array(means)
