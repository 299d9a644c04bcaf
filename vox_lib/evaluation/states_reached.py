"""How far the cover spreads beside random play, for a task whose true states are unknown."""

import numpy as np

from vox_lib.cells.for_charts import chart_cells
from vox_lib.data.arrays import Array
from vox_lib.data.experience import Experience


def states_reached(cover: Experience, random: Experience, horizon: int) -> dict[str, Array]:
    """The states that as many episodes of each have seen within 0, 1, ... H steps."""
    count = min(len(cover.lengths), len(random.lengths))
    both = Experience.join([cover, random])
    cells, are_boxes = chart_cells(both)
    found = {"episodes": np.array(count), "boxes": np.array(are_boxes)}
    for name, first in (("cover", 0), ("random", len(cover.lengths))):
        steps = (first <= both.episodes) & (both.episodes < first + count)
        soonest = np.full(cells.max() + 1, horizon + 1)
        np.minimum.at(soonest, cells[both.before[steps]], both.layers[steps] - 1)
        np.minimum.at(soonest, cells[both.after[steps]], both.layers[steps])
        found[name] = np.cumsum(np.bincount(soonest, minlength=horizon + 2))[: horizon + 1]
    return found
