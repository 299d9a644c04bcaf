"""A dataset that cannot be trusted is refused with its own cause, and a true one is taken."""

import shutil

import gymnasium as gym
import minari
import numpy as np
import pytest
from gymnasium import spaces
from harness import dataset, fingerprint, finished, run, undrawn
from minari.data_collector import EpisodeBuffer

import vox_lib
from vox_lib.errors import VoxError

pytestmark = pytest.mark.filterwarnings("ignore")
FEW = {"horizon": 2, "collect.episodes": 20, "evaluate.episodes": 0}


class Unsorted(gym.Env):
    observation_space = spaces.Dict(
        [("where", spaces.Box(0, 9, (2,), np.float32)), ("last", spaces.Discrete(3))]
    )
    action_space = spaces.Dict([("way", spaces.Discrete(3)), ("far", spaces.Discrete(2))])

    def __init__(self, fault=0.0):
        self.fault = fault

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.time = 0
        return self.see(0, 0), {}

    def see(self, way, far):
        return {"where": np.array([far, self.fault], np.float32), "last": way}

    def step(self, action):
        self.time += 1
        return self.see(action["way"], action["far"]), 0.0, self.time == 2, False, {}


class Screen(Unsorted):
    observation_space = spaces.Box(0, 255, (32, 32, 3), np.uint8)

    def see(self, way, far):
        return np.random.default_rng([way, far]).integers(256, size=(32, 32, 3), dtype=np.uint8)


@pytest.fixture(autouse=True)
def datasets_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    with undrawn():
        yield


def stacked(items):
    if isinstance(items[0], dict):
        return {key: np.array([item[key] for item in items]) for key in items[0]}
    return np.array(items)


def given(folder, env, **options):
    """A run that is given ten episodes that Minari has stored."""
    env.action_space.seed(0)
    buffers = []
    for seed in range(10):
        taken = [env.action_space.sample() for _ in range(2)]
        seen = [env.reset(seed=seed)[0], *(env.step(action)[0] for action in taken)]
        steps = stacked(seen), stacked(taken), [0.0, 0.0], [False, True], [False, False]
        fields = "observations", "actions", "rewards", "terminations", "truncations"
        buffers.append(EpisodeBuffer(seed, seed, infos={}, **dict(zip(fields, steps, strict=True))))
    both = {"observation_space": env.observation_space, "action_space": env.action_space}
    minari.create_dataset_from_buffers(f"{folder.name}-v0", buffers, **both, **options)
    changes = {"env.id": f"{__name__}:{type(env.unwrapped).__name__}"}
    return finished(folder, changes=FEW | changes | {"collect.datasets": [f"{folder.name}-v0"]})


def test_a_dict_whose_keys_come_back_sorted_is_taken(tmp_path):
    assert dataset(given(tmp_path / "run", Unsorted()), 1, "transitions", "given") == 20


def test_a_nan_is_blamed_on_the_dataset(tmp_path):
    with pytest.raises(VoxError, match="lists 'run-v0', but in its episode 0.*NaN") as error:
        given(tmp_path / "run", Unsorted(np.nan))
    assert "environment" not in str(error.value)


def test_images_that_were_stored_as_jpeg_are_refused(tmp_path):
    with pytest.raises(VoxError, match="JPEG.*jpeg_encoding=False"):
        given(tmp_path / "lossy", Screen())
    exact = given(tmp_path / "exact", Screen(), jpeg_encoding=False)
    assert dataset(exact, 1, "transitions", "given") == 20


def test_an_earlier_run_may_be_unfinished_but_not_damaged(tmp_path, lock_copy):
    shutil.rmtree(lock_copy / "data/layer_003")
    changes = {"collect.datasets": [str(lock_copy)], "evaluate.episodes": 0}
    assert dataset(finished(tmp_path / "a", changes=changes), 1, "transitions", "given") == 360
    path = lock_copy / "data/layer_002/transitions.h5"
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(VoxError, match="in that run, data/layer_002/transitions.h5 is truncated"):
        finished(tmp_path / "b", changes=changes)


def test_load_notices_any_flipped_bit_and_a_run_mends_it(lock_run, lock_copy):
    path = lock_copy / "data/layer_002/transitions.h5"
    whole = path.read_bytes()
    for place in [3, *np.linspace(4000, len(whole) - 1, 20).astype(int)]:
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        with pytest.raises(VoxError, match="layer_002/transitions.h5"):
            vox_lib.load(lock_copy)
    assert run(lock_copy) == ["collect@2"]
    assert fingerprint(lock_copy) == fingerprint(lock_run)
