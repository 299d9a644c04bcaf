"""The spanner of one-hot features: one policy per cell, kept as its target and built on demand.

With phi the chance of each next cell, the policy that maximises theta = e_z reaches z as often as
any policy can. Those policies span the others, so no d x d matrix is needed to find them.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from vox_lib.data.arrays import Array, narrowed
from vox_lib.models.tabular.counts import CountModel
from vox_lib.models.tabular.rules import ActionTable, TableRule
from vox_lib.policies.per_layer import RulePolicies, Rules

FRONTIER = -1  # In place of a target: whichever cell in reach has been tried least.
_POLICIES_PER_BATCH = 128  # Solved together. More is quicker, but values take K * A numbers each.
# Above this many cells, a policy is worked out only where the model can be on the way to its
# target, so that its cost does not follow the size of the model.
_MAX_FULL_SWEEP_CELLS = 2000
_NEGLIGIBLE = 1e-20  # Single precision slows down on numbers far below this.


def spanner_targets(model: CountModel, length: int, top_up: bool) -> Array:
    """The targets of the policies that take `length` steps."""
    cells = np.flatnonzero(model.reachable(length + 1)) if length else np.zeros(0, dtype=int)
    return np.r_[cells, FRONTIER] if top_up or not len(cells) else cells


@dataclass(frozen=True, eq=False)
class GoalPolicies(RulePolicies):
    """Policy i heads for `targets[i]` in `lengths[i]` steps; if it cannot, for the frontier."""

    model: CountModel
    targets: Array
    lengths: Array
    _frontiers: dict[int, list[Array]] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.targets)

    @property
    def action_count(self) -> int:
        return self.model.action_count

    def rules(self, places: Array) -> list[Rules]:
        policies: list[Rules] = [()] * len(places)
        for length in np.unique(self.lengths[places]).tolist():
            alike = np.flatnonzero(self.lengths[places] == length)
            for start in range(0, len(alike), _POLICIES_PER_BATCH):
                batch = alike[start : start + _POLICIES_PER_BATCH]
                tables = self._tables(self.targets[places[batch]], length)
                for column, index in enumerate(batch):
                    policies[index] = tuple(TableRule(table, column) for table in tables)
        return policies

    def only(self, places: Array) -> "GoalPolicies":
        return replace(self, targets=self.targets[places], lengths=self.lengths[places])

    def reach(self) -> Array:
        """(policies, K) LinEst: each policy's chance of each cell. They must be of one length."""
        model, columns, length = self.model, np.arange(len(self)), int(self.lengths[0])
        mass = np.tile(model.start[:, None], len(self))
        for layer, table in enumerate(self._tables(self.targets, length), start=1):
            chosen = table.at(np.arange(model.size)[:, None], columns)
            is_chosen = chosen[:, None] == np.arange(model.action_count)[:, None]
            taken = mass[:, None] * is_chosen  # (K, A, policies)
            mass = model.kernel(layer).T @ taken.reshape(-1, len(self))
        return mass.T

    def _tables(self, targets: Array, length: int) -> list[ActionTable]:
        """Backward induction on the chance of reaching each target. One table for each layer."""
        model, fallback, tables = self.model, self._frontier(length), []
        values = np.zeros((model.size, len(targets)), dtype=np.float32)
        aimed = np.flatnonzero(targets >= 0)
        values[targets[aimed], aimed] = 1
        cells = np.unique(targets[aimed])
        for layer in range(length, 0, -1):
            kernel, later = model.kernel(layer), cells
            if model.size <= _MAX_FULL_SWEEP_CELLS:
                cells = np.arange(model.size)
            else:
                cells = model.leading_to(later, layer)
                kernel = kernel[_pairs_of(cells, model.action_count)]
            scores = (kernel @ values).reshape(len(cells), model.action_count, len(targets))
            best, actions = _max_and_argmax(scores)
            best[best < _NEGLIGIBLE] = 0
            values[later] = 0
            values[cells] = best
            actions = np.where(best > 0, actions, fallback[layer - 1][cells, None])
            tables.append(ActionTable(model.cells, fallback[layer - 1], cells, actions))
        return tables[::-1]

    def _frontier(self, length: int) -> list[Array]:
        """The actions that lead to the least tried cells. An untried pair may lead to a new one."""
        if length not in self._frontiers:
            model, actions = self.model, []
            fewest_tries = model.open_tries(length + 1).min(axis=1)
            values = (1 + fewest_tries) ** -0.5  # The count-based bonus, at most 1.
            for layer in range(length, 0, -1):
                scores = (model.kernel(layer) @ values).reshape(model.size, -1)
                scores[model.tries(layer) == 0] = 1
                scores[model.closed(layer)] = -1
                values, best = _max_and_argmax(scores)
                actions.append(narrowed(np.r_[best, 0]))
            self._frontiers[length] = actions[::-1]
        return self._frontiers[length]


def _pairs_of(cells: Array, action_count: int) -> Array:
    return np.asarray(cells[:, None] * action_count + np.arange(action_count)).ravel()


def _max_and_argmax(scores: Array) -> tuple[Array, Array]:
    """The maximum along axis 1 and its first place; quicker than argmax on a short axis."""
    best = scores[:, 0].copy()
    places = np.zeros(best.shape, dtype=np.min_scalar_type(-scores.shape[1]))
    for action in range(1, scores.shape[1]):
        better = scores[:, action] > best
        places += better * (action - places)
        np.maximum(best, scores[:, action], out=best)
    return best, places
