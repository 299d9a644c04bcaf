"""The default learner, end to end on small tasks."""

import numpy as np
import pytest
import torch
from harness import dataset, finished, metrics, play, project, run
from sample_envs import CODE

import vox_lib
from vox_lib.artifacts.old_formats.format_1_rewards import BorrowedRewards
from vox_lib.cells.clusters import natural_labels
from vox_lib.data.arrays import Observations, Transitions
from vox_lib.errors import VoxError
from vox_lib.models.layerwise.cells import candidates
from vox_lib.models.layerwise.cells.factorise import factorise
from vox_lib.stats.information import information


class Tiny(torch.nn.Module):
    def __init__(self, shape, outputs):
        super().__init__()
        self.layer = torch.nn.Linear(shape[0], outputs)

    def forward(self, inputs):
        return self.layer(inputs)


def corridor_map(code):
    def features(places):
        onward = np.where(np.arange(4) == np.array(code)[places, None], places[:, None] + 1, 0)
        return np.eye(len(code) + 1)[onward]

    return features


LISTED = [corridor_map(code) for code in [(0, 0, 0, 0), (2, 1, 3, 1), (2, 0, 3, 1), (2, 0, 1, 1)]]
BALANCED = [lambda places: np.kron(corridor_map(CODE)(places), [0.5, -0.5])]


def test_auto_finds_the_locks_rank_of_two(tmp_path):
    root = finished(
        tmp_path, changes={"horizon": 6, "collect.episodes": 400, "evaluate.episodes": 1000}
    )
    assert [dataset(root, h, "features", "dim") for h in range(1, 7)] == [2] * 6
    assert metrics(root)["return"] >= 0.98
    assert metrics(root)["alpha"] >= 0.8


def test_auto_reaches_every_cell_of_a_deterministic_grid(tmp_path):
    open_field = ["FFFFFFFF"] * 3 + ["FFFSFFFF"] + ["FFFFFFFF"] * 4
    changes = {"horizon": 8, "collect.episodes": 700}
    root = finished(tmp_path, "FrozenLake-v1", changes, desc=open_field, is_slippery=False)
    assert dataset(root, 8, "features", "dim") >= 50
    assert metrics(root)["alpha"] == pytest.approx(1)


def test_auto_finds_a_signed_rank_below_the_number_of_states(tmp_path):
    root = finished(
        tmp_path, "vox/Signed-v0", {"collect.episodes": 4000, "evaluate.episodes": 3000}
    )
    assert np.median([dataset(root, h, "features", "dim") for h in (1, 2, 3)]) == 4
    assert dataset(root, 3, "features", "features").min() < 0
    assert metrics(root)["alpha"] >= 0.7


def test_coin_flips_are_ignored(tmp_path):
    root = finished(tmp_path, changes={"collect.episodes": 1500, "features.steps": 50}, coins=10)
    assert metrics(root)["return"] >= 0.95
    assert dataset(root, 3, "features", "dim") == 2


def test_a_convolutional_network_reads_images(tmp_path):
    changes = {
        "horizon": 1,
        "collect.episodes": 2000,
        "features.steps": 250,
        "features.kind": "conv",
        "replearn.search_steps": 3,
    }
    root = finished(tmp_path, "vox/ImageLock-v0", changes)
    assert '"conv"' in dataset(root, 1, "features", "maps")
    assert play(vox_lib.load(root).plan(), "vox/ImageLock-v0", 1, 100, horizon=1)[0] >= 0.95


def test_images_are_read_wherever_their_objects_are(tmp_path):
    root = finished(tmp_path, "vox/ImageLock-v0", {"horizon": 2, "collect.episodes": 500})
    assert '"shifts"' in dataset(root, 2, "features", "maps")
    assert play(vox_lib.load(root).plan(), "vox/ImageLock-v0", 2, 100, horizon=2)[0] >= 0.95


def test_bits_that_persist_do_not_become_states(tmp_path, monkeypatch):
    def found(name):
        changes = {"collect.episodes": 1000, "features.steps": 30}
        root = finished(tmp_path / name, changes=changes, coins=10, flip=0.1)
        return metrics(root)["return"], dataset(root, 3, "features", "cells")

    opened, cells = found("by control")
    assert opened >= 0.95 and cells <= 4
    monkeypatch.setattr(candidates, "control", lambda *columns: information(*columns[:3]))
    assert found("by prediction")[1] > 4


@pytest.mark.long
def test_replearn_trains_the_network_that_wins_where_there_are_no_clusters(tmp_path):
    def returned(name, changes):
        changes |= {"horizon": 4, "collect.episodes": 3000, "evaluate.episodes": 2000}
        return metrics(finished(tmp_path / name, "vox/Smooth-v0", changes))["return"]

    assert returned("default", {}) >= 0.9
    assert '"heads"' in dataset(tmp_path / "default", 3, "features", "maps")
    assert returned("cells", {"replearn.iterations": 1}) < 0.8


def test_signed_features_that_sum_to_zero_count_as_tried(tmp_path):
    changes = {"features.kind": "test_features:BALANCED", "horizon": 6, "collect.episodes": 100}
    root = finished(tmp_path, "Corridor", changes, goal=6)
    assert dataset(root, 3, "features", "features").sum(axis=1) == pytest.approx(0)
    assert metrics(root)["return"] == 1


def test_colour_images_that_a_linear_view_parts_are_solved(tmp_path):
    changes = {"horizon": 2, "features.steps": 25, "replearn.search_steps": 3}
    root = finished(tmp_path, "Picture", changes, goal=2)
    assert play(vox_lib.load(root).plan(), "Picture", 2, 10, goal=2)[0] == 1


def test_a_users_module_is_used_and_imported_only_when_allowed(tmp_path):
    root = finished(
        tmp_path, "Noisy", {"features.kind": "test_features:Tiny", "features.steps": 50}
    )
    assert (
        "body/module.layer.weight" in torch.load(root / "data/layer_001/features.pt")["state_dict"]
    )
    with pytest.raises(VoxError, match="allow_import"):
        vox_lib.load_policy(root / "data/policy.h5")
    with pytest.raises(VoxError, match="allow_import"):
        vox_lib.load(root).cover(2)
    policy = vox_lib.load_policy(root / "data/policy.h5", allow_import=True)
    assert play(policy, "Noisy", 3, 10)[0] == 1


def test_a_finite_class_runs_through_the_pipeline(tmp_path):
    root = finished(
        tmp_path,
        "Corridor",
        {
            "features.kind": "test_features:LISTED",
            "replearn.iterations": 6,
            "replearn.tolerance": 0.001,
        },
    )
    assert '"index": 2' in dataset(root, 3, "features", "maps")
    assert metrics(root)["return"] == 1


def test_conv_without_an_image_is_refused(tmp_path):
    with pytest.raises(VoxError, match="no field with 2 or 3 dimensions"):
        run(project(tmp_path, "Noisy", {"features.kind": "conv"}))


def test_actions_are_balanced_within_each_state(lock_run):
    labels, actions = (dataset(lock_run, 3, "features", name) for name in ("basis", "actions"))
    assert len(set(labels)) == 3
    for cell in set(labels):
        assert np.ptp(np.bincount(actions[labels == cell], minlength=10)) <= 1


def test_states_where_no_action_matters_get_few_episodes(lock_run):
    sizes = np.sort(np.bincount(dataset(lock_run, 3, "features", "basis")))
    assert sizes[0] < 0.25 * sizes.sum()


@pytest.mark.parametrize("dims", [1, 3, 40])
def test_one_lump_is_one_cluster_and_a_rare_state_is_kept(dims):
    points = np.random.default_rng(0).normal(0, 0.1, (1500, dims))
    assert natural_labels(points).max() == 0
    points[1:4] += 3 / np.sqrt(dims)
    labels = natural_labels(points)
    assert np.flatnonzero(labels == labels[1]).tolist() == [1, 2, 3]


@pytest.mark.parametrize("output", ["auto", "simplex", "signed"])
@pytest.mark.parametrize("dim", [1, 2, 3, 6])
def test_features_have_the_asked_dimension_and_range(output, dim):
    counts = np.kron(np.eye(3), np.full((4, 2), 20.0))
    features, groups = factorise(counts, dim, output, np.random.default_rng(0))
    assert groups.tolist() == [0, 0, 1, 1, 2, 2]
    assert features.shape == (12, dim)
    assert np.linalg.matrix_rank(features) == min(dim, 3)
    assert np.linalg.norm(features, axis=1).max() == pytest.approx(1)
    assert output != "simplex" or features.sum(axis=1) == pytest.approx(1)


@pytest.mark.parametrize(("weakest", "rank"), [(0.14, 4), (0.0, 3)])
def test_auto_keeps_a_weak_direction_and_makes_none_up(weakest, rank):
    signs = 1 - 2 * (np.arange(96)[:, None] >> np.arange(3) & 1)
    chances = (1 + signs * [0.45, 0.35, weakest] @ signs[:16].T) / 16
    found = [
        factorise(rng.multinomial(100, chances).astype(float), None, "auto", rng)[0].shape[1]
        for rng in map(np.random.default_rng, range(40))
    ]
    assert found.count(rank) >= 32


@pytest.mark.parametrize("env", ["Corridor", "Shifting"])
def test_rows_are_borrowed_only_where_the_dynamics_repeat(tmp_path, env):
    root = finished(tmp_path, env, {"horizon": 4, "explorer": "spanrl"}, goal=4)
    rows = len(dataset(root, 4, "features", "actions"))
    assert (rows > 120) == (env == "Corridor")
    assert metrics(root)["return"] == 1


def test_a_reward_that_depends_on_time_is_not_borrowed():
    def steps(actions):
        here = Observations(np.zeros((len(actions), 1), int), np.zeros(len(actions), bool))
        return Transitions(here, np.array(actions), here)

    for later, expected in [(1.0, [1, 5, 1, 3]), (2.0, [2, 5, 2, 2])]:
        lent = BorrowedRewards()
        lent.note(steps([0, 2]), np.array([1.0, 3.0]))
        lent.note(steps([0, 1]), own := np.array([later, 5.0]))
        assert lent.extend(own, steps([0, 1, 0, 2])).tolist() == expected


def test_a_long_lock_is_not_lost_to_small_early_rewards(tmp_path):
    changes = {
        "horizon": 40,
        "collect.episodes": 80,
        "replearn.search_steps": 1,
        "evaluate.episodes": 20,
    }
    assert metrics(finished(tmp_path, changes=changes))["return"] == 1
