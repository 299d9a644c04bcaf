"""Each habit of real simulators gives the best return, which is 1, or says why it cannot."""

import json
import subprocess

import gymnasium as gym
import habits
import numpy as np
import pytest
from harness import ENVIRON, command, dataset, fingerprint, metrics, play, project, run

import vox_lib
from vox_lib.envs import isolation
from vox_lib.envs.inspection import inspect_environment
from vox_lib.errors import VoxError
from vox_lib.models.layerwise.planning import penalties
from vox_lib.settings.schema import Env


def safe(root, name, changes=None, **kwargs):
    return project(
        root, f"habits:Safe{name}-v0", {"collect.episodes": 200, **(changes or {})}, **kwargs
    )


def outcome(root):
    """The return, and all notices as one text."""
    run(root, notices := [])
    return metrics(root)["return"], " ".join(notices)


@pytest.mark.parametrize("name", ["Safe", "Noisy", "Dice"])
def test_a_tidy_safe_and_one_that_draws_from_numpy_get_no_notice(tmp_path, name):
    assert outcome(safe(tmp_path, name)) == (1, "")


@pytest.mark.parametrize("horizon", [3, 999])
def test_the_trial_stays_within_its_budget(horizon):
    habits.MADE.update(episodes=0, steps=0)
    inspect_environment(Env(id="habits:SafeCounted-v0"), horizon)
    assert 0 < habits.MADE["episodes"] < 100
    assert habits.MADE["steps"] < 1000


@pytest.mark.parametrize("name", ["InModule", "InModuleUnseeded"])
def test_state_in_a_module_plays_one_at_a_time(tmp_path, name):
    found, notices = outcome(safe(tmp_path, name))
    assert found == 1
    assert "share their state" in notices


def test_side_by_side_such_a_safe_does_fail(tmp_path, monkeypatch):
    monkeypatch.setattr(isolation, "shares_state", lambda *given: False)
    with pytest.raises(VoxError, match="IndexError"):
        run(safe(tmp_path, "InModule"))


@pytest.mark.parametrize(
    ("kwargs", "changes"),
    [
        ({}, {}),
        ({"frees": False}, {}),
        ({"seats": 3}, {}),
        ({"seats": 2, "crash": True}, {"env.instances": 2}),
    ],
    ids=str,
)
def test_few_instances_are_enough(tmp_path, kwargs, changes):
    command(safe(tmp_path, "Licensed", changes, **kwargs), "vox", "run")
    assert metrics(tmp_path)["return"] == 1


@pytest.mark.parametrize("kind", ["box", "scalar", "whole", "dict", "tuple"])
def test_a_box_is_binned_and_act_gives_what_step_accepts(tmp_path, kind):
    found, notices = outcome(safe(tmp_path, "Knob", {"env.action_bins": 3}, kind=kind))
    assert found == 1
    assert "env.action_bins" in notices
    policy = vox_lib.load_policy(tmp_path / "data/policy.h5")
    assert play(policy, "habits:SafeKnob-v0", 3, kind=kind)[0] == 1


def test_two_bins_are_the_bounds_and_miss_the_middle_digit(tmp_path):
    assert outcome(safe(tmp_path, "Knob", {"env.action_bins": 2}))[0] == 0


@pytest.mark.parametrize("source", ["numpy", "python"])
def test_a_secret_from_the_global_generators_is_one_task(tmp_path, source):
    roots = [safe(tmp_path / name, "Drawn", source=source) for name in "ab"]
    found, notices = outcome(roots[0])
    assert found == outcome(roots[1])[0] == 1
    assert "constructor" in notices
    assert fingerprint(roots[0]) == fingerprint(roots[1])


def test_a_draw_that_reset_overwrites_gets_no_notice(tmp_path):
    assert outcome(safe(tmp_path, "Drawn", source="reset")) == (1, "")


@pytest.mark.parametrize(
    ("what", "dtype"), [("time", "float64"), ("time", "float32"), ("counter", "float64")]
)
def test_a_clock_is_named_and_left_out(tmp_path, what, dtype):
    found, notices = outcome(safe(tmp_path, "Beside", what=what, dtype=dtype))
    assert found == 1
    assert "column 1" in notices
    assert "differ from run to run" in notices
    policy = vox_lib.load_policy(tmp_path / "data/policy.h5")
    assert play(policy, "habits:SafeBeside-v0", 3, what=what, dtype=dtype)[0] == 1


@pytest.mark.parametrize("what", ["rounding", "rounded state"])
def test_rounding_errors_make_no_states(tmp_path, what):
    assert outcome(safe(tmp_path, "Beside", what=what)) == (1, "")
    assert metrics(tmp_path)["states"] == 4
    assert (tmp_path / "data/report.html").is_file()


@pytest.mark.parametrize("cost", [1e9, 1e18])
@pytest.mark.parametrize("noisy", [False, True])
def test_a_huge_charge_does_not_hide_the_prize(tmp_path, noisy, cost):
    assert outcome(safe(tmp_path, "Costly", noisy=noisy, cost=cost))[0] == 1
    policy = vox_lib.load(tmp_path).plan(method="psdp", episodes=300)
    assert play(policy, "habits:SafeCostly-v0", 3, 5, noisy=noisy, cost=cost)[0] == 1


@pytest.mark.parametrize("method", ["fqi", "psdp"])
def test_nor_where_each_layer_is_learned_alone(tmp_path, monkeypatch, method):
    """Action 9 is the way on from one of two states, at two layers, so the best is about 1/4."""
    changes = {"horizon": 4, "env.wrappers": ["habits:Fined"], "plan.method": method}
    changes["evaluate.episodes"] = 400
    assert outcome(project(tmp_path / "a", changes=changes, seed=1))[0] > 0.2
    monkeypatch.setattr(penalties, "_TOLERATED", np.inf)
    assert outcome(project(tmp_path / "b", changes=changes, seed=1))[0] < 0.1


def test_a_wrapper_whose_state_outlives_episodes_is_named(tmp_path):
    wrappers = ["habits:Drifting", "gymnasium.wrappers:FlattenObservation"]
    assert (
        "wrapper Drifting" in outcome(safe(tmp_path / "a", "Noisy", {"env.wrappers": wrappers}))[1]
    )
    wrappers = ["gymnasium.wrappers:NormalizeObservation"]
    with pytest.raises(VoxError, match="NormalizeObservation.*Take it out"):
        run(safe(tmp_path / "b", "Noisy", {"env.wrappers": wrappers}))


@pytest.mark.parametrize("words", [["check"], ["plan"], ["inspect"]], ids=str)
def test_only_json_is_on_the_standard_output(tmp_path, words):
    run(safe(tmp_path, "Chatty"))
    done = subprocess.run(
        ["vox", *words, "--json"], cwd=tmp_path, env=ENVIRON, capture_output=True, check=True
    )
    assert json.loads(done.stdout)
    assert (b"Engine 2.1" in done.stderr) == (words != ["inspect"])


@pytest.mark.parametrize(
    ("name", "kwargs", "message"),
    [
        ("Drawn", {"source": "entropy"}, "constructor.*draws.*attribute secret"),
        ("Lazy", {}, "first reset, draws.*attribute secret"),
        ("Knob", {"kind": "unbounded"}, "bounds"),
        ("Pays", {"reward": "vector"}, r"reward is a vector of shape \(2,\).*RewardWrapper"),
        ("Pays", {"reward": "nan"}, "reward is NaN.*RewardWrapper"),
        ("Pays", {"reward": "none"}, "reward is None"),
        ("Foreign", {"which": "observation_space"}, "observation_space.*not one of Gymnasium's"),
        ("Foreign", {"which": "action_space"}, "action_space.*gymnasium.spaces"),
        ("Costly", {"noisy": "no"}, "env.kwargs.noisy is the text 'no'.*Write false"),
    ],
)
def test_the_true_cause_comes_before_any_layer(tmp_path, name, kwargs, message):
    with pytest.raises(VoxError, match=message):
        run(safe(tmp_path, name, **kwargs))
    assert not (tmp_path / "data/layer_001").exists()


def test_the_word_no_is_refused_only_for_a_boolean(tmp_path):
    with pytest.raises(VoxError, match="is_slippery"):
        run(project(tmp_path / "lake", "FrozenLake-v1", is_slippery="no"))
    assert (
        outcome(safe(tmp_path / "text", "Masked", way="info", noisy="yes"))[1].count("noisy") == 1
    )
    assert not inspect_environment(Env(id="sample_envs:Breaks-v0", kwargs={"how": "no"}), 1).notices


def test_a_small_return_is_not_printed_as_zero(tmp_path):
    assert "return 0.0004," in command(safe(tmp_path, "Pays", reward=2e-4), "vox", "run")


def test_run_shows_what_check_finds_even_when_nothing_is_to_do(tmp_path):
    root = project(tmp_path, "Unseeded", {"horizon": 1})
    [warning] = json.loads(command(root, "vox", "check", "--json"))["warnings"]
    assert [outcome(root)[1] for _ in range(2)] == [f"Notice: {warning}"] * 2
    assert warning in command(root, "dvc", "repro", "describe")


@pytest.mark.parametrize(
    ("name", "kwargs", "changes"),
    [
        ("Masked", {"way": "info"}, {}),
        ("Masked", {"way": "method"}, {"collect.episodes": "auto"}),
        ("Masked", {"way": "field"}, {"explorer": "design"}),
        ("Masked", {"noisy": True}, {"collect.episodes": "auto"}),
        ("Masked", {"noisy": True}, {"spanner.lin_opt": "psdp", "spanner.lin_est": "estvec"}),
        ("Dials", {}, {"collect.episodes": "auto", "plan.method": "psdp"}),
    ],
    ids=str,
)
def test_a_masked_action_is_never_played_nor_waited_for(tmp_path, name, kwargs, changes):
    few = {"spanner.psdp_episodes": 60, "spanner.estvec_episodes": 60}
    assert outcome(safe(tmp_path, name, changes | few, **kwargs)) == (1, "")
    assert metrics(tmp_path)["finished"]
    allowed, actions = (dataset(tmp_path, 2, "transitions", key) for key in ("allowed", "actions"))
    assert allowed[np.arange(len(actions)), actions].all()
    assert not allowed.all()


def test_masks_that_change_with_time_are_not_pooled(tmp_path):
    assert outcome(safe(tmp_path, "MaskedByTime", {"collect.episodes": "auto"}))[0] == 2 + 2 + 1


def test_act_obeys_a_mask_that_it_is_given_or_shown(tmp_path):
    run(safe(tmp_path, "Masked", way="field"))
    loaded, env = vox_lib.load(tmp_path), gym.make("habits:SafeMasked-v0", way="field")
    first, best, uniform = env.reset()[0], loaded.plan(), loaded.cover(1).policies[0]
    assert best.act(first, 1) == 5
    assert best.act(first, 1, action_mask=np.arange(9) == 3) == 3
    assert {uniform.act(first, 1) for _ in range(40)} == {3, 4, 5}
    with pytest.raises(VoxError, match="mask has 2 entries"):
        best.act(first, 1, action_mask=[1, 1])
