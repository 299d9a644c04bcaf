"""The table's states are its cells, and it plans its way to one."""

from typing import Any

import numpy as np

from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import Array, Observations
from vox_lib.models.nearness import Nearness
from vox_lib.models.tabular.format import read_model
from vox_lib.models.tabular.plan import by_fqi
from vox_lib.policies.protocol import PolicySet
from vox_lib.workspace.workspace import Workspace


def encode(store: Store, rows: Array, layer: int) -> Array:
    """One-hot, or all 0 for an observation in no cell."""
    size, own = read_model(store, store.description.horizon).size, _cells_of(store, rows)
    return np.asarray(own[:, None] == np.arange(size), dtype=np.float32)


def cells(store: Store, observations: Observations, layer: int) -> Array:
    shared = read_model(store, store.description.horizon).cells
    found = shared(observations)
    return np.where(found < len(shared), found, -1)


def reach(workspace: Workspace, target: Array) -> PolicySet:
    store, about = workspace.store, workspace.store.description
    layout = about.environment.spaces.observations
    if _cells_of(store, target[None])[0] < 0:
        target = Nearness.of(store.experience(about.horizon), layout).nearest(target)
    [wanted] = _cells_of(store, target[None])

    def reward(layer: int, before: Any, actions: Any, after: Any) -> Array:
        return np.asarray(_cells_of(store, layout.pack(after, layout.count_in(after))) == wanted)

    return by_fqi(workspace, reward).policy


def _cells_of(store: Store, rows: Array) -> Array:
    """That of a running episode, unless the observation has only been seen at an end."""
    running, ended = (
        cells(store, Observations(rows, np.full(len(rows), has_ended)), 1)
        for has_ended in (False, True)
    )
    return np.where(running < 0, ended, running)
