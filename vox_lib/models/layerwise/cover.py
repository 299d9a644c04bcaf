"""The cover for layer h+1, from the policies of layers h-1 and h."""

import numpy as np

from vox_lib.algorithms.cover import cell_needs, cover_weights, design_weights
from vox_lib.artifacts.hdf5 import Content
from vox_lib.data.arrays import Array
from vox_lib.models.layerwise import NAME
from vox_lib.models.layerwise.features_format import feature_maps, next_cells
from vox_lib.models.layerwise.format import encode_cover, read_spanner
from vox_lib.models.layerwise.rules import GreedyRules
from vox_lib.models.stored import model_at
from vox_lib.workspace.workspace import Workspace


def emit(workspace: Workspace, layer: int) -> Content:
    store = workspace.store
    # Another model's policies cannot stand in this file, so this layer's take their share too.
    follows_another = layer > 1 and model_at(store, layer - 1) != NAME
    before = layer if follows_another else layer - 1
    latest, latest_weights = _weighted_policies(workspace, layer)
    earlier, earlier_weights = _weighted_policies(workspace, before)
    shares = cover_weights(latest_weights, earlier_weights, workspace.settings.cover.latest)
    policies, weights = [*latest, *earlier], np.concatenate(shares)
    origins = [(layer, place) for place in range(len(latest))]
    origins += [(before, place) for place in range(len(earlier))]
    kept = np.flatnonzero(weights > 0)
    members = [policies[place] for place in kept]
    return encode_cover(members, weights[kept], np.array(origins)[kept], feature_maps(store, layer))


def _weighted_policies(workspace: Workspace, layer: int) -> tuple[list[GreedyRules], Array]:
    """A layer's spanner and its unnormalised weights. Layer 0 has the empty policy alone."""
    if layer == 0:
        return [()], np.ones(1)
    settings, chosen = workspace.settings.cover, read_spanner(workspace.store, layer)
    if chosen.weights is not None:
        return chosen.policies, chosen.weights
    if settings.weights == "uniform":
        return chosen.policies, np.ones(len(chosen.policies))
    cells = next_cells(workspace.store, layer)
    reach = chosen.means @ cells.targets.T
    needs = cell_needs(cells.idle, cells.ended, settings.idle)
    return chosen.policies, design_weights(reach, needs)
