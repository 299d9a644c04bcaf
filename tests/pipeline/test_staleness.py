"""Under `vox run` and `load`: what reruns, and what is refused."""

import shutil
import sys

import h5py
import numpy as np
import pytest
from harness import (
    change,
    command,
    dataset,
    fingerprint,
    finished,
    layer_stages,
    metrics,
    run,
    undrawn,
)

import vox_lib
from vox_lib.errors import VoxError
from vox_lib.workspace.streams import Stream
from vox_lib.workspace.workspace import Workspace

EVERY = [*layer_stages(1, 2, 3), "plan", "evaluate", "report"]


@pytest.mark.parametrize(
    ("changes", "first"),
    [
        ({"seed": 1}, "collect@1"),
        ({"env.kwargs.noise": 0.05}, "collect@1"),
        ({"features.dim": 3}, "learn@1"),
        ({"cover.latest": 0.8}, "cover@1"),
        ({"plan.method": "psdp"}, "plan"),
        ({"evaluate.floor": 0.1}, "evaluate"),
        ({"rollouts.backend": "processes"}, None),
        ({"plan.episodes": 5, "spanner.ridge": 0.5, "env.action_bins": 3}, None),
    ],
    ids=str,
)
@undrawn()
def test_a_setting_reruns_its_stage_and_all_after_it(lock_copy, changes, first):
    change(lock_copy, changes)
    assert run(lock_copy) == (EVERY[EVERY.index(first) :] if first else [])


def test_a_result_that_stays_the_same_stops_the_reruns(lock_copy, tmp_path):
    change(lock_copy, {"replearn.iterations": 4})
    assert run(lock_copy) == ["learn@1", "learn@2", "learn@3", "report"]
    fresh = finished(tmp_path / "fresh", changes={"replearn.iterations": 4})
    assert fingerprint(lock_copy) == fingerprint(fresh)


@undrawn()
def test_new_data_from_an_unseeded_environment_reaches_later_layers(tmp_path):
    root = finished(tmp_path, "Unseeded")
    (root / "data/layer_002/transitions.h5").unlink()
    assert run(root) == ["collect@2"]
    (root / "data/layer_002/transitions.h5").unlink()
    shutil.rmtree(root / ".dvc/cache")
    assert run(root) == EVERY[4:]


def test_a_shorter_horizon_leaves_no_old_layer_and_loses_none(tmp_path):
    root = finished(tmp_path / "cut", "Corridor")
    whole = fingerprint(root)
    change(root, {"horizon": 2})
    assert run(root) == EVERY[-3:]
    assert fingerprint(root) == fingerprint(
        finished(tmp_path / "short", "Corridor", {"horizon": 2})
    )
    assert metrics(root)["episodes"] == 240
    change(root, {"horizon": 3})
    assert run(root) == EVERY[-3:]
    assert fingerprint(root) == whole


@pytest.fixture(scope="module")
def other_run(tmp_path_factory):
    return finished(tmp_path_factory.mktemp("other"), changes={"seed": 5})


@pytest.mark.parametrize("harm", ["missing", "truncated", "other layer", "other run"])
@pytest.mark.parametrize(
    ("name", "stage"),
    [("transitions.h5", "collect@2"), ("features.pt", "learn@2"), ("cover.h5", "cover@2")],
)
def test_a_bad_artifact_is_refused_by_name_and_rebuilt(
    lock_run, lock_copy, other_run, harm, name, stage
):
    path = lock_copy / "data/layer_002" / name
    replacement = {
        "truncated": path.read_bytes()[:-300],
        "other layer": (lock_copy / "data/layer_001" / name).read_bytes(),
        "other run": (other_run / "data/layer_002" / name).read_bytes(),
    }
    path.write_bytes(replacement[harm]) if harm in replacement else path.unlink()
    cause = "of layer 1.*" if harm == "other layer" and name.endswith(".h5") else ""
    with pytest.raises(
        VoxError, match=f"^data/layer_002/{name} .*{cause}`dvc repro {stage}` or `vox run`"
    ):
        vox_lib.load(lock_copy).cover(4)
    assert run(lock_copy) == [stage]
    assert fingerprint(lock_copy) == fingerprint(lock_run)


def test_changed_numbers_in_a_file_are_refused(lock_copy):
    with h5py.File(lock_copy / "data/layer_003/transitions.h5", "r+") as file:
        file["rewards"][0] = 50
    with pytest.raises(VoxError, match="layer_003/transitions.h5 was changed"):
        vox_lib.load(lock_copy).plan()


@pytest.mark.parametrize(
    ("name", "ran"),
    [("metrics.json", ["evaluate"]), ("report.html", ["report"]), ("environment.yaml", [])],
)
def test_a_truncated_text_file_is_rebuilt(lock_run, lock_copy, name, ran):
    path = lock_copy / "data" / name
    path.write_bytes(path.read_bytes()[:-90])
    if not ran:
        with pytest.raises(VoxError, match="environment.yaml is truncated"):
            vox_lib.load(lock_copy)
    assert run(lock_copy) == ran
    assert fingerprint(lock_copy) == fingerprint(lock_run)


@undrawn()
def test_each_stage_draws_from_its_own_stream(lock_run, tmp_path):
    workspace = Workspace.open(lock_run)
    keys = [stream.value for stream in Stream]
    assert not [(a, b) for a in keys for b in keys if a != b and b[: len(a)] == a]
    uses = [(stream, h) for stream in Stream for h in range(9)]
    assert len({workspace.rng(*use).integers(2**62) for use in uses}) == len(uses)
    root = finished(tmp_path, changes={"replearn.search_steps": 3, "evaluate.episodes": 9})
    assert np.array_equal(*(dataset(r, 3, "transitions", "observations") for r in (root, lock_run)))


@undrawn()
def test_exploration_never_reads_rewards(lock_run, tmp_path):
    silent = {"id": "gymnasium.wrappers:ClipReward", "kwargs": {"max_reward": 0}}
    loud = {"id": "gymnasium.wrappers:ClipReward", "kwargs": {"max_reward": 1}}
    roots = [
        finished(tmp_path / str(i), changes={"env.wrappers": [w]})
        for i, w in enumerate([silent, loud])
    ]
    assert np.array_equal(*(dataset(root, 3, "cover", "policies/weights") for root in roots))
    assert [dataset(root, 3, "transitions", "rewards").max() for root in roots] == [0, 1]


def test_default_stages_other_than_learn_need_no_torch(lock_copy):
    shutil.rmtree(lock_copy / ".dvc/cache")
    script = (
        "import sys; from vox_lib.cli.stage import main; sys.argv[1:] = ['3']\n"
        "for stage in 'collect', 'spanner', 'cover', 'plan', 'evaluate': main(stage)\n"
        "assert 'torch' not in sys.modules"
    )
    assert "return 1.000" in command(lock_copy, sys.executable, "-c", script)
