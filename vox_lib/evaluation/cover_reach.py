"""How much of what the run found its last cover gets to again. It needs no ground truth."""

from typing import NamedTuple

import numpy as np

from vox_lib.data.arrays import Array, Observations
from vox_lib.data.experience import Experience
from vox_lib.models.interface import part
from vox_lib.models.stored import last_model, read_cover
from vox_lib.rollouts.chunks import RolloutConfig
from vox_lib.workspace.streams import Stream
from vox_lib.workspace.workspace import Workspace

# The cover plays a quarter of the run's steps, so as not to slow it much, but at least so many.
_SHARE_OF_RUN, _FEWEST_STEPS = 1 / 4, 5000
_NUMBERS_AT_ONCE, _MOST_NUMBERS = 10_000_000, 500_000_000  # Of observations.
_STORED_VISITS = 50_000  # At most, which tell the states that the run found.


class Reach(NamedTuple):
    """Shares of the run's states. The last two are over as many episodes of each."""

    cover: float
    cover_beside_random: float
    random: float


def play_cover(workspace: Workspace) -> Experience:
    store, about = workspace.store, workspace.store.description
    steps = max(_SHARE_OF_RUN * len(store.experience(about.horizon)), _FEWEST_STEPS)
    steps = min(steps, _MOST_NUMBERS / about.environment.spaces.observations.size)
    count = int(np.clip(steps // about.horizon, 1, workspace.settings.evaluate.episodes))
    cover = read_cover(store, about.horizon + 1)
    collector = workspace.collector(rng := workspace.rng(Stream.STATES_REACHED))
    owners = rng.permutation(collector.allot(cover, count))  # So the first few are a fair draw too.
    config = RolloutConfig(about.horizon, keep_episodes=True)
    played = collector.play(cover.policies, owners, config).whole
    assert played
    return played.experience


def cover_reach(workspace: Workspace, cover: Experience, random: Experience) -> Reach:
    """States are the model's own. One that the cover or random play finds anew does not count."""
    about = workspace.store.description
    stored = workspace.store.experience(about.horizon)
    most = min(_STORED_VISITS, _MOST_NUMBERS // about.environment.spaces.observations.size)
    visits = np.random.default_rng(0).permutation(len(stored.visits))[:most]
    found = np.setdiff1d(_cells(workspace, stored, visits), -1)
    of_cover, of_random = (
        _cells(workspace, played, np.arange(len(played.visits))) for played in (cover, random)
    )
    count = min(len(cover.lengths), len(random.lengths))

    def share(cells: Array) -> float:
        return float(np.isin(found, cells).sum() / max(len(found), 1))

    def of_first(played: Experience, cells: Array) -> float:
        return share(cells[: np.sum(played.lengths[:count] + 1)])

    return Reach(share(of_cover), of_first(cover, of_cover), of_first(random, of_random))


def _cells(workspace: Workspace, experience: Experience, visits: Array) -> Array:
    store, found = workspace.store, np.full(len(visits), -1)
    states, layers = part(last_model(store), "states"), experience.visit_layers[visits]
    if part(last_model(store), "summary").POOLS_LAYERS:
        layers = np.ones_like(layers)
    ended = np.isin(visits, experience.departures[experience.ends] + 1)
    at_once = max(_NUMBERS_AT_ONCE // store.description.environment.spaces.observations.size, 1)
    for layer in np.unique(layers).tolist():
        own = np.flatnonzero(layers == layer)
        for rows in np.array_split(own, -(-len(own) // at_once)):
            values = experience.values(experience.visits[visits[rows]])
            found[rows] = states.cells(store, Observations(values, ended[rows]), layer)
    return found
