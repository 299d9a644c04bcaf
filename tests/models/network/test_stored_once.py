"""What several groups share is stored once, and the stored networks are the ones that were used."""

import json
import shutil

import h5py
import numpy as np
import pytest
import torch
from harness import TESTS, change, command, dataset, finished, undrawn

import vox_lib
from vox_lib.artifacts.store import Store
from vox_lib.errors import VoxError
from vox_lib.models.network.format import read_atlas

# The second group doubles the steps, which is too little for a refit. The last always refits.
SETTINGS = {
    "features.model": "network",
    "features.dim": 8,
    "features.updates": 0.01,
    "horizon": 3,
    "collect.episodes": 20,
    "collect.lookahead": 3,
    "plan.updates": 1,
    "evaluate.episodes": 0,
}


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with undrawn():
        return finished(tmp_path_factory.mktemp("shared"), "CartPole-v1", SETTINGS)


def parts_of(root, group):
    tensors = torch.load(root / f"data/layer_{group:03d}/features.pt")["state_dict"]
    return {name.partition("/")[0] for name in tensors}


def matrices_of(root, group):
    with h5py.File(root / f"data/layer_{group:03d}/spanner.h5") as file:
        return {"means", "directions"} & set(file), file.attrs.get("matrices_in")


def test_only_the_group_that_fitted_an_atlas_stores_it(shared):
    fitted_by = [json.loads(dataset(shared, h, "features", "maps"))["atlas"] for h in (1, 2, 3)]
    assert [atlas["group"] for atlas in fitted_by] == [1, 1, 3]
    assert parts_of(shared, 2) == {"weights", "inputs", "optimiser"}
    assert parts_of(shared, 1) - parts_of(shared, 2) == {"navigator", "landmarks"}
    assert matrices_of(shared, 1) == matrices_of(shared, 3) == ({"means", "directions"}, None)
    assert matrices_of(shared, 2) == (set(), 1)


def test_a_group_without_an_atlas_reads_the_earlier_one(shared):
    for root in (shared, TESTS / "released/format-4/shared-atlas"):
        store = Store(root, allow_import=False)
        first, second, third = (read_atlas(store, h).landmarks.points for h in (1, 2, 3))
        assert np.array_equal(first, second) and not np.array_equal(second, third)


def test_a_spanner_that_is_rerun_alone_stores_its_own_matrices(shared, tmp_path):
    root = shutil.copytree(shared, tmp_path / "run")
    change(root, {"explorer": "design"})
    command(root, "python", "stages/spanner.py", "2")
    stored, elsewhere = matrices_of(root, 2)
    assert "means" in stored and elsewhere is None


def test_a_lost_atlas_is_named_with_the_stage_that_makes_it(shared, tmp_path):
    root = shutil.copytree(shared, tmp_path / "run")
    (root / "data/layer_001/features.pt").unlink()
    with pytest.raises(VoxError, match="layer_001/features.pt is missing.*learn@1"):
        read_atlas(Store(root, allow_import=False), 2)


def test_an_anchor_is_the_point_that_the_stored_embedding_gives(shared):
    """Rounding the weights only after the anchors were placed would move them by about 1e-3."""
    experience = Store(shared, allow_import=False).experience(3)
    steps = dataset(shared, 3, "cover", "anchor_steps")
    points = vox_lib.load(shared).encode(experience.values(experience.after[steps]))
    assert points == pytest.approx(dataset(shared, 3, "cover", "policies/anchors"), abs=2e-5)
