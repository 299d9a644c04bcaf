"""learn@h: the layer's features, by RepLearn."""

import numpy as np

from vox_lib.algorithms.replearn import rep_learn
from vox_lib.algorithms.stored_layer import StoredLayer, compact
from vox_lib.arrays import Array, Observations, Transitions, sum_by
from vox_lib.artifacts import checkpoint
from vox_lib.artifacts.layer_formats import NextCells, encode_features
from vox_lib.artifacts.names import Name, checkpoint_name
from vox_lib.features.borrowing import LOOK_BACK, absorbed_rows, borrowed_rows
from vox_lib.features.cells import exact_cells
from vox_lib.features.choice import Learner
from vox_lib.features.maps import Lookup
from vox_lib.features.ridge import inverse_gram
from vox_lib.features.warm_start import warm_start
from vox_lib.pipeline.workspace import Workspace


def learner_of(workspace: Workspace) -> Learner:
    settings, spaces = workspace.settings, workspace.store.description.environment.spaces
    return Learner(settings.features, spaces, settings.replearn.search_steps, settings.device)


def run(workspace: Workspace, layer: int) -> str:
    settings, store, rng = workspace.settings, workspace.store, workspace.rng("learn", layer)
    provenance = workspace.provenance(Name("features", layer))
    data, learner = store.transitions(layer), learner_of(workspace)
    arrivals = seen = data.observations
    if layer > 1:
        arrivals = store.learned_rows(layer - 1).next_observations
        seen = Observations.join([seen, arrivals])

    workspace.show("finding cells")
    cells = learner.cells(data, seen, rng)
    borrowed = data[np.arange(0)]
    if settings.replearn.borrow and isinstance(cells.encoder, Lookup):
        earlier = [store.transitions(h) for h in range(layer - 1, 0, -1)[:LOOK_BACK]]
        absorbed = absorbed_rows(seen, learner.spaces.actions.count)
        borrowed = Transitions.join([borrowed_rows(data, seen, earlier), absorbed])
        data = Transitions.join([data, borrowed])
        cells = exact_cells(data, Observations.join([data.observations, arrivals]))
    dim = None if settings.features.dim == "auto" else settings.features.dim
    start = warm_start(
        data, cells, learner.spaces.actions.count, dim, settings.features.output, rng
    )
    feature_class = learner.feature_class(start.features, data.observations[:2])
    if settings.replearn.warm_start and not learner.is_listed:
        first, anchors = start.features, start.next_groups[:, None] == np.unique(start.next_groups)
    else:
        first, anchors = feature_class.arbitrary(data.observations, rng), np.zeros((len(data), 0))

    workspace.show("running RepLearn")
    tolerance, iterations = settings.replearn.tolerance, settings.replearn.iterations
    learned = rep_learn(data, feature_class, first, anchors, tolerance, iterations, rng)
    features = learned.features
    basis = compact(features.encoder(data.observations))
    stored = StoredLayer(
        features, basis, data.actions, compact(features.encoder(arrivals)), len(borrowed)
    )
    content = encode_features(
        stored,
        borrowed,
        _next_cells(stored, cells.next_labels, start.idle, data.next_observations.ended),
        learned.gaps,
        learned.thresholds,
        converged=learned.converged,
        information=start.information,
    )
    store.write(
        provenance, content, {checkpoint_name(layer): checkpoint.encode(features, provenance)}
    )
    return f"d = {features.dim}, gap {learned.gaps[-1]:.2g}"


def _next_cells(stored: StoredLayer, labels: Array, idle: Array, ended: Array) -> NextCells:
    rows = stored.data_features()
    targets = sum_by(labels, rows, len(idle)) @ inverse_gram(rows)
    targets[np.abs(targets) < 1e-9] = 0
    return NextCells(labels, targets.astype(np.float32), idle, sum_by(labels, ended, len(idle)) > 0)
