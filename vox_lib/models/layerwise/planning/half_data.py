"""A policy from half of each layer's rows, for the verdict's learning curve."""

import numpy as np

from vox_lib.data.arrays import Array, Observations, Rng, Transitions
from vox_lib.models.layerwise.features.learner import Learner
from vox_lib.models.layerwise.features.maps import FeatureMap, Heads, compact
from vox_lib.models.layerwise.features.representation import features_of
from vox_lib.models.layerwise.features_format import learned_rows, stored_layers
from vox_lib.models.layerwise.planning.fqi import fqi
from vox_lib.models.layerwise.planning.row_rewards import by_row
from vox_lib.models.layerwise.planning.stored_layer import StoredLayer
from vox_lib.models.layerwise.rules import GreedyRules
from vox_lib.models.rewards import Reward
from vox_lib.workspace.workspace import Workspace


def halved_rules(workspace: Workspace, reward: Reward | None, rng: Rng) -> GreedyRules | None:
    """Layers whose features are a network's learn them again. None if there are no such layers."""
    store = workspace.store
    stored = [
        layer for layer in stored_layers(store, store.description.horizon) if len(layer.actions)
    ]
    if not any(_is_trained(layer.features) for layer in stored):
        return None
    outcomes = by_row(store, len(stored), reward)
    layers: list[StoredLayer] = []
    halves: list[tuple[Array, Array]] = []
    arrivals: Observations | None = None
    for h, layer in enumerate(stored, 1):
        workspace.show(f"learning layer {h} again, from half of its rows")
        rows = learned_rows(store, h)
        half = np.sort(rng.permutation(len(rows))[: -(-len(rows) // 2)])
        data, features = rows[half], layer.features
        arrivals = data.observations if arrivals is None else arrivals
        if _is_trained(features):
            # The cover's policies count from 1 here, and 0 stands for every other row.
            own = store.roll_in(h) + 1
            roll_in = np.pad(own, (0, len(rows) - len(own)))[half]
            features = _learned(workspace, data, roll_in, arrivals, rng)
        basis, arrived = (compact(features.encoder(x)) for x in (data.observations, arrivals))
        layers.append(StoredLayer(features, basis, data.actions, arrived))
        paid, ended = outcomes(h)
        halves.append((paid[half], ended[half]))
        arrivals = data.next_observations
    return fqi(layers, lambda h: halves[h - 1]).rules


def _is_trained(features: FeatureMap) -> bool:
    return isinstance(features.encoder, Heads)


def _learned(
    workspace: Workspace, data: Transitions, roll_in: Array, arrivals: Observations, rng: Rng
) -> FeatureMap:
    settings, spaces = workspace.settings, workspace.store.description.environment.spaces
    learner = Learner(settings.features, spaces, settings.device)
    seen = Observations.join([data.observations, arrivals])
    cells = learner.cells(data, roll_in, seen, False, rng)
    return features_of(learner, settings.replearn, data, cells, rng)[1].features
