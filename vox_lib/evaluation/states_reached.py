"""How far the cover spreads beside random play, for a task whose true states are unknown."""

import numpy as np

from vox_lib.cells.for_charts import chart_cells
from vox_lib.data.arrays import Array
from vox_lib.data.experience import Experience
from vox_lib.models.stored import read_cover
from vox_lib.rollouts.chunks import RolloutConfig
from vox_lib.workspace.streams import Stream
from vox_lib.workspace.workspace import Workspace

_STEPS = 5000  # Of the cover. It is only for a picture, and should not slow an evaluation much.


def states_reached(workspace: Workspace, random: Experience) -> dict[str, Array]:
    """The states that as many episodes of each have seen within 0, 1, ... H steps."""
    horizon = workspace.store.description.horizon
    count = int(np.clip(_STEPS // horizon, 1, len(random.lengths)))
    cover = read_cover(workspace.store, horizon + 1)
    collector = workspace.collector(workspace.rng(Stream.STATES_REACHED))
    config = RolloutConfig(horizon, keep_episodes=True)
    played = collector.play(cover.policies, collector.allot(cover, count), config).whole
    assert played
    count = len(played.seeds)
    both = Experience.join([played.experience, random])
    cells, are_boxes = chart_cells(both)
    found = {"episodes": np.array(count), "boxes": np.array(are_boxes)}
    for name, first in (("cover", 0), ("random", count)):
        steps = (first <= both.episodes) & (both.episodes < first + count)
        soonest = np.full(cells.max() + 1, horizon + 1)
        np.minimum.at(soonest, cells[both.before[steps]], both.layers[steps] - 1)
        np.minimum.at(soonest, cells[both.after[steps]], both.layers[steps])
        found[name] = np.cumsum(np.bincount(soonest, minlength=horizon + 2))[: horizon + 1]
    return found
