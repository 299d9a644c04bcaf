"""One model from every step, where the dynamics repeat, and nowhere else."""

import h5py
import numpy as np
import pytest
from harness import dataset, explored, finished, metrics, play, project, run, verdict

import vox_lib
from vox_lib.artifacts.store import Store
from vox_lib.cells.cell_steps import CellSteps
from vox_lib.models.reward_model import RewardModel
from vox_lib.models.stored import read_cover
from vox_lib.models.tabular import goal_policies, smoothing
from vox_lib.models.tabular.format import read_model
from vox_lib.stats.independence import depends


@pytest.mark.parametrize(("turns", "change"), [([2, 3, 4, 5, 6], 2), ([5], 5)])
def test_rows_that_contradict_each_other_are_not_pooled(tmp_path, monkeypatch, turns, change):
    root = explored(tmp_path / "tested", "Ladder", 6, top=6, turns=turns)
    assert metrics(root)["return"] == 1
    assert f"change with time, so from layer {change} on" in verdict(root)
    monkeypatch.setattr(CellSteps, "first_change", lambda self: 0)
    assert metrics(explored(tmp_path / "control", "Ladder", 6, top=6, turns=turns))["return"] == 0


def test_pooling_can_be_turned_off(tmp_path):
    root = explored(tmp_path, "Ladder", 5, {"replearn.borrow": False}, top=5)
    model = read_model(Store(root, False), 5)
    assert metrics(root)["return"] == 1 and "ooling" not in verdict(root)
    assert model.tries(1)[1].sum() == 0 < model.tries(2)[1].min()


def test_an_ending_by_the_clock_is_no_change_of_the_dynamics(tmp_path):
    root = explored(tmp_path, "Ladder", 6, top=3, limit=5)
    assert "Pooling was assumed" in verdict(root)
    assert (metrics(root)["return"], metrics(root)["states"]) == (3, 4)


def test_later_data_mends_earlier_layers(tmp_path):
    """Three episodes cannot try the four actions of a rung at any one layer."""
    changes = {"collect.episodes": 3, "seed": 1}
    root = explored(tmp_path, "Ladder", 12, changes, top=2)
    assert (read_model(Store(root, False), 1).tries(1)[0] == 0).any()
    assert metrics(root)["return"] == 11


def test_a_reward_that_depends_on_time_is_told_from_one_that_is_noisy(tmp_path):
    root = project(tmp_path, "worlds:Ladder-v0", {"horizon": 5}, top=2, pays_at=5)
    run(root, notices := [])
    assert metrics(root)["return"] == 1 and "depends on time" in notices[0]
    rng, layers = np.random.default_rng(0), np.arange(600) % 3 + 1
    noisy = RewardModel(np.zeros(600, int), layers, rng.normal(1, 1, 600))
    assert noisy.at(9) == pytest.approx([1], abs=0.1) and not noisy.vary
    timed = RewardModel(np.zeros(600, int), layers, rng.normal(layers, 0.5))
    assert [timed.at(h)[0] for h in (3, 9)] == pytest.approx([3, 1], abs=0.2)


def test_the_test_of_dependence_has_power_and_raises_no_false_alarm():
    rng = np.random.default_rng(0)
    given, groups = rng.integers(20, size=(2, 4000))
    assert not any(depends(rng.integers(3, size=4000), groups, given) for _ in range(20))
    planted = np.where((given == 7) & (groups < 10), 0, rng.integers(1, 3, size=4000))
    assert depends(planted, groups, given)


def test_noisy_states_that_recur_are_pooled(tmp_path):
    root = explored(tmp_path, "Blurred", 10, top=10)
    assert dataset(root, 10, "features", "kind_of_state") == "clusters"
    assert (metrics(root)["return"], metrics(root)["states"]) == (1, 11)


def test_layers_that_were_pooled_are_learned_alone_once_noise_sets_in(tmp_path):
    root = explored(tmp_path, "Blurred", 3, {"collect.episodes": 150}, top=3, noisy_from=3)
    kinds = [dataset(root, h, "features", "kind_of_state") for h in (1, 2, 3)]
    assert kinds == ["exact", "exact", "layered"]
    assert metrics(root)["return"] == 1


def test_a_continuous_state_gets_the_cells_that_its_data_support(tmp_path, monkeypatch):
    changes = {"collect.stride": 15, "collect.max_steps": 12_000}
    root = explored(tmp_path / "vox", "Slope", 30, changes)
    assert metrics(root)["states"] > 200 and metrics(root)["return"] >= 0.9
    monkeypatch.setattr(smoothing, "_MOST_CELLS", 12)
    control = explored(tmp_path / "coarse", "Slope", 30, changes)
    assert metrics(control)["return"] < 0.5


def test_a_continuous_state_whose_dynamics_change_is_not_pooled(tmp_path):
    changes = {"collect.stride": 10, "collect.max_steps": 2000}
    assert "do not repeat" in verdict(explored(tmp_path, "Slope", 10, changes, flips=True))


def test_an_observation_is_stored_once_a_file_and_no_model_holds_one(tmp_path):
    root = explored(tmp_path, "Posters", 6, top=6)
    stored = [dataset(root, h, "transitions", "states/observations") for h in range(1, 7)]
    assert all(len(rows) == len(np.unique(rows, axis=0)) <= 7 for rows in stored)
    assert sum(dataset(root, h, "transitions", "episodes/new").sum() for h in range(1, 7)) == 7
    with h5py.File(root / "data/policy.h5") as file:
        assert file["map/names"].shape == (7,)
    policy = vox_lib.load_policy(root / "data/policy.h5")
    assert play(policy, "worlds:Posters-v0", 6, top=6)[0] == 1
    assert "The hardest states reached" in (root / "data/report.html").read_text()


def test_a_large_models_policies_are_those_of_a_small_one(tmp_path, monkeypatch):
    root = finished(tmp_path, "FrozenLake-v1", {"horizon": 5, "collect.episodes": 300})
    cover = read_cover(Store(root, False), 6).policies
    latest = cover.only(np.flatnonzero(cover.lengths == 5))
    whole = latest.reach()
    monkeypatch.setattr(goal_policies, "_MAX_FULL_SWEEP_CELLS", 0)
    own = np.flatnonzero(latest.targets >= 0)
    assert latest.reach()[own, latest.targets[own]] == pytest.approx(
        whole.max(0)[latest.targets[own]]
    )


@pytest.mark.parametrize(("gusts", "states", "first"), [(False, 10, 2), (True, 20, 3)])
def test_distractors_are_no_states_but_what_changes_an_actions_effect_is(
    tmp_path, gusts, states, first
):
    root = explored(tmp_path, "Busy", 4, top=4, gusts=gusts)
    assert (metrics(root)["return"], metrics(root)["states"]) == (1, states)
    assert f"columns {', '.join(map(str, range(first, 10)))} of" in verdict(root)
