"""The regression rows that `plan.steps` adds to. No layer's features are learned again."""

from dataclasses import replace

import numpy as np

from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import Array, Observations, Transitions
from vox_lib.data.experience import Recording
from vox_lib.models.extra_steps import ActionValues
from vox_lib.models.layerwise.features.maps import FeatureMap, Lookup, compact, joined_bases, mix
from vox_lib.models.layerwise.features_format import learned_rows, stored_layers
from vox_lib.models.layerwise.planning.fqi import Fitted, fqi
from vox_lib.models.layerwise.planning.regression import refined_rule, sum_by_pair
from vox_lib.models.layerwise.planning.row_rewards import by_row
from vox_lib.models.layerwise.planning.stored_layer import StoredLayer
from vox_lib.models.layerwise.rules import GreedyRule
from vox_lib.models.rewards import Reward, paid_at_steps

_SIGHTINGS = 2  # That earn an unknown observation a cell. One seen only once may be noise.


class RowPlanner:
    """Fitted Q-iteration on the stored rows, and on any that are added."""

    def __init__(self, store: Store, reward: Reward | None) -> None:
        self._store, self._reward = store, reward
        self._horizon = store.description.horizon
        self._spaces = store.description.environment.spaces
        stored = stored_layers(store, self._horizon)
        self._stored = list(map(_with_mended_rows, stored, [*stored[1:], None]))
        self._layers = self._stored
        outcomes = by_row(store, self._horizon, reward)
        self._outcomes = [outcomes(h) for h in range(1, self._horizon + 1)]
        self._added: list[list[Transitions]] = [[] for _ in stored]  # By layer, then by round.

    def add(self, played: Recording) -> None:
        experience = played.experience
        amounts = paid_at_steps(self._reward, self._spaces, played, self._horizon)
        for h in np.unique(experience.layers).tolist():
            steps = np.flatnonzero(experience.layers == h)
            self._added[h - 1].append(experience.rows(steps))
            paid, ended = self._outcomes[h - 1]
            paid, ended = np.r_[paid, amounts[steps]], np.r_[ended, experience.ends[steps]]
            self._outcomes[h - 1] = paid, ended
        self._layers = [self._with_added_rows(h) for h in range(1, self._horizon + 1)]

    def _with_added_rows(self, h: int) -> StoredLayer:
        layer = self._stored[h - 1]
        if self._added[h - 1]:
            rows = Transitions.join(self._added[h - 1])
            layer = self._with_cells_for(rows.observations, h)
            basis = _extended(layer.basis, layer.features, rows.observations)
            layer = replace(layer, basis=basis, actions=np.r_[layer.actions, rows.actions])
        if h > 1 and self._added[h - 2]:
            arrived = Observations.join([rows.next_observations for rows in self._added[h - 2]])
            layer = replace(layer, arrivals=_extended(layer.arrivals, layer.features, arrived))
        return layer

    def _with_cells_for(self, seen: Observations, h: int) -> StoredLayer:
        """The stored layer. If it lists its observations, those that recur in `seen` join the list.

        Otherwise a layer that the cap left empty could never tell two states apart.
        """
        layer = self._stored[h - 1]
        encoder, table = layer.features.encoder, layer.features.table
        if not isinstance(encoder, Lookup):
            return layer
        unknown = len(table) - 1
        strangers = seen[encoder(seen) == unknown]
        firsts, labels = strangers.distinct()
        recurring = strangers[firsts[np.bincount(labels) >= _SIGHTINGS]]
        encoder = Lookup(Observations.join([encoder.known, recurring]))
        table = np.pad(table, ((0, len(recurring)), (0, 0), (0, 0)))  # A new cell's phi is zero.
        renumbered = np.r_[np.arange(unknown), len(table) - 1]  # The unknown cell stays the last.
        basis, arrivals = renumbered[layer.basis], renumbered[layer.arrivals]
        if h > 1 and len(recurring):  # The layer before may have led to the new cells already.
            arrived = learned_rows(self._store, h - 1).next_observations
            arrivals[: len(arrived)] = encoder(arrived)
        return StoredLayer(FeatureMap(encoder, table), basis, layer.actions, arrivals)

    def action_values(self, optimism: float) -> list[ActionValues]:
        layers = self._layers_with_rows()
        tries = [_tries(layer) for layer in layers]

        def optimistic(h: int) -> tuple[Array, Array]:
            paid, ended = self._outcomes[h - 1]
            tries_by_row = _at_rows(layers[h - 1], tries[h - 1])
            return paid + optimism / np.sqrt(np.maximum(tries_by_row, 1)), ended

        rules = fqi(layers, optimistic, refined_rule).rules
        return list(map(_action_values, layers, rules, tries))

    def fitted(self) -> Fitted:
        return fqi(self._layers_with_rows(), lambda h: self._outcomes[h - 1], refined_rule)

    def _layers_with_rows(self) -> list[StoredLayer]:
        """The cap may have left the last layers without one, and no episode may have got there."""
        return [layer for layer in self._layers if len(layer.actions)]


def _with_mended_rows(layer: StoredLayer, later: StoredLayer | None) -> StoredLayer:
    """With all of its rows in `basis`, so that new ones can follow them."""
    basis, actions = layer.mended(later)
    return StoredLayer(layer.features, basis, actions, layer.arrivals)


def _extended(basis: Array, features: FeatureMap, observations: Observations) -> Array:
    """`basis`, and then psi on `observations`."""
    return joined_bases(basis, compact(features.encoder(observations)), len(features.table))


def _tries(layer: StoredLayer) -> Array:
    return sum_by_pair(layer.features, layer.basis, layer.actions, np.ones(len(layer.actions)))


def _at_rows(layer: StoredLayer, table: Array) -> Array:
    """Each row's entry of a table (K, A)."""
    return np.asarray(mix(layer.basis, table)[np.arange(len(layer.actions)), layer.actions])


def _action_values(layer: StoredLayer, rule: GreedyRule | None, tries: Array) -> ActionValues:
    assert rule
    values = layer.features.table @ rule.weights + rule.offsets
    return ActionValues(rule.encoder, values, tries, float(np.ptp(_at_rows(layer, values))))
