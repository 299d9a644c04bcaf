"""`collect.datasets`: a run learns from given episodes as from played ones, and counts none."""

import shutil

import gymnasium as gym
import h5py
import minari
import numpy as np
import pytest
from harness import (
    change,
    command,
    dataset,
    fingerprint,
    finished,
    metrics,
    project,
    remedied,
    run,
    undrawn,
    verdict,
)
from minari.data_collector import EpisodeBuffer

import vox_lib
from vox_lib.cli.commands.export import export
from vox_lib.errors import VoxError
from vox_lib.workspace.workspace import Workspace

SAFE, AUTO = "traps:PlainSafe-v0", {"collect.episodes": "auto"}
STARVED = AUTO | {"collect.max_steps": 24}


@pytest.fixture(autouse=True, scope="module")
def no_pictures():
    with undrawn():
        yield


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    return finished(tmp_path_factory.mktemp("earlier"), SAFE, AUTO)


def exported(root, out):
    with Workspace.open(root) as workspace:
        return export(workspace, "safe/all-v0", out, None, None)[0]


def test_control_the_cap_alone_is_too_small(tmp_path):
    assert metrics(finished(tmp_path, SAFE, STARVED))["return"] == 0


@pytest.mark.parametrize("model", ["auto", "layerwise", "network"])
def test_an_earlier_run_stands_in_for_steps(tmp_path, earlier, model):
    given = shutil.copytree(earlier, tmp_path / "given")
    changes = STARVED | {"collect.datasets": ["../given"], "features.model": model}
    root = finished(tmp_path / "run", SAFE, changes)
    assert metrics(root)["return"] == 1 and metrics(root)["steps"] <= 24
    assert "given" not in (root / "dvc.yaml").read_text()
    shutil.rmtree(given)
    assert vox_lib.load(root).plan().act(np.zeros(1), 1) == 7  # The run holds its own copy.


@pytest.mark.parametrize("by_id", [False, True])
def test_a_minari_dataset_does_too_and_its_rewards_wait_for_plan(
    tmp_path, earlier, by_id, monkeypatch
):
    folder = exported(earlier, tmp_path / "minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    name = "safe/all-v0" if by_id else str(folder)
    root = finished(tmp_path / "run", SAFE, STARVED | {"collect.datasets": [name]})
    played = [dataset(root, h, "transitions", "episodes/actions") for h in (1, 2, 3)]
    assert metrics(root)["return"] == 1 and run(root) == []
    with h5py.File(folder / "data/main_data.hdf5", "r+") as file:
        for episode in file.values():
            episode["rewards"][...] = 1 - episode["rewards"][...]
    assert "collect@1" in run(root, notices := [])
    for h, actions in enumerate(played, 1):
        assert np.array_equal(dataset(root, h, "transitions", "episodes/actions"), actions)
    assert any("rewards in collect.datasets contradict" in notice for notice in notices)


def test_an_export_with_a_time_limit_and_dict_actions_comes_back_as_it_was(tmp_path):
    changes = AUTO | {"env.id": "quirks:Named", "env.kwargs": {"max_episode_steps": 3}}
    first = finished(tmp_path / "first", changes=changes)
    given = {"collect.datasets": [str(exported(first, tmp_path / "minari"))]}
    second = finished(tmp_path / "second", changes=changes | given)
    actions = [dataset(first, h, "transitions", "episodes/actions") for h in (1, 2, 3)]
    assert np.array_equal(
        dataset(second, 1, "transitions", "given/episodes/actions"), np.concatenate(actions)
    )


def test_a_dataset_that_moves_reruns_nothing(tmp_path, earlier):
    root = finished(tmp_path / "run", SAFE, STARVED | {"collect.datasets": [str(earlier)]})
    before = fingerprint(root)
    change(root, {"collect.datasets": [str(shutil.copytree(earlier, tmp_path / "moved"))]})
    assert run(root) == [] and fingerprint(root) == before


def test_a_run_whose_dataset_is_gone_can_still_be_inspected(tmp_path, earlier):
    given = shutil.copytree(earlier, tmp_path / "given")
    root = finished(tmp_path / "run", SAFE, STARVED | {"collect.datasets": ["../given"]})
    shutil.rmtree(given)
    shown = command(root, "vox", "inspect")
    assert "The policy earns 1" in shown and "lists '../given'" in shown


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_few_episodes_that_go_on_past_the_horizon_are_taken_in(tmp_path):
    few = {"collect.episodes": 3, "horizon": 6, "collect.stride": 6, "evaluate.episodes": 0}
    given = finished(tmp_path / "given", "FrozenLake-v1", few)
    changes = STARVED | {"horizon": 1, "collect.datasets": [str(given)]}
    root = finished(tmp_path / "run", "FrozenLake-v1", changes)
    assert dataset(root, 1, "transitions", "given") == metrics(given)["steps"]


def test_false_rewards_are_blamed_on_the_dataset_and_the_remedy_helps(tmp_path, earlier):
    folder = exported(earlier, tmp_path / "minari")
    with h5py.File(folder / "data/main_data.hdf5", "r+") as file:
        for episode in file.values():
            episode["rewards"][...] = 5 * (1 - episode["rewards"][...])
    root = finished(tmp_path / "run", SAFE, AUTO | {"collect.datasets": [str(folder)]})
    assert metrics(root)["return"] == 0 and "plan_mismatch" in metrics(root)["warnings"]
    assert not {"noisy_rewards", "hidden_state"} & {*metrics(root)["warnings"]}
    assert "Remedy: The rewards in collect.datasets contradict" in verdict(root)
    assert remedied(root) == 1


def test_data_of_another_task_is_named_and_left_out(tmp_path, earlier):
    root = project(tmp_path, SAFE, AUTO | {"collect.datasets": [str(earlier)]}, code=[7, 3, 6])
    run(root, notices := [])
    assert "contradicts the simulator" in notices[0] and "is left out" in verdict(root)
    assert metrics(root)["return"] == 1


def test_a_run_with_other_settings_is_named_where_no_test_can_tell(tmp_path):
    given = AUTO | {"collect.datasets": [str(finished(tmp_path / "given", None, AUTO, seed=0))]}
    for seed in (0, 1):
        run(project(tmp_path / str(seed), None, given, seed=seed), notices := [])
        assert any("other `env` settings" in notice for notice in notices) == bool(seed)


def record(env, name):
    """Uniform play, as Minari's own collector writes it."""
    env.action_space.seed(0)
    buffers = []
    for number in range(60):
        seed = 2**40 + number  # Minari's own are as large.
        seen, taken, outcomes = [env.reset(seed=seed)[0]], [], []
        while not (outcomes and any(outcomes[-1][1:])):
            taken.append(env.action_space.sample())
            observation, *outcome, _ = env.step(taken[-1])
            seen.append(observation)
            outcomes.append(outcome)
        rewards, terminations, truncations = map(np.array, zip(*outcomes, strict=True))
        steps = np.array(seen), np.array(taken), rewards, terminations, truncations
        fields = "observations", "actions", "rewards", "terminations", "truncations"
        named = dict(zip(fields, steps, strict=True))
        buffers.append(EpisodeBuffer(number, seed, infos={}, **named))
    minari.create_dataset_from_buffers(name, buffers, env=env)


@pytest.mark.filterwarnings("ignore")
def test_real_numbers_are_tested_by_the_seeds(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    record(env := gym.make("CartPole-v1", max_episode_steps=8), "earth-v0")
    env.unwrapped.gravity = 1.6
    record(env, "moon-v0")
    changes = {"collect.datasets": ["earth-v0", "moon-v0"], "collect.stride": 3}
    run(project(tmp_path / "run", "CartPole-v1", changes), notices := [])
    assert [notice.count("moon-v0") for notice in notices if "contradicts" in notice] == [1]


@pytest.mark.parametrize("env", ["FrozenLake-v1", "Taxi-v4"])
@pytest.mark.filterwarnings("ignore")
def test_true_data_is_borne_out_despite_chance_and_missing_masks(tmp_path, env, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    record(gym.make(env, max_episode_steps=8), "own-v0")
    changes = AUTO | {"collect.max_steps": 100, "evaluate.episodes": 0}
    alone = finished(tmp_path / "alone", env, changes)
    root = project(tmp_path / "run", env, changes | {"collect.datasets": ["own-v0"]})
    run(root, notices := [])
    assert notices == [] and metrics(root)["states"] > metrics(alone)["states"]


@pytest.mark.parametrize(
    ("env", "name", "message"),
    [
        ("FrozenLake-v1", None, "its observation space is not the environment's"),
        (SAFE, "nowhere", "neither the folder of a run"),
        (SAFE, ".", "this project itself"),
    ],
)
def test_what_cannot_serve_is_refused(tmp_path, earlier, env, name, message):
    with pytest.raises(VoxError, match=message):
        finished(tmp_path, env, {"collect.datasets": [name or str(earlier)]})
