"""The spanner of one-hot features: one policy for each cell that can be reached."""

import numpy as np

from vox_lib.artifacts.hdf5 import Content
from vox_lib.data.arrays import Rng
from vox_lib.models.tabular.format import encode_goals, read_model
from vox_lib.models.tabular.goal_policies import GoalPolicies, spanner_targets
from vox_lib.rollouts.collector import RolloutCollector
from vox_lib.workspace.workspace import Workspace


def choose(workspace: Workspace, layer: int, collector: RolloutCollector, rng: Rng) -> Content:
    """Policies for each layer of the group, and anew for the one before, by the newest counts."""
    settings, model = workspace.settings, read_model(workspace.store, layer)
    lengths = list(range(layer - 1, layer + workspace.store.description.stride))
    if settings.explorer == "uniform":
        lengths = [0]
    targets = [spanner_targets(model, length, settings.spanner.top_up) for length in lengths]
    sizes = [len(cells) for cells in targets]
    policies = GoalPolicies(model, np.concatenate(targets), np.repeat(lengths, sizes))
    attrs = {"swaps": 0, "capped": False, "oracle_calls": sizes[-1], "policy_count": sizes[-1]}
    attrs["rank"] = max(int(np.sum(targets[-1] >= 0)), 1)
    return Content(encode_goals(policies), attrs)
