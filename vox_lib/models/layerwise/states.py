"""Each layer has states of its own, by its encoder psi. The model plans its way to one."""

from typing import Any

import numpy as np

from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import Array, Observations
from vox_lib.errors import VoxError
from vox_lib.models.layerwise.features_format import feature_maps, learned_rows
from vox_lib.models.layerwise.plan import by_fqi
from vox_lib.models.nearness import Nearness
from vox_lib.policies.protocol import PolicySet
from vox_lib.workspace.workspace import Workspace

# A layer holds the target if one of its observations is about as near to it as any layer's is.
# The slack is for noise, which moves a squared distance by about so much.
_SLACK = 1.3


def encode(store: Store, rows: Array, layer: int) -> Array:
    if layer > store.description.horizon:
        raise VoxError(f"No action is taken at layer {layer}, so it has no features.")
    return _psi(store, Observations(rows, np.zeros(len(rows), dtype=bool)), layer)


def cells(store: Store, observations: Observations, layer: int) -> Array:
    horizon = store.description.horizon
    if layer > horizon:
        return np.full(len(observations), -1)
    psi = np.pad(_psi(store, observations, layer), ((0, 0), (0, 1)))  # A layer may have no cell.
    return np.where(psi.any(axis=1), psi.argmax(axis=1) * horizon + layer - 1, -1)


def reach(workspace: Workspace, target: Array) -> PolicySet:
    """A step pays 1 at the target, and 0 at the distance of its layer's usual state."""
    store, about = workspace.store, workspace.store.description
    layout, layers = about.environment.spaces.observations, range(1, about.horizon + 1)
    nearness = Nearness.of(store.experience(about.horizon), layout)

    def arrivals(layer: int) -> Array:
        return learned_rows(store, layer).next_observations.values

    def distances(layer: int, rows: Array) -> Array:
        if layer == about.horizon:  # No encoder follows the last step.
            return nearness.distances(targets[layer], rows)
        psi = encode(store, np.r_[targets[layer][None], rows], layer + 1)
        return np.asarray(np.square(psi[1:] - psi[0]).sum(axis=1))

    gaps = {h: nearness.distances(target, arrivals(h)) for h in layers}
    least = min(own.min(initial=np.inf) for own in gaps.values())
    held = [h for h, own in gaps.items() if own.min(initial=np.inf) <= _SLACK * least < np.inf]
    targets = {h: arrivals(h)[gaps[h].argmin()] for h in held}  # Each encoder knows that one.
    usual = {h: distances(h, arrivals(h)).mean() or 1 for h in held}

    def reward(layer: int, before: Any, actions: Any, after: Any) -> Array:
        rows = layout.pack(after, layout.count_in(after))
        if layer not in usual:
            return np.zeros(len(rows))
        return np.asarray(np.maximum(1 - distances(layer, rows) / usual[layer], 0))

    return by_fqi(workspace, reward).policy


def _psi(store: Store, observations: Observations, layer: int) -> Array:
    """Weights on the layer's cells, which are all 0 for an observation unlike any seen."""
    features = feature_maps(store, layer)[-1]
    basis, count = features.encoder(observations), len(features.table)
    dense = basis[:, None] == np.arange(count) if basis.ndim == 1 else basis
    has_unknown_cell = not features.table[-1].any()
    return np.asarray(dense[:, : count - has_unknown_cell], dtype=np.float32)
