"""Features for one layer: its rows, their cells, a warm start and then RepLearn."""

from dataclasses import asdict

import numpy as np

from vox_lib.algorithms.ridge import inverse_gram
from vox_lib.artifacts.checkpoint import State
from vox_lib.artifacts.hdf5 import Content
from vox_lib.data.arrays import Array, Observations, Rng, Transitions, sum_by
from vox_lib.models.layerwise import NAME
from vox_lib.models.layerwise.borrowing import absorbed_rows, borrowed_steps
from vox_lib.models.layerwise.cells.cells import exact_cells
from vox_lib.models.layerwise.features.learner import Learner
from vox_lib.models.layerwise.features.maps import FeatureMap, Lookup, compact
from vox_lib.models.layerwise.features.representation import features_of
from vox_lib.models.layerwise.features_format import (
    LearnedLayer,
    NextCells,
    encode_features,
    feature_maps,
    learned_rows,
    with_earlier,
)
from vox_lib.models.layerwise.pair_counts import PairCounts, earlier_layers_of, untried_in
from vox_lib.models.layerwise.planning.stored_layer import StoredLayer
from vox_lib.models.select.evidence import Evidence
from vox_lib.models.stored import model_at
from vox_lib.models.tries import Untried
from vox_lib.workspace.streams import Stream
from vox_lib.workspace.workspace import Workspace

Previous = tuple[FeatureMap, Observations]  # The last layer's map, and its rows' x'.
_ROUNDING = 1e-9  # A smaller regression weight is rounding error, and is stored as an exact zero.


def fit(workspace: Workspace, layer: int, evidence: Evidence) -> tuple[Content, State]:
    has_distractors = bool(evidence.diagnosis and evidence.diagnosis.ignored)
    repeats = evidence.kind == "exact" and not has_distractors
    learned, earlier = _learn_up_to(workspace, layer, repeats)
    content, store = with_earlier(encode_features(learned), earlier), workspace.store
    found = content.attrs["cells"]
    if layer > 1 and not earlier:
        found += store.attrs(store.name("features", layer - 1))["states_found"]
    content = Content(content.arrays, content.attrs | {"states_found": found})
    return content, learned.stored.features.state()


def _learn_up_to(
    workspace: Workspace, layer: int, repeats: bool
) -> tuple[LearnedLayer, dict[int, LearnedLayer]]:
    """This layer's features, and those of the layers just before it that used another model."""
    store, first = workspace.store, layer
    rng = workspace.rng(Stream.LEARN, store.group_of(layer))
    while first > 1 and model_at(store, first - 1) != NAME:
        first -= 1
    previous: Previous | None = None
    if first > 1:
        arrivals = learned_rows(store, first - 1).next_observations
        previous = feature_maps(store, first - 1)[-1], arrivals
    learned = {}
    for h in range(first, layer + 1):
        learned[h], rows = _learn(workspace, h, previous, repeats, rng)
        previous = learned[h].stored.features, rows.next_observations
    return learned.pop(layer), learned


def _learn(
    workspace: Workspace, layer: int, previous: Previous | None, repeats: bool, rng: Rng
) -> tuple[LearnedLayer, Transitions]:
    settings, store = workspace.settings, workspace.store
    learner = Learner(settings.features, store.description.environment.spaces, settings.device)
    action_count = learner.spaces.actions.count
    own = store.transitions(layer)
    lent, steps = store.lent_rows(layer)  # Earlier stages' look-ahead steps at this layer.
    data = Transitions.join([own, lent])
    arrivals = previous[1] if previous else data.observations
    seen = Observations.join([data.observations, arrivals]) if previous else arrivals
    if not len(data):
        return _empty_layer(data, arrivals, action_count), data

    workspace.show("finding cells")
    # The cover's policies count from 1 here, and 0 stands for every lent row.
    roll_in = np.r_[store.roll_in(layer) + 1, np.zeros(len(lent), dtype=int)]
    cells = learner.cells(data, roll_in, seen, repeats, rng)
    if settings.replearn.borrow and cells.is_exact:
        experience, absorbed = store.experience(layer), absorbed_rows(seen, action_count)
        more = borrowed_steps(experience, layer, seen, len(own), action_count)
        data = Transitions.join([data, experience.rows(more), absorbed])
        steps = np.r_[steps, more, np.full(len(absorbed), -1)]
        cells = exact_cells(data, Observations.join([data.observations, arrivals]))
    workspace.show("running RepLearn")
    start, found = features_of(learner, settings.replearn, data, cells, rng)
    encoder, mending = found.features.encoder, None
    if previous and settings.replearn.borrow and len(own):
        # This layer's roll-ins passed through the last layer, so they add to its regression rows.
        experience = store.experience(layer, only=True)
        rolled = experience.rows(np.flatnonzero(experience.layers == layer - 1))
        if len(rolled):
            mending = compact(previous[0].encoder(rolled.observations)), rolled.actions
            arrivals = Observations.join([arrivals, rolled.next_observations])
    stored = StoredLayer(
        found.features,
        compact(encoder(data.observations)),
        data.actions,
        compact(encoder(arrivals)),
        len(steps),
        mending,
    )
    running = ~data.observations.ended
    cell_steps = cells.labels[running], data.actions[running], cells.next_labels[running]
    pair_counts = PairCounts(
        *cell_steps,
        action_count,
        earlier_layers_of(store, layer),
        data.observations[running].allowed,
    )
    attrs = {"converged": found.converged, "information": start.information}
    attrs |= asdict(pair_counts.followed()) | asdict(untried_in(pair_counts))
    next_cells = _next_cells(stored, cells.next_labels, start.idle, data.next_observations.ended)
    extra = data[np.arange(len(own), len(data))]
    return LearnedLayer(stored, next_cells, extra, steps, found.gaps, found.thresholds, attrs), data


def _empty_layer(data: Transitions, arrivals: Observations, action_count: int) -> LearnedLayer:
    """A layer that the cap left without a row. Every observation is unknown to it."""
    features = FeatureMap(Lookup(data.observations), np.zeros((1, action_count, 1), np.float32))
    none, flags = np.zeros(0, dtype=int), np.zeros(0, dtype=bool)
    stored = StoredLayer(features, none, none, np.zeros(len(arrivals), dtype=int))
    cells = NextCells(none, np.zeros((0, 1), np.float32), flags, flags)
    attrs = {"converged": False, "information": 0.0, **asdict(Untried(0, 0, 1.0))}
    return LearnedLayer(stored, cells, data, none, np.zeros(1), np.zeros(1), attrs)


def _next_cells(stored: StoredLayer, labels: Array, idle: Array, ended: Array) -> NextCells:
    """Regress each next cell's indicator on the features."""
    rows = stored.data_features()
    targets = sum_by(labels, rows, len(idle)) @ inverse_gram(rows)
    targets[np.abs(targets) < _ROUNDING] = 0
    cell_has_ended = sum_by(labels, ended, len(idle)) > 0
    return NextCells(labels, targets.astype(np.float32), idle, cell_has_ended)
