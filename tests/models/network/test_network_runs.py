"""Whole runs of the network: its choice, its cap, its policies and its files."""

import gymnasium as gym
import minari
import numpy as np
import pytest
import torch
from harness import (
    change,
    command,
    dataset,
    fingerprint,
    finished,
    metrics,
    play,
    project,
    repro,
    run,
    undrawn,
    verdict,
)
from typer.testing import CliRunner

import vox_lib
from vox_lib.artifacts.store import Store
from vox_lib.cli.main import app
from vox_lib.errors import VoxError
from vox_lib.models.network import planner, replay
from vox_lib.verdict.overview import overview

DOORS = "fields:Doors-v0"
AUTO = {"collect.episodes": "auto"}
FORCED = AUTO | {"features.model": "network"}
EXPLORED = AUTO | {"horizon": 20, "collect.stride": 4, "collect.max_steps": 5000}
TINY = FORCED | {"horizon": 2, "collect.max_steps": 120, "evaluate.episodes": 5}


def steps_by_group(root):
    layers = sorted(int(path.name[-3:]) for path in root.glob("data/layer_*"))
    return [int(dataset(root, layer, "transitions", "steps")) for layer in layers]


def keeps_to_shares(steps, cap, horizon=20):
    """Two equal shares of what is left, or two episodes if that is more."""
    left = cap - np.cumsum([0, *steps[:-1]])
    shares = 2 * np.maximum(left / np.arange(len(steps), 0, -1), horizon)
    return bool(np.all(steps <= np.minimum(shares, left)))


def episodes_of(root):
    return {name: digest for name, digest in fingerprint(root).items() if "layer_" in name}


@pytest.fixture(scope="module")
def doors(tmp_path_factory):
    with undrawn():
        return finished(tmp_path_factory.mktemp("doors"), DOORS, EXPLORED)


@pytest.fixture
def brief_plans(monkeypatch):
    """For tests that look at the layers alone."""
    monkeypatch.setattr(planner, "_ENOUGH_UPDATES", 1)


def test_the_network_takes_over_and_solves_layouts_that_it_never_saw(doors, tmp_path):
    assert metrics(doors)["model"] == "network" and metrics(doors)["return"] >= 0.95
    assert keeps_to_shares(steps_by_group(doors), 5000) and metrics(doors)["steps"] > 4900
    assert "Try: vox extend" in verdict(doors)
    table = finished(tmp_path, DOORS, EXPLORED | {"features.model": "tabular"})
    assert metrics(table)["model"] == "tabular" and metrics(table)["return"] < 0.5
    assert not keeps_to_shares(steps_by_group(table), 5000)


def test_its_cover_reaches_the_last_room_and_uniform_play_does_not(doors):
    starts = vox_lib.CoverStarts(gym.make(DOORS), vox_lib.load(doors))
    assert {int(starts.reset(seed=seed)[0][0, 0]) for seed in range(60)} == set(range(5))
    loaded = vox_lib.load(doors)
    assert max(play(policy, DOORS, 20, 10)[0] for policy in loaded.cover(21).policies) >= 0.5
    assert play(loaded.cover(1).policies[0], DOORS, 20, 20)[0] < 0.2


def test_it_plans_for_a_reward_that_depends_on_the_layer(doors):
    def reward(layer, before, actions, after):
        return (after[:, 0, 0] == 2) * (layer == 20)

    finals = play(vox_lib.load(doors).plan(reward), DOORS, 20, 20)[1]
    assert np.mean([final[0, 0] == 2 for final in finals]) >= 0.8


def test_its_losses_and_its_measured_gap_are_shown(doors):
    row = overview(Store(doors, allow_import=False))["layers"][-1]
    assert row["gap"] != 0 and 0 < row["loss_replearn_held_out"] < 1
    assert "RepLearn loss" in CliRunner().invoke(app, ["inspect", "-C", str(doors)]).output
    assert 'alt="The losses"' in (doors / "data/report.html").read_text()


def test_its_cover_is_exported(doors, tmp_path):
    words = ["export", "vox/doors-v0", "--episodes", "20", "--out", str(tmp_path), "-C", str(doors)]
    assert CliRunner().invoke(app, words).exit_code == 0
    episodes = minari.MinariDataset(tmp_path / "vox/doors-v0/data")
    assert len(episodes) == 20 and any(episode.rewards.any() for episode in episodes)


def test_a_table_prints_no_gap(tmp_path):
    root = finished(tmp_path, "Corridor")
    assert overview(Store(root, allow_import=False))["layers"][-1]["gap"] is None


def test_no_reward_is_read_before_planning(tmp_path, brief_plans):
    changes = TINY | {"horizon": 6, "collect.stride": 3, "collect.max_steps": 300}
    one, other = (finished(tmp_path / str(p), DOORS, changes, rooms=2, pays=p) for p in (1, -5))
    for kind, name in (("transitions", "episodes/actions"), ("cover", "policies/anchors")):
        assert np.array_equal(dataset(one, 4, kind, name), dataset(other, 4, kind, name))
    paid = [dataset(root, 4, "transitions", "episodes/rewards").sum() for root in (one, other)]
    assert paid[1] == -5 * paid[0] != 0


def test_the_same_bytes_by_either_runner_and_a_new_horizon_replays_under_both(
    tmp_path, brief_plans
):
    ours = finished(tmp_path / "run", DOORS, TINY | {"horizon": 1})
    theirs = project(tmp_path / "dvc", DOORS, TINY)
    run(theirs)
    command(theirs, "dvc", "commit", "--force")
    change(theirs, {"horizon": 1})
    assert "collect@1" in repro(theirs, "cover@1")
    assert episodes_of(theirs) == episodes_of(ours)
    assert repro(theirs, "collect@1") == []


def test_workers_write_the_same_bytes_and_a_new_cap_replays_every_group(tmp_path, brief_plans):
    inline = finished(tmp_path / "inline", DOORS, TINY)
    workers = {"rollouts.backend": "processes", "rollouts.workers": 1, "evaluate.episodes": 0}
    assert episodes_of(finished(tmp_path / "workers", DOORS, TINY | workers)) == episodes_of(inline)
    assert run(inline) == []
    change(inline, {"collect.max_steps": 150})
    assert run(inline)[0] == "collect@1"


def test_a_continuous_state_shares_the_cap_under_a_table_too(tmp_path):
    changes = AUTO | {"horizon": 20, "collect.stride": 2, "collect.max_steps": 1500}
    root = finished(tmp_path, "MountainCar-v0", changes | {"evaluate.episodes": 0})
    assert metrics(root)["model"] == "tabular" and metrics(root)["steps"] > 1400
    assert keeps_to_shares(steps_by_group(root), 1500)
    assert not metrics(root)["finished"] and "Try: vox extend" in verdict(root)


def test_a_stride_of_1_serves_when_a_share_is_shorter_than_an_episode(tmp_path):
    changes = AUTO | {"horizon": 12, "collect.max_steps": 900, "evaluate.episodes": 20}
    root = finished(tmp_path, "CartPole-v1", changes)
    assert metrics(root)["model"] == "network" and metrics(root)["return"] == 12
    assert keeps_to_shares(steps_by_group(root), 900, 12)


def test_history_opens_a_safe_whose_digits_take_effect_late(tmp_path):
    changes = AUTO | {"horizon": 4, "collect.max_steps": 3000}
    root = finished(tmp_path / "auto", "fields:LateSafe-v0", changes)
    assert (metrics(root)["return"], dataset(root, 4, "features", "history")) == (1, 1)
    policy = vox_lib.load_policy(root / "data/policy.h5")
    assert play(policy, "fields:LateSafe-v0", 4, 2)[0] == 1
    first, state = policy.predict(np.array([0, 0]))
    second, state = policy.predict(np.array([0, 0]), state, episode_start=[False, True])
    assert (first.tolist(), second.tolist(), state[0].tolist()) == ([2, 2], [0, 2], [3, 2])
    assert vox_lib.load(root).plan().act(0, 3) in range(4)  # No layer before it was asked.
    none = finished(tmp_path / "none", "fields:LateSafe-v0", changes | {"features.history": 0})
    assert metrics(none)["model"] == "tabular"


def test_a_stochastic_policy_gets_out_where_a_greedy_one_loops(tmp_path, monkeypatch):
    changes = FORCED | {"horizon": 30, "collect.stride": 30, "collect.max_steps": 600}
    root = finished(tmp_path, "fields:Mirror-v0", changes | {"features.history": 0})
    policy = vox_lib.load_policy(root / "data/policy.h5")
    assert metrics(root)["return"] == play(policy, "fields:Mirror-v0", 30)[0] == 1
    state = None
    for layer in range(1, 31):
        action, state = policy.predict(0, state)
        assert action == policy.act(0, layer)
    monkeypatch.setattr(replay, "_REVISITS", 1.0)
    assert play(vox_lib.load(root).plan(), "fields:Mirror-v0", 30)[0] == 0


def test_it_reads_an_image_beside_a_category_and_plays_a_box(tmp_path):
    changes = FORCED | {"horizon": 1, "collect.max_steps": 600}
    root = finished(tmp_path, "fields:Lamp-v0", changes)
    assert metrics(root)["return"] > 0.5  # Either field alone earns 0.
    assert dataset(root, 1, "features", "features").shape == (600, 128)


def test_settings_configure_it_and_every_way_of_planning_serves(tmp_path):
    changes = TINY | {"features.dim": 3, "explorer": "design", "collect.max_steps": 40}
    root = finished(tmp_path, DOORS, changes, rooms=1)
    assert dataset(root, 2, "spanner", "means").shape[1] == 3
    loaded = vox_lib.load(root)
    assert play(loaded.plan(), DOORS, 1, 40, rooms=1)[0] < 0.8
    assert play(loaded.plan(steps=600), DOORS, 1, 40, rooms=1)[0] > 0.9
    by_psdp = loaded.plan(lambda h, x, actions, y: actions == 3, method="psdp", episodes=200)
    assert by_psdp.act(np.zeros((4, 4), np.uint8), 2) == 3


def test_a_users_module_reads_the_observation_and_is_imported_only_if_allowed(
    tmp_path, brief_plans
):
    root = project(tmp_path, DOORS, TINY | {"features.kind": "own_body:Flat"})
    (root / "own_body.py").write_text(
        "from torch import nn\n"
        "class Flat(nn.Sequential):\n"
        "    def __init__(self, shape, outputs):\n"
        "        super().__init__(nn.Flatten(), nn.Linear(shape[0] * shape[1], outputs))\n"
    )
    run(root)
    stored = torch.load(root / "data/layer_002/features.pt")["state_dict"]
    assert stored["weights/fronts.0.body.module.1.weight"].dtype == torch.float32
    assert stored["weights/first.weight"].dtype == torch.float16
    with pytest.raises(VoxError, match="own_body:Flat.*allow_import=True"):
        vox_lib.load(root).cover(2)
    policy = vox_lib.load(root, allow_import=True).cover(2).policies[0]
    assert policy.act(np.zeros((4, 4), np.uint8), 1) in range(4)


@pytest.mark.parametrize(
    ("env", "changes", "reason"),
    [
        (None, {"features.model": "tabular"}, "no table can hold them"),
        (DOORS, {"features.model": "tabular", "features.dim": 3}, "features.dim asks"),
        (DOORS, {"features.model": "layerwise", "collect.stride": 2}, "one layer at a time"),
        (DOORS, {"features.model": "layerwise", "features.history": 2}, "only the network"),
        (DOORS, {"features.history": 2, "spanner.lin_opt": "psdp"}, "history is 2.*lin_opt"),
        (DOORS, FORCED | {"features.kind": "conv", "env.id": "CartPole-v1"}, "no field.*image"),
    ],
)
def test_a_model_that_cannot_serve_is_refused_with_the_reason(tmp_path, env, changes, reason):
    with pytest.raises(VoxError, match=reason):
        finished(tmp_path, env, {"horizon": 1, "collect.max_steps": 150} | changes)


def test_a_file_that_lacks_the_new_keys_picks_its_model_and_has_no_history(tmp_path):
    root = project(tmp_path, "fields:LateSafe-v0", AUTO | {"horizon": 4, "collect.max_steps": 3000})
    lines = (root / "params.yaml").read_text().splitlines(keepends=True)
    new = ("model:", "history:", "steps: 0")
    (root / "params.yaml").write_text("".join(x for x in lines if not x.strip().startswith(new)))
    run(root)
    assert metrics(root)["model"] == "tabular"
