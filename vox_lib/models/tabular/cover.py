"""The covers for a group's layers, from the policies that head for each cell."""

import numpy as np

from vox_lib.algorithms.cover import cell_needs, cover_weights, design_weights
from vox_lib.artifacts.hdf5 import Content
from vox_lib.data.arrays import Array
from vox_lib.models.tabular.counts import CountModel
from vox_lib.models.tabular.format import decode_goals, encode_covers, read_model
from vox_lib.models.tabular.goal_policies import GoalPolicies
from vox_lib.settings.schema import CoverSettings
from vox_lib.workspace.workspace import Workspace

_MOST_DESIGNED = 128  # Policies. Optimal design costs their square, so more get simpler weights.
# Steps. A design sweeps every step of its policies, so one for each length costs the square of H.
# Past this length, a group's policies share their weights if they have the same targets.
_LONGEST_WITH_OWN_WEIGHTS = 100
_ROUNDING = 1e-3  # Room for the error in a sum of single-precision chances.


def emit(workspace: Workspace, layer: int) -> Content:
    store, settings = workspace.store, workspace.settings.cover
    spanner = decode_goals(
        store.read(store.name("spanner", layer)).arrays, read_model(store, layer)
    )
    lengths = np.unique(spanner.lengths).tolist()
    places = {length: np.flatnonzero(spanner.lengths == length) for length in lengths}
    weights = _weights_by_length(spanner, places, settings)
    covers = {}
    for steps in range(layer, layer + store.description.stride):
        latest, earlier = min(steps, lengths[-1]), min(steps - 1, lengths[-1])
        shares = np.concatenate(cover_weights(weights[latest], weights[earlier], settings.latest))
        members = np.r_[places[latest], places[earlier]][shares > 0]
        origins = np.c_[np.full(len(members), layer), members]
        covers[steps + 1] = spanner.only(members), shares[shares > 0], origins
    return encode_covers(covers)


def _weights_by_length(
    spanner: GoalPolicies, places: dict[int, Array], settings: CoverSettings
) -> dict[int, Array]:
    weights, of_targets = {}, {}
    for length, members in places.items():
        targets = spanner.targets[members].tobytes()
        if length <= _LONGEST_WITH_OWN_WEIGHTS or targets not in of_targets:
            of_targets[targets] = _weights(spanner.only(members), settings)
        weights[length] = of_targets[targets]
    return weights


def _weights(policies: GoalPolicies, settings: CoverSettings) -> Array:
    """Weights for policies of one length, by optimal design where that is affordable.

    Otherwise the policies are taken not to overlap, and each is weighted by its target's need.
    """
    if settings.weights == "uniform":
        return np.ones(len(policies))
    model, layer = policies.model, int(policies.lengths[0]) + 1
    need = cell_needs(_absorbing(model, layer), model.ended, settings.idle)
    if len(policies) <= _MOST_DESIGNED and not model.smoothed:
        return design_weights(policies.reach(), need)
    return np.where(policies.targets >= 0, need[policies.targets], 1.0)


def _absorbing(model: CountModel, layer: int) -> Array:
    """(K,) The cells that every action stays in."""
    kernel = model.kernel(layer).tocoo()
    stays = kernel.row // model.action_count == kernel.col
    staying = np.bincount(kernel.col, kernel.data * stays, model.size)
    return np.asarray(staying > model.action_count - _ROUNDING)
