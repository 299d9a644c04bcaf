"""Collecting where each layer is learned alone: play until its clusters' pairs have their tries."""

import numpy as np

from vox_lib.cells.clusters import PointCloud
from vox_lib.cells.pca import principal_components
from vox_lib.cells.scaling import Scaler
from vox_lib.data.arrays import Array, Observations, Transitions, mean_by
from vox_lib.models.collection import Collection
from vox_lib.models.layerwise.pair_counts import (
    DOUBTFUL_TRIES,
    TRIES_PER_IMPURITY,
    EarlierLayers,
    PairCounts,
    earlier_layers_of,
)
from vox_lib.models.select.evidence import GrowingEvidence
from vox_lib.models.tries import CONFIRMED, TrySchedule
from vox_lib.workspace.workspace import Workspace

# Where no clusters stand apart, there are no pairs to count, and a network gets a fixed budget.
# The sizes are rough choices: more episodes give better features, and cost steps and memory.
_NETWORK_EPISODES_PER_ACTION = 400  # Each action has a head of its own to train.
_MIN_NETWORK_EPISODES = 4000  # The shared body needs data even where actions are few.
_MAX_OBSERVED_NUMBERS = 20_000_000  # Episodes times observation size: 160 MB a copy in float64.
_MIN_EPISODES_PER_ACTION = 10  # However large the observations, each action needs some rows.
# Standard deviations of chi-squared. The test is repeated after every batch, and a false alarm
# costs a network's budget, so it is strict.
_SCORE_TEST_DEVIATIONS = 4.0
# The largest batch, as a share of the episodes so far. Larger ones overshoot what is needed, and
# smaller ones mean clustering more often.
_MAX_BATCH_SHARE = 0.5
# The first batch guesses at a lock: this many cells where the action matters, and one dead end.
_GUESSED_LIVE_CELLS = 2


def collect(workspace: Workspace, collection: Collection, evidence: GrowingEvidence) -> bool:
    store, config = workspace.store, collection.config
    action_count, steered = collection.spaces.actions.count, collection.context["steered"]
    lent = store.lent_rows(config.first)[0]  # Earlier stages' steps at this layer.
    earlier_layers = earlier_layers_of(store, config.first)
    network_budget = _episodes_for_a_network(collection)
    # If the last layer took as many episodes as a network gets, this one is taken to need them too.
    last_episodes = 0
    if config.first > 1:
        last_episodes = store.attrs(store.name("transitions", config.first - 1))["episodes"]
    schedule = TrySchedule(CONFIRMED)
    first_guess = (_GUESSED_LIVE_CELLS * earlier_layers.tries + 1) * action_count
    batch = config.episodes or first_guess
    while batch and collection.is_open:
        rows = _tries(lent, collection)
        onward = collection.random_policy((rows.observations, rows.actions) if len(rows) else None)
        collection.play(collection.allot(batch, steered), config.lookahead or 0, onward)
        played = len(collection.roll_in)
        rows = _tries(lent, collection)
        running = ~rows.observations.ended
        if config.episodes or not running.any():
            continue
        pair_counts, clean = _pair_counts(rows[running], collection, earlier_layers)
        counting_pays = max(last_episodes, played) < network_budget
        largest_batch = max(int(_MAX_BATCH_SHARE * played), action_count)
        if clean and counting_pays:
            lacking, useful = _episodes_lacking(pair_counts, running, schedule, batch)
            collection.useful = useful[len(rows) - played :]
            batch = min(lacking, largest_batch)
        else:
            batch = max(min(largest_batch, network_budget - played), 0)
    return True


def _tries(lent: Transitions, collection: Collection) -> Transitions:
    """A step that raised counts as a try, or the layer would seek it for ever."""
    return Transitions.join([lent, *collection.failed_rows(), collection.rows()[0]])


def _episodes_for_a_network(collection: Collection) -> int:
    action_count, size = collection.spaces.actions.count, collection.spaces.observations.size
    wanted = max(_NETWORK_EPISODES_PER_ACTION * action_count, _MIN_NETWORK_EPISODES)
    affordable = max(_MAX_OBSERVED_NUMBERS // size, _MIN_EPISODES_PER_ACTION * action_count)
    return min(wanted, affordable)


def _episodes_lacking(
    pair_counts: PairCounts, running: Array, schedule: TrySchedule, last_batch: int
) -> tuple[int, Array]:
    """How many more episodes the layer needs, and which rows are in a cell that lacks tries.

    The schedule's level is raised as each is met.
    """

    def in_lacking_cells(lack: Array) -> Array:
        rows = np.zeros(len(running), dtype=bool)
        rows[running] = lack[pair_counts.cells].any(axis=1)
        return rows

    lack = pair_counts.lack(schedule.level, wary=True)
    schedule.note(last_batch, int(in_lacking_cells(lack)[-last_batch:].sum()))
    # Impurity is at most 1, so no higher level asks for more than this.
    most = pair_counts.lack(TRIES_PER_IMPURITY, wary=True)
    while not lack.any() or schedule.is_futile():
        if np.array_equal(lack, most):
            return 0, in_lacking_cells(lack)
        schedule.raise_level()
        lack = pair_counts.lack(schedule.level, wary=True)
    return int(lack.sum()), in_lacking_cells(lack)


def _pair_counts(
    rows: Transitions, collection: Collection, earlier_layers: EarlierLayers
) -> tuple[PairCounts, bool]:
    """Counts by natural clusters, and whether those clusters can be trusted as the states.

    They can if only noise is left within them, and that noise does not predict outcomes.
    """
    both = Observations.join([rows.observations, rows.next_observations])
    scaler = Scaler.fit(both.values, collection.spaces.observations.categorical)
    sides = [PointCloud(inputs) for inputs in np.split(scaler(both.values), 2)]
    cells, nexts = (side.labels for side in sides)
    nexts = 2 * nexts + rows.next_observations.ended
    only_noise_left = all(side.leaves_noise() for side in sides)
    clean = only_noise_left and np.ptp(np.r_[cells, nexts]) > 0  # One label for all shows nothing.
    pairs = cells * collection.spaces.actions.count + rows.actions
    clean = clean and not _position_predicts_outcome(sides[0], pairs, nexts)
    count, allowed = collection.spaces.actions.count, rows.observations.allowed
    return PairCounts(cells, rows.actions, nexts, count, earlier_layers, allowed), clean


def _position_predicts_outcome(side: PointCloud, pairs: Array, nexts: Array) -> bool:
    """A score test: does x's position in its cluster predict if a pair has its usual outcome?"""
    statistic = freedom = 0.0
    points: Array | None = None
    for pair in np.unique(pairs):
        rows = np.flatnonzero(pairs == pair)
        usual = nexts[rows] == np.bincount(nexts[rows]).argmax()
        if len(rows) >= DOUBTFUL_TRIES and not usual.all():
            points = _whitened_residuals(side.inputs, pairs) if points is None else points
            scores = (usual - usual.mean()) @ points[rows]
            null_variance = usual.var() * len(rows) * max(points[rows].var(), 1e-12)
            statistic += np.sum(scores**2) / null_variance
            freedom += len(scores)
    return bool(statistic > freedom + _SCORE_TEST_DEVIATIONS * np.sqrt(2 * freedom))


def _whitened_residuals(inputs: Array, labels: Array) -> Array:
    """Each row's offset from its label's mean, whitened."""
    rest = inputs - mean_by(labels, inputs, labels.max() + 1)[labels]
    return principal_components(rest).whitened(rest.shape[1])(rest)
