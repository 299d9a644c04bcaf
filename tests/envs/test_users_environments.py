"""Environments as people write them give the tidy one's result, or an error that says why not."""

import gymnasium as gym
import numpy as np
import pytest
import sample_envs
from gymnasium.utils.env_checker import data_equivalence
from harness import dataset, fingerprint, finished, metrics, play, project, run

import vox_lib
from vox_lib.envs.observations import fitting_layout
from vox_lib.errors import VoxError


@pytest.fixture(scope="module")
def tidy(tmp_path_factory):
    return finished(tmp_path_factory.mktemp("tidy"), "Corridor")


@pytest.mark.parametrize(
    "env",
    [
        "Nested",
        "Either",
        "Booleans",
        "HugeIntegers",
        "Overwriting",
        "Offset",
        "TwoDials",
        "Switches",
    ],
)
def test_other_spaces_give_the_tidy_result(tmp_path, tidy, env):
    root = finished(tmp_path, env)
    assert np.array_equal(*(dataset(r, 3, "features", "features") for r in (root, tidy)))
    assert play(vox_lib.load(root).plan(), env, 3)[0] == metrics(root)["return"] == 1


@pytest.mark.parametrize(
    "kwargs", [{}, {"scale": 1e-6, "rotate": True}, {"scale": 1e5, "offset": 1e12}], ids=str
)
def test_scale_offset_and_rotation_do_not_matter(tmp_path, kwargs):
    root = finished(tmp_path, "Noisy", {"collect.episodes": 150}, **kwargs)
    assert [dataset(root, h, "features", "dim") for h in (1, 2, 3)] == [2, 3, 4]
    assert play(vox_lib.load(root).plan(), "Noisy", 3, 20, **kwargs)[0] == 1


def test_text_is_left_out_with_a_notice(tmp_path):
    run(project(tmp_path, "Nested", {"horizon": 1}), notices := [])
    assert notices == ["Notice: observation['mission'] is text, and is left out."]


def test_a_reward_gets_batches_as_vector_environments_lay_them_out():
    vector = gym.make_vec("sample_envs:Nested-v0", 3, disable_env_checker=True)
    vector.reset(seed=0)
    batch = vector.step(np.array([2, 0, 2]))[0]
    layout = fitting_layout(sample_envs.Nested.observation_space, [])
    unpacked = layout.unpack(layout.pack(batch, 3))
    assert data_equivalence(unpacked, batch | {"mission": ("",) * 3}, exact=True)


def test_ended_episodes_stay_absorbed_unpaid_and_distinct(tmp_path):
    root = finished(tmp_path, "Fragile")
    ended = dataset(root, 3, "transitions", "ended")
    before, after = (dataset(root, 3, "transitions", f"{n}observations") for n in ("", "next_"))
    assert np.array_equal(before[ended], after[ended])
    assert set(before[ended, 0]) == {0, 1}
    assert not dataset(root, 3, "transitions", "rewards")[ended].any()
    assert metrics(root)["steps"] < 120 * 6
    assert metrics(root)["return"] == 1
    finals = [play(policy, "Fragile", 3)[1][0] for policy in vox_lib.load(root).cover(4).policies]
    assert set(finals) == {0, 1, 2, 3}
    # Were ended episodes paid too, dying at once would earn 3.
    policy = vox_lib.load(root).plan(lambda layer, before, actions, after: 1 - 0.4 * (after > 0))
    assert play(policy, "Fragile", 3)[1][0] >= 2


def test_a_native_vector_environment_does_not_restart_ended_episodes(tmp_path):
    changes = {
        "horizon": 12,
        "collect.episodes": 60,
        "explorer": "uniform",
        "replearn.search_steps": 1,
    }
    root = finished(tmp_path, "CartPole-v1", changes)
    ended = dataset(root, 12, "transitions", "ended")
    before, after = (dataset(root, 12, "transitions", f"{n}observations") for n in ("", "next_"))
    assert ended.any()
    assert np.array_equal(before[ended], after[ended])
    assert np.abs(before[ended, 2]).min() > 0.2
    assert np.array_equal(dataset(root, 12, "transitions", "rewards"), ~ended)


def test_a_short_time_limit_gets_both_numbers(tmp_path):
    with pytest.raises(VoxError, match="time limit is 2 steps, but horizon is 3"):
        run(project(tmp_path / "declared", "Corridor", max_episode_steps=2))
    run(project(tmp_path / "own", "CutShort"), notices := [])
    assert "after 2 steps, but horizon is 3" in notices[0]


def test_wrappers_apply_in_order(tmp_path):
    wrappers = [
        "gymnasium.wrappers.FlattenObservation",
        {"id": "gymnasium.wrappers:ClipReward", "kwargs": {"max_reward": 0.5}},
    ]
    root = finished(tmp_path, "Corridor", {"env.wrappers": wrappers})
    assert dataset(root, 1, "transitions", "observations").shape == (120, 9)
    assert metrics(root)["return"] == 0.5


def test_global_generators_are_seeded_for_the_environment(tmp_path):
    first, second = (finished(tmp_path / name, "GlobalDice", {"horizon": 1}) for name in "ab")
    assert fingerprint(first) == fingerprint(second)


@pytest.mark.parametrize(
    ("env", "kwargs", "message"),
    [
        ("Continuous", {}, "no finite bounds.*env.wrappers"),
        ("Sequences", {}, "no fixed size"),
        ("OldReset", {}, "old Gym API"),
        ("BareReset", {}, "At layer 1.*old Gym API"),
        ("OldStep", {}, "At layer 1.*four values.*old Gym API"),
        ("Breaks", {"how": "nan"}, "At layer 3.*NaN.*Mend"),
        ("Breaks", {"how": "shape"}, r"At layer 3.*shape \(5,\).*\(12,\).*observation_space"),
        ("Corridor", {"gaol": 1}, "env.kwargs.*gaol"),
        ("FrozenLak-v1", {}, "Did you mean.*FrozenLake"),
        ("nowhere:Env-v0", {}, "no module 'nowhere'"),
        ("Enormous", {"size": 1_000_001}, "1,000,001 numbers.*limit is 1,000,000"),
        ("Enormous", {"actions": 2049}, "actions.*limit is 4,096"),
    ],
)
def test_a_broken_environment_is_refused_with_the_cause(tmp_path, env, kwargs, message):
    with pytest.raises(VoxError, match=message):
        run(project(tmp_path, env, **kwargs))
