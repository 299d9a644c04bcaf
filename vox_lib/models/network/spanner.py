"""The group's policies, as its explorer chooses them over phi's d features."""

import numpy as np

from vox_lib.artifacts.hdf5 import Content
from vox_lib.artifacts.names import Name
from vox_lib.data.arrays import Rng, rank_of
from vox_lib.explorers.running import run_explorer
from vox_lib.models.network.format import read_network
from vox_lib.models.network.objective import STEERING_HEADS
from vox_lib.models.network.oracles import oracles_for
from vox_lib.models.network.replay import Replay
from vox_lib.rollouts.collector import RolloutCollector
from vox_lib.workspace.workspace import Workspace

# Steps that the oracles work on: the group's own number, so that their cost follows the run's.
_FEWEST_ROWS, _MOST_ROWS = 256, 2048
_MOST_PAIRS = 16_384  # Of a step and a next action. Each sweep of LinOpt scores them all.


def choose(workspace: Workspace, layer: int, collector: RolloutCollector, rng: Rng) -> Content:
    store, settings = workspace.store, workspace.settings
    network, experience = read_network(store, layer), store.experience(layer)
    size = network.shape.heads + network.shape.dim
    if not len(experience):  # The cap allowed no step, so nothing tells one action from another.
        attrs = {"policy_count": 1, "swaps": 0, "capped": False, "oracle_calls": 0, "rank": 0}
        return Content({"policies/heads": np.zeros((1, size), np.float32)}, attrs)
    own_steps = store.attrs(Name("transitions", layer))["steps"]
    rows = max(min(own_steps, _MOST_ROWS, _MOST_PAIRS // network.option_count), _FEWEST_ROWS)
    oracles = oracles_for(network, Replay(experience, network.shape), rows, rng)
    no_top_up = settings.spanner.model_copy(update={"top_up": False})  # That one needs cells.
    selection = run_explorer(settings.explorer, oracles, no_top_up)
    heads = [policy if len(policy) else np.zeros(size) for policy in selection.policies]
    weights = selection.weights
    if settings.explorer == "vox" and settings.spanner.top_up:
        # The steering heads go where no feature points yet. They get half of the cover's weight.
        weights = np.r_[np.ones(len(heads)), np.full(STEERING_HEADS, len(heads) / STEERING_HEADS)]
        heads += list(np.eye(size)[:STEERING_HEADS])
    means = np.array([sample.mean() for sample in oracles.estimate(heads)])
    arrays = {
        "policies/heads": np.array(heads, np.float32),
        "means": means,
        "weights": weights,
        "directions": selection.directions,
        "vectors": selection.vectors,
        "growth": np.array(selection.growth, dtype=float),
    }
    attrs = {"policy_count": len(heads), "swaps": selection.swaps, "capped": selection.capped}
    attrs["oracle_calls"] = oracles.calls
    attrs["rank"] = rank_of(means)
    return Content({name: array for name, array in arrays.items() if array is not None}, attrs)
