import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.linalg import hadamard

import vox_lib  # noqa: F401
from vox_lib.envs.builtin.signed import Signed
from vox_lib.envs.inspection import inspect_environment
from vox_lib.evaluation.truth import known_dynamics
from vox_lib.settings.schema import Env


@pytest.mark.parametrize("name", ["Lock", "ImageLock", "Signed"])
@pytest.mark.filterwarnings("ignore:.*infinity")
def test_built_ins_pass_gymnasiums_checker_and_match_their_vector_form(name):
    env, vector = (
        gym.make(f"vox/{name}-v0", horizon=3, render_mode="rgb_array"),
        gym.make_vec(f"vox/{name}-v0", 1, horizon=3),
    )
    check_env(env.unwrapped)
    assert np.array_equal(env.reset(seed=4)[0], vector.reset(seed=4)[0][0])
    for step in range(3):
        single, batch = env.step(1), vector.step(np.array([1]))
        assert all(np.array_equal(a, b[0]) for a, b in zip(single[:4], batch[:4], strict=True))
        assert single[2] == (step == 2)


@pytest.mark.parametrize("name", ["Lock", "ImageLock", "Signed", "Smooth"])
def test_the_picture_follows_the_episode_and_changes_nothing_in_it(name):
    drawn, plain = (
        gym.make(f"vox/{name}-v0", horizon=3, render_mode=mode) for mode in ("rgb_array", None)
    )
    drawn.reset(seed=4), plain.reset(seed=4)
    frames = [drawn.render().tobytes()]
    for _ in range(3):
        assert np.array_equal(drawn.step(1)[0], plain.step(1)[0])
        frames.append(drawn.render().tobytes())
    drawn.reset(seed=4)
    assert len(set(frames)) == 4 and drawn.render().tobytes() == frames[0]


def test_the_lock_is_the_published_one():
    env, count = gym.make_vec("vox/Lock-v0", 20_000, horizon=2), 20_000
    code = env.reset(seed=0)[0] @ hadamard(8).T / 8
    right = (env.model.transitions[..., 2] == 0).argmax(axis=2)
    assert (env.model.transitions[..., 2] == 0).sum(axis=2).tolist() == [[1, 1, 0]] * 2
    noise = code[:, :6] - np.eye(6)[env.s] - np.eye(6)[3]
    assert (noise.mean(), noise.std()) == pytest.approx((0, 0.1), abs=0.002)
    assert np.abs(code[:, 6:]).max() < 1e-5

    wrong = np.arange(count) % 2 == 1
    _, rewards, *_ = env.step((right[0, env.s] + wrong) % 10)
    assert np.array_equal(env.s == 2, wrong)
    assert env.s[~wrong].mean() == pytest.approx(0.5, abs=0.02)
    assert set(rewards[wrong]) == {0, 0.1}
    assert (rewards[wrong].mean(), rewards[~wrong].max()) == pytest.approx((0.05, 0), abs=0.002)
    assert np.array_equal(env.step(right[1, env.s])[1], ~wrong)


def test_the_signed_mdp_is_low_rank_overlapping_and_hard_for_uniform_play():
    model = Signed(horizon=15)
    rows = model.transitions[3].reshape(-1, 16)
    assert np.linalg.matrix_rank(rows, tol=1e-9) == 4
    assert rows.sum(axis=1) == pytest.approx(1)
    assert model.phi.min() < 0
    assert np.linalg.norm(model.phi, axis=-1).max() <= 1
    assert np.all(rows[:90] @ rows[:90].T > 0)
    dynamics = known_dynamics(inspect_environment(Env(id="vox/Signed-v0"), 15).environment, 15)
    best, uniform = dynamics.best_reach()[-1], dynamics.uniform_reach()[-1]
    assert np.sum(best < 0.01) == 3
    assert np.min(uniform / best) < 1e-5
