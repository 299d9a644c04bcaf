"""Long horizons, `collect.stride: auto`, and runs that outgrow memory."""

import json

import numpy as np
import pytest
from harness import change, command, dataset, finished, metrics, project, repro, run, verdict, vox

import vox_lib
from vox_lib.artifacts.names import Name
from vox_lib.artifacts.store import Store
from vox_lib.errors import VoxError
from vox_lib.project import ram
from vox_lib.settings.parsing import parse_yaml, read_settings

AUTO = {"collect.episodes": "auto", "evaluate.episodes": 0}


def groups(root):
    return [*map(int, parse_yaml((root / "dvc.yaml").read_text())["vars"][-1]["vox"]["layers"])]


@pytest.mark.parametrize(
    ("changes", "count"),
    [
        ({"horizon": 100}, 100),
        ({"horizon": 200}, 25),
        ({"horizon": 100_000}, 25),
        ({"horizon": 200, "collect.episodes": 50}, 200),
        ({"horizon": 200, "explorer": "design"}, 200),
    ],
)
def test_auto_groups_only_a_long_horizon_that_one_model_may_serve(tmp_path, changes, count):
    assert len(groups(project(tmp_path, "CartPole-v1", AUTO | changes))) == count


def test_too_many_groups_are_refused_and_nothing_changes(tmp_path):
    root = project(tmp_path, "CartPole-v1", {"collect.stride": 1})
    with pytest.raises(VoxError, match="limit is 999.*collect.stride to 3 or more"):
        change(root, {"horizon": 2000})
    assert read_settings(root).horizon == len(groups(root)) == 3


@pytest.mark.parametrize("kwargs", [{}, {"coins": 10}])
def test_a_long_lock_mends_its_stride_under_dvc(tmp_path, kwargs):
    root = project(tmp_path, None, AUTO | {"horizon": 150}, **kwargs)
    assert len(groups(root)) == 25
    output = command(root, "dvc", "repro", "describe", ok=False)
    assert "stride of 1 that this task needs: run `dvc repro` again" in output
    change(root, {"seed": 1})
    assert len(groups(root)) == 150 and repro(root, "describe") == []


@pytest.mark.long
def test_a_long_lock_opens_on_the_defaults(tmp_path):
    root = finished(tmp_path, None, AUTO | {"horizon": 150, "evaluate.episodes": 20})
    assert (metrics(root)["model"], metrics(root)["return"]) == ("layerwise", 1)


@pytest.mark.long
def test_a_table_takes_a_long_horizon_and_says_why_it_has_no_alpha(tmp_path):
    changes = AUTO | {"horizon": 1000, "collect.stride": 250, "evaluate.episodes": 2}
    root = finished(tmp_path, "CliffWalking-v1", changes)
    assert (metrics(root)["model"], metrics(root)["return"]) == ("tabular", -13)
    assert "alpha" not in metrics(root)
    assert "only below H=1000" in Store(root, False).attrs(Name("evaluation"))["no_alpha"]


def test_no_group_plays_only_a_stump_though_its_share_is_shorter_than_an_episode(tmp_path):
    changes = AUTO | {"horizon": 1200, "collect.max_steps": 4000, "features.updates": 0.001}
    root = finished(
        tmp_path, "points:Reach-v0", changes | {"plan.updates": 1, "evaluate.episodes": 6}
    )
    lengths = [dataset(root, layer, "transitions", "episodes/lengths") for layer in groups(root)]
    assert np.concatenate(lengths).tolist() == [1200] * 3
    assert vox_lib.load(root).cover(1201).policies[0].act(np.zeros(4, "f4"), 1100).shape == (2,)
    change(root, {"horizon": 2})
    run(root)
    assert len([*root.glob("data/layer_*")]) == 2


def test_a_number_of_episodes_for_each_group_needs_no_cap(tmp_path):
    changes = {"horizon": 4, "collect.stride": 2, "collect.episodes": 6, "plan.updates": 1}
    assert metrics(finished(tmp_path, "points:Reach-v0", changes))["episodes"] == 12


def test_the_estimate_of_memory_counts_the_cap(tmp_path):
    root, sizes = project(tmp_path, "robots:Static-v0", AUTO), []
    for cap in (10**5, 10**6):
        change(root, {"collect.max_steps": cap})
        sizes.append(json.loads(vox(root, "check", "--json"))["memory_gb"] - 0.4)
    assert sizes[1] > 8 and sizes[1] == pytest.approx(10 * sizes[0], rel=0.1)


def test_only_steps_that_must_be_played_are_refused_and_others_stop_in_time(tmp_path, monkeypatch):
    monkeypatch.setattr(ram, "available", lambda: 420_000_000)
    monkeypatch.setattr(ram, "_for_layers", lambda settings, spaces: 0)
    changes = AUTO | {
        "horizon": 4,
        "collect.stride": 2,
        "collect.max_steps": 10_000,
        "plan.updates": 1,
    }
    with pytest.raises(VoxError, match="GB.*the network plays all 10,000 steps"):
        finished(tmp_path / "box", "robots:Static-v0", changes, has_box=True)
    root, notices = (
        project(tmp_path / "open", "robots:Static-v0", changes | {"features.updates": 0.001}),
        [],
    )
    run(root, notices)
    assert 500 < (steps := metrics(root)["steps"]) < 2500
    assert sum("would not fit in 0.4 GB" in notice for notice in notices) == 1
    assert "would not fit" in verdict(root) and run(root) == []
    monkeypatch.setattr(ram, "available", lambda: 430_000_000)
    assert run(root)[0] == "collect@1" and metrics(root)["steps"] > steps
