"""cover@h: the cover for layer h+1, from the policies of layers h-1 and h."""

import numpy as np

from vox_lib.algorithms.cover import cover_weights, design_weights
from vox_lib.arrays import Array
from vox_lib.artifacts.layer_formats import encode_cover
from vox_lib.artifacts.names import Name
from vox_lib.pipeline.workspace import Workspace
from vox_lib.policies import UNIFORM, Mixture


def run(workspace: Workspace, layer: int) -> str:
    provenance = workspace.provenance(Name("cover", layer))
    latest, earlier = _weighted(workspace, layer), _weighted(workspace, layer - 1)
    shares = cover_weights(latest.weights, earlier.weights, workspace.settings.cover.latest)
    members = [
        (policy, weight, (h, place))
        for h, part, weights in zip((layer, layer - 1), (latest, earlier), shares, strict=True)
        for place, (policy, weight) in enumerate(zip(part.policies, weights, strict=True))
        if weight > 0
    ]
    policies, kept, origins = zip(*members, strict=True)
    cover = Mixture(list(policies), np.array(kept))
    workspace.store.write(
        provenance, encode_cover(cover, np.array(origins), workspace.store.maps(layer))
    )
    return f"{len(policies)} policies for layer {layer + 1}"


def _weighted(workspace: Workspace, layer: int) -> Mixture:
    if layer == 0:
        return UNIFORM
    settings, chosen = workspace.settings.cover, workspace.store.chosen(layer)
    weights: Array = np.ones(len(chosen.policies))
    if chosen.weights is not None:
        weights = chosen.weights
    elif settings.weights == "design":
        cells = workspace.store.next_cells(layer)
        need = settings.idle ** np.maximum(cells.idle * 1.0, cells.ended * 2.0)
        weights = design_weights(chosen.means @ cells.targets.T, need)
    return Mixture(chosen.policies, weights)
