"""RepLearn's first map, in closed form: find cells, count transitions, factorise the counts."""

from dataclasses import dataclass

import numpy as np

from vox_lib.data.arrays import Array, Rng, Transitions, sum_by
from vox_lib.models.layerwise.cells.cells import Cells
from vox_lib.models.layerwise.cells.factorise import factorise
from vox_lib.models.layerwise.features.maps import FeatureMap, with_unknown_cell
from vox_lib.stats.information import information

# In a cell where the action does not matter, this share of steps goes to one group of next cells.
# It is under 1 to allow for a few misclustered rows.
_IDLE_SHARE = 0.97
_MIN_ACTIONS_TRIED = 4  # Or all, if there are fewer. A couple of actions can agree by chance.


@dataclass(frozen=True, eq=False)
class WarmStart:
    features: FeatureMap
    next_groups: Array  # (n,) Each row's group of next cells.
    idle: Array  # (K',) Next cells that a state leads to whatever the action.
    information: float  # Held-out nats that (x, a) holds about x'.


def warm_start(
    data: Transitions, cells: Cells, action_count: int, dim: int | None, output: str, rng: Rng
) -> WarmStart:
    pairs, row_of = np.unique(cells.labels * action_count + data.actions, return_inverse=True)
    counts = np.zeros((len(pairs), cells.next_labels.max() + 1))
    np.add.at(counts, (row_of, cells.next_labels), 1)
    features, groups = factorise(counts, dim, output, rng)
    table = np.zeros((cells.count * action_count, features.shape[1]))
    table[pairs] = features
    table = with_unknown_cell(table.reshape(cells.count, action_count, -1))

    cell_of_pair = pairs // action_count
    counts_by_cell = sum_by(cell_of_pair, counts, cells.count)
    flows = sum_by(groups, counts_by_cell.T, groups.max() + 1)  # (groups, cells)
    has_one_outcome = flows.max(axis=0) >= _IDLE_SHARE * flows.sum(axis=0)
    actions_tried = np.bincount(cell_of_pair, minlength=cells.count)
    well_tried = actions_tried >= min(action_count, _MIN_ACTIONS_TRIED)
    idle = np.isin(groups, flows.argmax(axis=0)[has_one_outcome & well_tried])
    held_out = information(cells.labels, data.actions, cells.next_labels).mean()
    return WarmStart(
        FeatureMap(cells.encoder, table), groups[cells.next_labels], idle, float(held_out)
    )
