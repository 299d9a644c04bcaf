"""A vector form, a flag or a picture that is not what Gymnasium's interface promises."""

import os

import gymnasium as gym
import h5py
import numpy as np
import pytest
from harness import metrics, project, run
from traps import PlainSafe

from vox_lib.errors import VoxError

AUTO = {"collect.episodes": "auto", "evaluate.episodes": 5}
widths = []


def safes(num_envs, wrapper=None):
    widths.append(num_envs)
    wrap = WRAPPERS[wrapper] if wrapper else lambda env: env
    return gym.vector.SyncVectorEnv([lambda: wrap(PlainSafe())] * num_envs)


WRAPPERS = {
    "stacked": lambda env: gym.wrappers.FrameStackObservation(env, 4),
    "repaid": lambda env: gym.wrappers.TransformReward(env, lambda paid: paid - 1),
}
gym.register("Formed-v0", lambda wrapper=None: PlainSafe(), vector_entry_point=safes)


class TwoFlags(PlainSafe):
    def step(self, action):
        seen, paid, terminated, truncated, info = super().step(action)
        return seen, paid, np.array([terminated, False]), truncated, info


class Shy(PlainSafe):
    """Like highway-env, it draws nothing under SDL's dummy driver."""

    metadata = {"render_modes": ["rgb_array"], "render_fps": 2}

    def __init__(self, render_mode=None, is_broken=False):
        super().__init__()
        self.render_mode, self.is_broken = render_mode, is_broken

    def render(self):
        is_dark = self.is_broken or os.environ.get("SDL_VIDEODRIVER") == "dummy"
        return np.eye(20, dtype=np.uint8)[:, :, None].repeat(3, axis=2) * (0 if is_dark else 255)


@pytest.mark.parametrize("wrapper", [None, *WRAPPERS])
def test_a_vector_form_plays_only_if_it_is_the_same_task(tmp_path, wrapper):
    widths.clear()
    run(root := project(tmp_path, f"{__name__}:Formed-v0", AUTO, wrapper=wrapper), notices := [])
    assert metrics(root)["return"] == 1
    assert (max(widths) > 1) == (wrapper is None)
    assert any("vector form" in notice for notice in notices) == (wrapper is not None)


def test_a_flag_of_two_values_is_named(tmp_path):
    with pytest.raises(VoxError, match=r"`terminated` is array\(\[False, False\]\)"):
        run(project(tmp_path, changes={"env.id": f"{__name__}:TwoFlags"}))


@pytest.mark.parametrize("is_broken", [False, True])
def test_no_blank_frame_is_kept(tmp_path, is_broken):
    run(project(tmp_path, changes=AUTO | {"env.id": f"{__name__}:Shy"}, is_broken=is_broken))
    with h5py.File(tmp_path / "data/evaluation.h5") as file:
        frames = [*file["film"].get("frames", ()), *file.get("pictures", {}).values()]
        assert all(np.any(frame) for frame in frames) and bool(frames) != is_broken
