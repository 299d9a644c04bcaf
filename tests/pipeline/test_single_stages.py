"""A stage that is rerun alone, as `dvc repro --single-item` does."""

import json

import pytest
from harness import change, dataset, finished, undrawn

from vox_lib.errors import VoxError
from vox_lib.pipeline.runner import run_for_dvc
from vox_lib.workspace.workspace import Workspace

NETWORK = {"features.model": "network", "collect.episodes": "auto", "collect.max_steps": 90}


def relearn(root, changes):
    change(root, changes)
    with Workspace.open(root) as workspace:
        run_for_dvc(workspace, "learn", 2)
    return json.loads(dataset(root, 2, "features", "maps"))


def test_it_uses_its_new_settings_or_names_what_to_rerun(tmp_path):
    with undrawn():
        root = finished(tmp_path, "Corridor", NETWORK | {"plan.updates": 1, "evaluate.episodes": 0})
    relearn(root, {"features.dim": 16})
    assert dataset(root, 2, "features", "features").shape[1] == 16
    maps = relearn(root, {"features.dim": "auto", "features.learning_rate": 0.01})
    assert maps["atlas"]["navigator"]["network"]["hyperparameters"]["learning_rate"] == 0.03
    for model in ("tabular", "layerwise"):
        with pytest.raises(VoxError, match="collect@1 on: `dvc repro learn@2`, without -s"):
            relearn(root, {"features.model": model})
