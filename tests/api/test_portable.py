"""A network's policy outside its run: in onnxruntime, and past the horizon."""

import gymnasium as gym
import numpy as np
import onnxruntime
import pytest
from harness import finished, vox

import vox_lib
from vox_lib.errors import VoxError

onnxruntime.disable_telemetry_events()
TINY = {"horizon": 2, "collect.episodes": "auto", "collect.max_steps": 200, "evaluate.episodes": 0}
TINY |= {"features.model": "network", "plan.updates": 30}
LONG = TINY | {"horizon": 20, "collect.stride": 10, "collect.max_steps": 600}


def flat(value):
    if isinstance(value, dict | tuple):
        parts = value.values() if isinstance(value, dict) else value
        return np.concatenate([flat(part) for part in parts])
    return np.ravel(value).astype(np.float32)


def seen_in(task, count=40):
    """Observations of random play, with their fields in the order of the space."""
    env, seen = gym.make(task, disable_env_checker=True), []
    env.action_space.seed(0)
    for seed in range(count):
        observation = env.reset(seed=seed)[0]
        for _ in range(seed % 3 * ("Masked" not in task)):
            observation = env.step(env.action_space.sample())[0]
        is_dict = isinstance(observation, dict)
        seen.append({k: observation[k] for k in env.observation_space} if is_dict else observation)
    return seen


def outputs(path, seen, layers):
    given = {"observations": np.array([*map(flat, seen)]), "layers": np.array(layers)}
    session = onnxruntime.InferenceSession(path, providers=["CPUExecutionProvider"])
    names = [output.name for output in session.get_outputs()]
    return dict(zip(names, session.run(None, given), strict=True))


def assert_acts_alike(policy, path, task):
    seen, layers = seen_in(task), [1, 2] * 20
    wanted = np.array([flat(policy.act(*pair)) for pair in zip(seen, layers, strict=True)])
    assert len(np.unique(wanted, axis=0)) > 1  # Else a constant would pass.
    np.testing.assert_allclose(outputs(path, seen, layers)["actions"], wanted, atol=1e-4)
    np.testing.assert_allclose(outputs(path, seen[:1], [1])["actions"], wanted[:1], atol=1e-4)


@pytest.mark.parametrize(
    "task", ["robots:Buttons-v0", "points:ImageAndVector-v0", "points:Hybrid-v0"]
)
def test_onnx_acts_as_the_policy_does(tmp_path, task):
    root = finished(tmp_path / "run", task, TINY)
    vox(root, "export", "--onnx", str(path := tmp_path / "policy.onnx"))
    assert_acts_alike(vox_lib.load_policy(root / "data/policy.h5"), path, task)
    assert b"vox_lib" not in path.read_bytes()


def test_onnx_heads_for_an_anchor(tmp_path):
    task = "points:ImageAndVector-v0"
    policy = vox_lib.load(finished(tmp_path, task, TINY)).reach(seen_in(task, 2)[1])
    policy.export_onnx(tmp_path / "reach.onnx")
    assert_acts_alike(policy, tmp_path / "reach.onnx", task)


@pytest.fixture(scope="module")
def cartpole(tmp_path_factory):
    return vox_lib.load(finished(tmp_path_factory.mktemp("cartpole"), "CartPole-v1", LONG))


def test_a_stochastic_policy_also_gives_its_chances(tmp_path, cartpole):
    seen = seen_in("CartPole-v1", 3)
    policy = cartpole.reach(seen[0])
    policy.export_onnx(tmp_path / "reach.onnx")
    found = outputs(tmp_path / "reach.onnx", seen, [1] * 3)
    shares = [np.mean([policy.act(x) for _ in range(400)]) for x in seen]
    np.testing.assert_allclose(found["probabilities"][:, 1], shares, atol=0.1)
    assert (found["actions"][:, 0] == found["probabilities"].argmax(axis=1)).all()


@pytest.mark.filterwarnings("ignore:Warning")
def test_act_needs_no_layer_unless_the_policy_reads_it(cartpole):
    seen = seen_in("CartPole-v1")
    policy = cartpole.plan(lambda layer, x, actions, after: actions == (x[:, 2] > 0))
    wanted = [policy.act(x, 1) for x in seen]
    assert [policy.act(x) for x in seen] == [policy.act(x, 5000) for x in seen] == wanted
    assert len(set(wanted)) == 2
    timed = cartpole.plan(lambda layer, x, actions, after: actions == (layer > 10))
    with pytest.raises(VoxError, match="pass `layer`"):
        timed.act(seen[0])
    with pytest.raises(VoxError, match="There is no layer 21"):
        timed.act(seen[0], 21)
    with pytest.raises(VoxError, match="There is no layer 0"):
        policy.act(seen[0], 0)


def test_what_cannot_be_exported_says_why(tmp_path, lock_run, cartpole):
    with pytest.raises(VoxError, match="Only the network's"):
        vox_lib.load_policy(lock_run / "data/policy.h5").export_onnx(tmp_path / "a.onnx")
    with pytest.raises(VoxError, match="at random after layer 2"):
        cartpole.cover(3).policies[0].export_onnx(tmp_path / "a.onnx")
    for task, more, reason in [
        ("CartPole-v1", {"features.history": 1}, "earlier steps"),
        ("Taxi-v4", {}, "action masks"),
    ]:
        with pytest.raises(VoxError, match=reason):
            vox(finished(tmp_path / task, task, TINY | more), "export", "--onnx", "a.onnx")
    (notes := tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(VoxError, match="is kept"):
        cartpole.cover(21).policies[0].export_onnx(notes)
