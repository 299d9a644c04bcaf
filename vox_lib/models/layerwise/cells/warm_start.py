"""RepLearn's first map, in closed form: find cells, count transitions, factorise the counts."""

from dataclasses import dataclass

import numpy as np

from vox_lib.abstraction.evidence import information
from vox_lib.arrays import Array, Rng, Transitions, sum_by
from vox_lib.models.layerwise.cells.cells import Cells
from vox_lib.models.layerwise.cells.factorise import factorise
from vox_lib.models.layerwise.features.maps import FeatureMap, with_unknown_cell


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

    flows = sum_by(groups, sum_by(pairs // action_count, counts, cells.count).T, groups.max() + 1)
    tried = np.bincount(pairs // action_count, minlength=cells.count)
    forced = (flows.max(axis=0) >= 0.97 * flows.sum(axis=0)) & (tried >= min(action_count, 4))
    idle = np.isin(groups, flows.argmax(axis=0)[forced])
    held_out = information(cells.labels, data.actions, cells.next_labels).mean()
    return WarmStart(
        FeatureMap(cells.encoder, table), groups[cells.next_labels], idle, float(held_out)
    )
