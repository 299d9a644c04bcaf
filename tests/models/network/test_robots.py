"""Whole runs on tasks with continuous actions, goals and images."""

import json
from unittest import mock

import h5py
import minari
import numpy as np
import points
import pytest
import robots
import torch
from harness import change, dataset, fingerprint, finished, metrics, play, project, run, vox

import vox_lib
from vox_lib.errors import VoxError
from vox_lib.models.network.navigator import AnchorPolicies
from vox_lib.pipeline.runner import run_all
from vox_lib.workspace.workspace import Workspace

AUTO = {"collect.episodes": "auto", "evaluate.episodes": 200}
TINY = AUTO | {"horizon": 2, "collect.max_steps": 120, "evaluate.episodes": 5, "plan.updates": 5}


def sized(horizon, steps):
    """In two groups, which is quicker than one for each layer."""
    return AUTO | {"horizon": horizon, "collect.stride": horizon // 2, "collect.max_steps": steps}


def planned(root, name):
    with h5py.File(root / "data/policy.h5") as file:
        return json.loads(file.attrs["maps"])[name] if name not in file.attrs else file.attrs[name]


def share_of_best(root, task):
    return (metrics(root)["return"] - task.RANDOM) / (task.BEST - task.RANDOM)


@pytest.mark.long
@pytest.mark.parametrize(
    "name",
    [
        "IntBox",
        "Hybrid",
        "EmptyPart",
        "Dropout",
        "LastStep",
        "Reach20",
        "Stacked",
        "ImageAndVector",
    ],
)
def test_each_kind_of_task_gets_most_of_the_way_on_the_defaults(tmp_path, name):
    task = getattr(points, name)
    changes = AUTO | {"horizon": task.HORIZON, "collect.max_steps": 6000}
    root = finished(tmp_path, f"points:{name}-v0", changes)
    assert metrics(root)["model"] == "network" and share_of_best(root, task) >= 0.7
    assert bool(planned(root, "timed_horizon")) == (name != "Reach20")


@pytest.mark.long
def test_bounds_may_be_lopsided_equal_or_far_too_wide(tmp_path):
    root = finished(tmp_path / "auto", "robots:Wide-v0", sized(12, 6000))
    assert share_of_best(root, robots.Wide) >= 0.7
    assert dataset(root, 1, "transitions", "episodes/actions").shape[1] == 3


@pytest.mark.long
def test_many_switches_need_no_table_of_actions(tmp_path):
    root = finished(tmp_path, "robots:Switchboard-v0", sized(12, 6000))
    assert share_of_best(root, robots.Switchboard) >= 0.5


@pytest.mark.parametrize(
    ("task", "lasts"), [("points:Reach-v0", True), ("robots:Falling-v0", False)]
)
def test_an_actor_holds_and_rolls_in_unless_most_episodes_end_early(tmp_path, task, lasts):
    choose = AnchorPolicies.choose  # With no evaluation, only a roll-in plays the cover.
    with mock.patch.object(AnchorPolicies, "choose", autospec=True, side_effect=choose) as asked:
        root = finished(tmp_path, task, TINY | sized(32, 1500) | {"evaluate.episodes": 0})
    assert asked.called == lasts
    actions = dataset(root, 17, "transitions", "episodes/actions")
    is_repeat = (actions[1:] == actions[:-1]).all(axis=1)
    is_inside = (np.abs(actions[1:]) < 1).all(axis=1)  # Clipping makes repeats too.
    assert (is_repeat & is_inside).any() == lasts


def test_masks_hold_beside_a_box_with_history_extra_steps_and_psdp(tmp_path):
    """The environment raises at a masked action."""
    changes = TINY | {"horizon": 4, "plan.steps": 30}
    root = finished(tmp_path, "robots:MaskedHybrid-v0", changes | {"features.history": 1})
    policy, seen = vox_lib.load_policy(root / "data/policy.h5"), np.zeros(4, "f4")
    assert [policy.act(seen, 1, mask)[0] for mask in ([1, 0], [0, 1])] == [0, 1]
    (axes, amounts), state = policy.predict(np.zeros((3, 4), "f4"))
    assert (axes.shape, amounts.shape, state[2].shape) == ((3,), (3, 1), (3, 1, 2))
    change(root, {"features.history": 0, "plan.method": "psdp", "plan.episodes": 5})
    change(root, {"collect.max_steps": "auto", "collect.episodes": 10})
    assert "plan" in run(root) and metrics(root)["steps"] > 100


def test_a_box_is_binned_where_a_setting_rules_the_network_out(tmp_path):
    changes = TINY | {"collect.episodes": 20, "features.steps": 5}
    kept = finished(tmp_path / "dim", "points:Reach-v0", changes | {"features.dim": 3})
    assert metrics(kept)["model"] == "network"
    assert dataset(kept, 2, "features", "features").shape == (20, 3)
    root = finished(tmp_path / "bins", "points:Reach-v0", changes | {"features.model": "layerwise"})
    assert dataset(root, 1, "transitions", "actions").max() in range(15, 25)


def test_the_networks_settings_are_used_and_stored(tmp_path):
    own = {"width": 16, "learning_rate": 0.01, "batch": 32, "updates": 0.5}
    changes = TINY | {f"features.{key}": value for key, value in own.items()}
    root = finished(
        tmp_path,
        "CartPole-v1",
        changes | {"horizon": 3, "collect.max_steps": 900, "features.dim": 3, "plan.discount": 0.5},
    )
    stored = json.loads(dataset(root, 3, "features", "maps"))["hyperparameters"]
    assert own.items() <= stored.items() and planned(root, "hyperparameters")["width"] == 16
    assert (planned(root, "discount"), planned(root, "updates")) == (0.5, 5)
    states = [torch.load(root / f"data/layer_00{h}/features.pt")["state_dict"] for h in (2, 3)]
    assert states[1]["weights/first.weight"].shape[0] == 16
    assert 0 < states[0]["optimiser/steps"] < states[1]["optimiser/steps"]


def test_rows_of_actions_are_replayed_exported_and_taken_in_again(tmp_path):
    root = finished(tmp_path / "first", "points:Hybrid-v0", TINY)
    vox(root, "export", "vox/hybrid-v0", "--stored", "--out", str(tmp_path))
    axes, amounts = minari.MinariDataset(tmp_path / "vox/hybrid-v0/data")[0].actions
    stored = dataset(root, 1, "transitions", "episodes/actions")
    assert np.array_equal(np.c_[axes, amounts], stored[:2])
    sources = [str(root), str(tmp_path / "vox/hybrid-v0")]
    again = finished(tmp_path / "again", "points:Hybrid-v0", TINY | {"collect.datasets": sources})
    assert dataset(again, 1, "transitions", "given") == 240


def test_workers_write_the_same_bytes_for_an_actor(tmp_path):
    inline = finished(tmp_path / "inline", "points:Hybrid-v0", TINY)
    workers = {"rollouts.backend": "processes", "rollouts.workers": 2}
    apart = finished(tmp_path / "workers", "points:Hybrid-v0", TINY | workers)
    assert fingerprint(apart) == fingerprint(inline)


@pytest.mark.long
def test_hindsight_reaches_goals_and_only_plan_asks_for_rewards(tmp_path, monkeypatch):
    root, asked = project(tmp_path, "robots:Goal-v0", sized(12, 1500)), {}
    monkeypatch.setattr(robots.Goal, "asked", 0)
    with Workspace.open(root) as workspace:
        run_all(workspace, finished=lambda stage, _: asked.update({stage: robots.Goal.asked}))
    assert asked["cover@7"] == 0 < asked["plan"] == asked["report"]
    assert metrics(root)["return"] > 4

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="no hindsight.*does not"):
        patch.setattr(robots.Goal, "compute_reward", lambda *arguments: 0.5)
        without = vox_lib.load(root).plan()
    assert play(without, "robots:Goal-v0", 12, 50)[0] < 2


@pytest.mark.long
def test_a_plan_is_stochastic_only_where_that_earns_more(tmp_path, monkeypatch):
    """Standing still repeats a state, so both policies are fitted. They earn about the same."""
    changes = sized(20, 6000) | {"features.model": "network"}
    root = finished(tmp_path, "robots:Resting-v0", changes)
    assert planned(root, "heads") == 2 and metrics(root)["return"] > 11
    monkeypatch.setattr("vox_lib.models.network.planner.TEMPERATURE", 5.0)  # It then blunders.
    assert vox_lib.load(root).plan()._policies.temperature == 0


def test_pictures_that_cannot_be_listed_get_the_network(tmp_path):
    root = finished(tmp_path, "robots:Buttons-v0", TINY | {"collect.max_steps": 400})
    assert metrics(root)["model"] == "network" and planned(root, "images")
    assert dataset(root, 1, "transitions", "states/observations").dtype == np.uint8


@pytest.mark.skipif(not torch.cuda.is_available(), reason="It needs a GPU.")
@pytest.mark.parametrize("task", ["robots:Buttons-v0", "points:ImageAndVector-v0"])
def test_a_gpu_writes_the_same_bytes_twice_and_a_cpu_reads_them(tmp_path, task):
    changes = TINY | {"collect.max_steps": 400, "device": "cuda"}
    one, other = (finished(tmp_path / name, task, changes) for name in "ab")
    assert fingerprint(one) == fingerprint(other)
    tensors = torch.load(one / "data/layer_002/features.pt")["state_dict"].values()
    assert not any(tensor.is_cuda for tensor in tensors)
    assert np.isfinite(play(vox_lib.load_policy(one / "data/policy.h5"), task, 2)[0])


@pytest.mark.skipif(torch.cuda.is_available(), reason="It needs a machine with no GPU.")
def test_a_gpu_that_is_not_there_is_named(tmp_path):
    with pytest.raises(VoxError, match="device is cuda, but torch finds no GPU"):
        finished(tmp_path, "points:Reach-v0", TINY | {"device": "cuda"})
