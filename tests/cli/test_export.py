import gymnasium as gym
import minari
import numpy as np
import pytest
from harness import finished, metrics, vox

from vox_lib.cli.commands.export import export
from vox_lib.envs.making import make
from vox_lib.errors import VoxError
from vox_lib.settings.schema import Env
from vox_lib.workspace.workspace import Workspace


def exported(tmp_path, monkeypatch, env, changes=None):
    root = finished(tmp_path / "run", env, changes)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    with Workspace.open(root) as workspace:
        export(workspace, "vox/cover-v0", None, None, 40)
        with pytest.raises(VoxError, match="exists already"):
            export(workspace, "vox/cover-v0", None, None, 40)
    assert list(minari.list_local_datasets()) == ["vox/cover-v0"]
    return minari.load_dataset("vox/cover-v0")


def test_a_dict_is_flattened_as_gymnasium_would(tmp_path, monkeypatch):
    root = finished(tmp_path / "run", "Nested")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    vox(root, "export", "vox/flat-v0", "--stored", "--flatten")
    dataset = minari.load_dataset("vox/flat-v0")
    real = dataset.recover_environment()
    assert isinstance(dataset.observation_space, gym.spaces.Box)
    for episode in dataset:
        first = real.reset(seed=0)[0]
        seen = [first, *(real.step(action)[0] for action in episode.actions)]
        np.testing.assert_array_equal(episode.observations, seen)


@pytest.mark.parametrize("env", ["Fragile", "TwoDials", "Switches", "Offset", "Nested"])
def test_minari_loads_episodes_that_replay_exactly(tmp_path, monkeypatch, env):
    dataset, real = (
        exported(tmp_path, monkeypatch, env),
        gym.make(f"{env}-v0", disable_env_checker=True),
    )
    assert dataset.total_episodes == 40
    assert dataset.action_space == real.action_space
    assert any(episode.rewards.sum() == 1 for episode in dataset)
    for episode in dataset:
        real.reset()
        for t, action in enumerate(episode.actions):
            observation, reward, terminated, _, _ = real.step(action)
            assert (episode.rewards[t], episode.terminations[t]) == (reward, terminated)
            assert episode.truncations[t] == (t == 2 and not terminated)
            if env == "Nested":
                assert episode.observations["where"][0][t + 1] == observation["where"][0]
            else:
                assert episode.observations[t + 1] == observation


def test_images_are_not_recompressed(tmp_path, monkeypatch):
    changes = {"horizon": 1, "features.steps": 1, "replearn.search_steps": 1}
    first = exported(tmp_path, monkeypatch, "Picture", changes)[0].observations[0]
    first[:8, 4:12] -= 200
    assert np.unique(first).tolist() == list(range(40))


@pytest.mark.parametrize("task", ["habits:SafeMasked-v0", "FrozenLake-v1"])
def test_stored_episodes_replay_in_the_recovered_environment(tmp_path, monkeypatch, task):
    wrappers = [{"id": "habits:Doubled", "kwargs": {"factor": 2}}]
    root = finished(tmp_path / "run", task, {"collect.episodes": "auto", "env.wrappers": wrappers})
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    with monkeypatch.context() as patch, Workspace.open(root) as workspace:
        patch.delattr(Workspace, "collector")
        export(workspace, "vox/stored-v0", None, None, None)
    dataset = minari.load_dataset("vox/stored-v0")
    assert [dataset.total_episodes, dataset.total_steps] == [
        metrics(root)[k] for k in ("episodes", "steps")
    ]
    env = dataset.recover_environment()
    about = dataset.storage.get_episode_metadata(range(dataset.total_episodes))
    for episode, metadata in zip(dataset, about, strict=True):
        env.reset(seed=int(metadata["seed"]))
        steps = [env.step(action) for action in episode.actions]
        assert [step[0] for step in steps] == episode.observations[1:].tolist()
        assert [step[1] for step in steps] == episode.rewards.tolist()
    assert max(episode.rewards.max() for episode in dataset) == 2


def test_keys_with_a_slash_and_whole_number_keys_survive(tmp_path, monkeypatch):
    code = {0: 1, 1: 1, 2: 0}
    dataset = exported(tmp_path, monkeypatch, "quirks:OddKeys-v0", {"env.kwargs": {"code": code}})
    assert set(dataset[0].observations) == set(dataset.observation_space) == {"arm_digit", "7"}
    assert dataset.recover_environment().unwrapped.secret == code


def test_a_task_that_the_constructor_draws_is_recovered(tmp_path, monkeypatch):
    dataset = exported(tmp_path, monkeypatch, "quirks:Drawn-v0")
    played = make(Env(id="quirks:Drawn-v0")).unwrapped
    assert dataset.recover_environment().unwrapped.serial == played.serial


def test_a_simulator_that_allows_one_instance_exports(tmp_path, monkeypatch):
    assert exported(tmp_path, monkeypatch, None, {"env.id": "quirks:Lonely"}).total_episodes == 40
