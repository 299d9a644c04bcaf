"""The cover for each of a group's layers: the navigator with each of the spanner's anchors."""

import numpy as np

from vox_lib.artifacts.hdf5 import Content
from vox_lib.workspace.workspace import Workspace

_ANCHORS = ("policies/anchors", "anchor_steps", "crowding")


def emit(workspace: Workspace, layer: int) -> Content:
    """The weights are equal, as in the paper, unless the spanner stage gave its own."""
    store = workspace.store
    spanner = store.read(store.name("spanner", layer), (*_ANCHORS, "weights"))
    count = spanner.attrs["policy_count"]
    weights = spanner.arrays.get("weights", np.ones(count))
    origins = np.c_[np.full(count, layer), np.arange(count)]
    arrays = spanner.arrays | {"weights": weights / weights.sum(), "origins": origins}
    return Content(arrays, {"policy_count": count, "serves_all": True})
