"""Stored files explain themselves, are safe to open, and stay readable."""

import json
import pkgutil
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import torch
from harness import CHECKOUT, TESTS, fingerprint, metrics, project, run

import vox_lib
from vox_lib.artifacts import checkpoint
from vox_lib.errors import VoxError


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_files_explain_themselves_and_hold_no_path(lock_run):
    reference = (CHECKOUT / "docs/formats.md").read_text()
    for path in (lock_run / "data/layer_002").glob("*.h5"):
        with h5py.File(path) as file:
            assert (file.attrs["layer"], file.attrs["format_version"]) == (2, 4)
            assert json.loads(file.attrs["settings"]) and json.loads(file.attrs["inputs"])
            for name, item in file.items():
                assert isinstance(item, h5py.Group) or item.attrs["description"]
                assert f"`{name}" in reference
    for path in filter(Path.is_file, (lock_run / "data").rglob("*")):
        assert str(lock_run.parent).encode() not in path.read_bytes()
        assert str(CHECKOUT).encode() not in path.read_bytes()


def test_a_checkpoint_that_holds_code_is_never_run(lock_copy, tmp_path):
    path = lock_copy / "data/layer_001/features.pt"
    torch.save({"format_version": 1, "state_dict": Trap(tmp_path / "ran")}, path)
    for opening in (
        lambda: vox_lib.load(lock_copy).cover(2),
        lambda: checkpoint.read(path, "features.pt"),
    ):
        with pytest.raises(VoxError, match="features.pt"):
            opening()
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "name", ["layer_002/spanner.h5", "layer_002/features.pt", "environment.yaml"]
)
def test_a_newer_format_is_refused_and_kept(lock_copy, name):
    path = lock_copy / "data" / name
    if path.suffix == ".h5":
        with h5py.File(path, "r+") as file:
            file.attrs["format_version"] = 5
    elif path.suffix == ".pt":
        torch.save(torch.load(path) | {"format_version": 5}, path)
    else:
        path.write_text(path.read_text().replace("format_version: 4", "format_version: 5"))
    newer = path.read_bytes()
    for opening in (lambda: vox_lib.load(lock_copy).cover(4), lambda: run(lock_copy)):
        with pytest.raises(VoxError, match=f"{name} has format version 5.*upgrade"):
            opening()
    assert path.read_bytes() == newer


@pytest.mark.parametrize(
    "root",
    sorted((TESTS / "released").glob("*/*/")),
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
def test_a_released_run_opens_and_acts_as_it_did(root):
    """Never regenerate these runs: a new format adds a folder beside them."""
    expected, loaded = json.loads((root / "expected.json").read_text()), vox_lib.load(root)

    def actions(policy):
        seen = enumerate(expected["observations"], 1)
        return np.array([[policy.act(np.array(x), h) for x in xs] for h, xs in seen])

    def as_recorded(recorded):
        return pytest.approx(np.array(recorded), abs=1e-4)  # An actor's numbers may round.

    assert actions(vox_lib.load_policy(root / "data/policy.h5")) == as_recorded(expected["saved"])
    planned, clear = actions(loaded.plan()), np.array(expected["clear"])
    assert np.array_equal(planned[clear], np.array(expected["saved"])[clear])  # Ties may round.
    for h, cover in enumerate(expected["covers"], 1):
        assert loaded.cover(h).weights == pytest.approx(cover["weights"])
        assert np.array([*map(actions, loaded.cover(h).policies)]) == as_recorded(cover["actions"])
    if "findings" in expected:
        assert [finding.label for finding in loaded.findings] == expected["findings"]
    assert loaded.metrics == metrics(root)
    if root.parent.name != "format-1":  # It has no verdict.
        assert f"in {loaded.metrics['steps']:,} steps" in loaded.verdict


def test_a_run_of_format_2_is_copied_aside_before_it_is_replayed(tmp_path):
    released = sorted((TESTS / "released/format-2").iterdir())[0]
    root = project(tmp_path, "Corridor", {"horizon": 1})
    shutil.copytree(released / "data", root / "data")
    notices = []
    run(root, notices)
    [kept] = (root / "data/.format_2").iterdir()
    assert fingerprint(kept) == fingerprint(released) != fingerprint(root)
    assert vox_lib.load(kept).horizon == vox_lib.load(released).horizon
    assert any(f"data/.format_2/{kept.name}" in notice for notice in notices)
    assert run(root) == []


@pytest.mark.parametrize(
    "path",
    [
        "vox_lib.cli.stage:main",  # Stage scripts.
        "vox_lib.cli.main:main",  # The installed command.
        "vox_lib.api:remake_environment",  # Exported datasets.
        "vox_lib.api:load",  # Pickled runs.
        "vox_lib.envs.builtin.lock:LockEnv",  # Gymnasium's specs, as Minari stores them.
        "vox_lib.envs.builtin.image_lock:ImageLockEnv",
        "vox_lib.envs.builtin.signed:SignedVectorEnv",
        "vox_lib.envs.builtin.smooth:SmoothVectorEnv",
        "vox_lib.explorers:Selection",  # Users' explorers.
    ],
)
def test_an_import_path_that_a_release_gave_out_still_leads_there(path):
    assert pkgutil.resolve_name(path).__name__ == path.partition(":")[2]
