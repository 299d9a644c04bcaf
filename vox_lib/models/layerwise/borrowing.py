"""Steps of other layers that can stand in a layer with features of its own."""

import numpy as np

from vox_lib.abstraction.cell_steps import cell_steps_in, eras
from vox_lib.abstraction.partitions import Exact
from vox_lib.arrays import Array, Observations, Transitions, rank_within
from vox_lib.experience import Experience, digests

_MOST_ROWS = 12  # Times the layer's own.


def borrowed_steps(
    experience: Experience, layer: int, seen: Observations, own: int, action_count: int
) -> Array:
    """The steps from an x that is `seen` at `layer`, of the layers that agree with it."""
    cell_steps = cell_steps_in(experience, Exact(), action_count)
    change, layers = cell_steps.first_change(), cell_steps.layers
    valid = (eras(layers, change) == eras(layer, change)) & (layers != layer)
    valid &= (layers != cell_steps.limit) & (layer != cell_steps.limit)
    present = np.isin(experience.keys, digests(seen.values[~seen.ended]))
    steps = np.flatnonzero(valid & present[experience.before])
    ranks = rank_within(cell_steps.pairs[steps])
    if len(set(cell_steps.outcomes[steps])) == len(
        set(cell_steps.pairs[steps])
    ):  # One row says it all.
        return steps[ranks < 1]
    return np.sort(steps[np.argsort(ranks, kind="stable")[: _MOST_ROWS * max(own, 1)]])


def absorbed_rows(seen: Observations, action_count: int) -> Transitions:
    """An ended episode repeats its last observation whatever the action, so these cost nothing."""
    ended = seen[seen.ended]
    states = ended[np.repeat(ended.distinct()[0], action_count)]
    return Transitions(states, np.arange(len(states)) % action_count, states)
