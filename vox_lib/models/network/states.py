"""The network's states are points of its embedding, and its navigator heads for any of them."""

import numpy as np
from scipy.spatial.distance import cdist

from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import Array, Observations
from vox_lib.models.network.atlas import Atlas
from vox_lib.models.network.embedding import embedded
from vox_lib.models.network.format import read_atlas
from vox_lib.models.network.navigator import AnchorPolicies
from vox_lib.policies.protocol import PolicySet
from vox_lib.workspace.workspace import Workspace

_REGIONS = 128  # Each is around a landmark. A few dozen episodes can get to so many.


def encode(store: Store, rows: Array, layer: int) -> Array:
    return embedded(_atlas(store).navigator.embedding, rows).points


def cells(store: Store, observations: Observations, layer: int) -> Array:
    if not len(centres := _atlas(store).landmarks.points[:_REGIONS]):
        return np.full(len(observations), -1)
    return np.asarray(cdist(encode(store, observations.values, layer), centres).argmin(axis=1))


def reach(workspace: Workspace, target: Array) -> PolicySet:
    store = workspace.store
    anchors = encode(store, target[None], 1)
    return AnchorPolicies(_atlas(store).navigator, anchors, (1, store.description.horizon))


def _atlas(store: Store) -> Atlas:
    return read_atlas(store, store.description.horizon)
