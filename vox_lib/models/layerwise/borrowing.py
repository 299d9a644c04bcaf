"""Steps of other layers that can stand in a layer with features of its own."""

import numpy as np

from vox_lib.cells.cell_steps import cell_steps_in, eras
from vox_lib.cells.partitions import Exact
from vox_lib.data.arrays import Array, Observations, Transitions, digests, rank_within
from vox_lib.data.experience import Experience

# Borrowed rows for each row of the layer's own. More sharpen the counts, but cost time and disk.
_MAX_BORROWED_PER_OWN_ROW = 12


def borrowed_steps(
    experience: Experience, layer: int, seen: Observations, own: int, action_count: int
) -> Array:
    """Indices of other layers' steps that have `layer`'s dynamics and start in an x it has `seen`.

    `own` is the number of rows that the layer has itself.
    """
    cell_steps = cell_steps_in(experience, Exact(), action_count)
    change, layers = cell_steps.first_change(), cell_steps.layers
    same_dynamics = eras(layers, change) == eras(layer, change)
    clear_of_time_limit = (layers != cell_steps.limit) & (layer != cell_steps.limit)
    usable = same_dynamics & (layers != layer) & clear_of_time_limit
    seen_here = np.isin(experience.keys, digests(seen.values[~seen.ended]))
    steps = np.flatnonzero(usable & seen_here[experience.before])
    ranks = rank_within(cell_steps.pairs[steps])
    is_deterministic = len(set(cell_steps.outcomes[steps])) == len(set(cell_steps.pairs[steps]))
    if is_deterministic:  # A second row of the same (x, a) would add nothing.
        return steps[ranks < 1]
    # Every pair's first row comes before any pair's second, so the cap trims common pairs first.
    breadth_first = np.argsort(ranks, kind="stable")
    max_rows = _MAX_BORROWED_PER_OWN_ROW * max(own, 1)
    return np.sort(steps[breadth_first[:max_rows]])


def absorbed_rows(seen: Observations, action_count: int) -> Transitions:
    """A self-loop for every action at each terminal observation. These need no episodes."""
    ended = seen[seen.ended]
    states = ended[np.repeat(ended.distinct()[0], action_count)]
    return Transitions(states, np.arange(len(states)) % action_count, states)
