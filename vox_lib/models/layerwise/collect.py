"""Collecting where each layer is learned alone: play until its clusters' pairs have their tries."""

import numpy as np

from vox_lib.abstraction.clusters import Side
from vox_lib.abstraction.scaling import Scaler
from vox_lib.abstraction.views import principal_components
from vox_lib.arrays import Array, Observations, Transitions, mean_by
from vox_lib.artifacts.names import Name
from vox_lib.models.collection import Collection
from vox_lib.models.evidence import GrowingEvidence
from vox_lib.models.layerwise.pair_counts import (
    DOUBTFUL_TRIES,
    RARE_CHANCE,
    TRIES_PER_IMPURITY,
    EarlierLayers,
    PairCounts,
    earlier_layers_of,
)
from vox_lib.models.tries import CONFIRMED, TrySchedule
from vox_lib.workspace.workspace import Workspace

# Where no clusters stand apart, cheap cells can show nothing. A network then gets this many
# episodes an action, at least _FOR_A_NETWORK in all, as far as _MOST_NUMBERS allows.
_PER_ACTION, _FOR_A_NETWORK, _MOST_NUMBERS = 400, 4000, 20_000_000
_DEVIATIONS = 4.0  # Of chi-squared, for a place within a cluster to count as deciding outcomes.
_GROWTH = 0.5  # The largest batch, as a share of the episodes so far.


def collect(workspace: Workspace, collection: Collection, evidence: GrowingEvidence) -> bool:
    store, config = workspace.store, collection.config
    action_count, steered = collection.spaces.actions.count, collection.facts["steered"]
    lent = store.lent_rows(config.first)[0]  # Earlier stages' steps at this layer.
    earlier_layers = earlier_layers_of(store, config.first)
    most = _episodes_for_a_network(collection)
    # If the last layer took as many episodes as a network gets, this one is taken to need them too.
    last = store.attrs(Name("transitions", config.first - 1))["episodes"] if config.first > 1 else 0
    schedule = TrySchedule(CONFIRMED)
    # The tries of each action in two live cells and a dead one, as a first guess.
    batch = config.episodes or (2 * earlier_layers.tries + 1) * action_count
    while batch and collection.is_open:
        rows = Transitions.join([lent, collection.rows()[0]])
        onward = collection.random_policy((rows.observations, rows.actions) if len(rows) else None)
        collection.play(collection.allot(batch, steered), config.lookahead or 0, onward)
        played = len(collection.roll_in)
        rows = Transitions.join([lent, collection.rows()[0]])
        running = ~rows.observations.ended
        if config.episodes or not running.any():
            continue
        pair_counts, clean = _pair_counts(rows[running], collection, earlier_layers)
        counting_pays = last < most and (pair_counts.chance <= RARE_CHANCE or played < most)
        largest_batch = max(int(_GROWTH * played), action_count)
        if clean and counting_pays:
            batch = min(_wanted(collection, pair_counts, running, schedule, batch), largest_batch)
        else:
            batch = max(min(largest_batch, most - played), 0)
    return True


def _episodes_for_a_network(collection: Collection) -> int:
    action_count, size = collection.spaces.actions.count, collection.spaces.observations.size
    wanted = max(_PER_ACTION * action_count, _FOR_A_NETWORK)
    affordable = max(_MOST_NUMBERS // size, 10 * action_count)
    return min(wanted, affordable)


def _wanted(
    collection: Collection,
    pair_counts: PairCounts,
    running: Array,
    schedule: TrySchedule,
    last: int,
) -> int:
    """The episodes that the layer lacks. It also notes which of those so far were of use."""
    noted = False
    while True:
        lack, useful = (
            pair_counts.lack(schedule.level, wary=True),
            np.zeros(len(running), dtype=bool),
        )
        useful[running] = lack[pair_counts.cells].any(axis=1)
        collection.useful = useful[len(useful) - len(collection.roll_in) :]
        if not noted:
            schedule.note(last, int(collection.useful[-last:].sum()))
            noted = True
        if lack.any() and not schedule.is_futile():
            return int(lack.sum() + 2 * np.sqrt(lack.sum()))  # Some will arrive elsewhere.
        if schedule.level > TRIES_PER_IMPURITY or np.array_equal(
            lack, pair_counts.lack(TRIES_PER_IMPURITY, wary=True)
        ):
            return 0
        schedule.raise_level()


def _pair_counts(
    rows: Transitions, collection: Collection, earlier_layers: EarlierLayers
) -> tuple[PairCounts, bool]:
    """By natural clusters, and whether those leave nothing but noise that decides nothing."""
    both = Observations.join([rows.observations, rows.next_observations])
    scaler = Scaler.fit(both.values, collection.spaces.observations.categorical)
    sides = [Side(inputs) for inputs in np.split(scaler(both.values), 2)]
    cells, nexts = (side.labels for side in sides)
    nexts = 2 * nexts + rows.next_observations.ended
    clean = all(side.leaves_noise() for side in sides) and np.ptp(np.r_[cells, nexts]) > 0
    pairs = cells * collection.spaces.actions.count + rows.actions
    clean = clean and not _decides(sides[0], pairs, nexts)
    count, allowed = collection.spaces.actions.count, rows.observations.allowed
    return PairCounts(cells, rows.actions, nexts, count, earlier_layers, allowed), clean


def _decides(side: Side, pairs: Array, nexts: Array) -> bool:
    """Whether a pair's usual outcome goes with the place within its cluster: a score test."""
    statistic = freedom = 0.0
    points: Array | None = None
    for pair in np.unique(pairs):
        rows = np.flatnonzero(pairs == pair)
        usual = nexts[rows] == np.bincount(nexts[rows]).argmax()
        if len(rows) >= DOUBTFUL_TRIES and not usual.all():
            points = _within(side.inputs, pairs) if points is None else points
            scores = (usual - usual.mean()) @ points[rows]
            statistic += np.sum(scores**2) / (
                usual.var() * len(rows) * max(points[rows].var(), 1e-12)
            )
            freedom += len(scores)
    return bool(statistic > freedom + _DEVIATIONS * np.sqrt(2 * freedom))


def _within(inputs: Array, labels: Array) -> Array:
    """Each row's offset from its label's mean, whitened."""
    rest = inputs - mean_by(labels, inputs, labels.max() + 1)[labels]
    return principal_components(rest).whitened(rest.shape[1])(rest)
