"""The cover for each of a group's layers: the spanner's heads, played up to that layer."""

import numpy as np

from vox_lib.artifacts.hdf5 import Content
from vox_lib.artifacts.names import Name
from vox_lib.workspace.workspace import Workspace


def emit(workspace: Workspace, layer: int) -> Content:
    """The weights are equal, as in the paper, unless the spanner stage gave its own."""
    spanner = workspace.store.read(Name("spanner", layer)).arrays
    heads = spanner["policies/heads"]
    weights = spanner.get("weights", np.ones(len(heads)))
    origins = np.c_[np.full(len(heads), layer), np.arange(len(heads))]
    arrays = {"policies/heads": heads, "weights": weights / weights.sum(), "origins": origins}
    return Content(arrays, {"policy_count": len(heads)})
