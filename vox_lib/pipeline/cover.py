"""cover@h: the cover for layer h+1, from the policies of layers h-1 and h."""

import numpy as np

from vox_lib.algorithms.cover import cover_weights, design_weights, route_weights
from vox_lib.arrays import Array
from vox_lib.artifacts import pooled_format
from vox_lib.artifacts.hdf5 import Content
from vox_lib.artifacts.layer_formats import encode_cover
from vox_lib.artifacts.names import Name
from vox_lib.policies import UNIFORM, Mixture
from vox_lib.workspace.workspace import Workspace


def run(workspace: Workspace, layer: int) -> str:
    provenance = workspace.provenance(Name("cover", layer))
    build = _of_routes if workspace.store.is_pooled(layer) else _of_rules
    workspace.store.write(provenance, content := build(workspace, layer))
    last = layer + workspace.store.description.stride
    return f"{content.attrs['policy_count']:,} policies for layer {last}"


def _of_routes(workspace: Workspace, layer: int) -> Content:
    store, settings = workspace.store, workspace.settings.cover
    every = pooled_format.decode_routes(
        store.read(Name("spanner", layer)).arrays, store.model(layer)
    )
    longest, covers = every.lengths.max(), {}
    places = {n: np.flatnonzero(every.lengths == n) for n in np.unique(every.lengths).tolist()}
    weights = {
        length: route_weights(every.only(alike), settings.idle)
        if settings.weights == "design"
        else np.ones(len(alike))
        for length, alike in places.items()
    }
    for last in range(layer, layer + store.description.stride):
        lengths = min(last, longest), min(last - 1, longest)
        shares = np.concatenate(
            cover_weights(weights[lengths[0]], weights[lengths[1]], settings.latest)
        )
        members = np.concatenate([places[length] for length in lengths])[shares > 0]
        origins = np.c_[np.full(len(members), layer), members]
        covers[last + 1] = every.only(members), shares[shares > 0], origins
    return pooled_format.encode_covers(covers)


def _of_rules(workspace: Workspace, layer: int) -> Content:
    before = layer if layer > 1 and workspace.store.is_pooled(layer - 1) else layer - 1
    latest, earlier = _weighted(workspace, layer), _weighted(workspace, before)
    shares = cover_weights(latest.weights, earlier.weights, workspace.settings.cover.latest)
    members = [
        (policy, weight, (h, place))
        for h, part, weights in zip((layer, before), (latest, earlier), shares, strict=True)
        for place, (policy, weight) in enumerate(zip(part.policies, weights, strict=True))
        if weight > 0
    ]
    policies, kept, origins = zip(*members, strict=True)
    cover = Mixture(list(policies), np.array(kept))
    return encode_cover(cover, np.array(origins), workspace.store.maps(layer))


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
