"""What a run lists of a simulator's bugs, and whether each reproducer shows its bug."""

import json
import re
import shutil
import subprocess
import sys
from unittest import mock

import bugs
import gymnasium as gym
import numpy as np
import pytest
from harness import CHECKOUT, ENVIRON, fingerprint, finished, metrics, verdict, vox
from PIL import Image

import vox_lib
from vox_lib.envs.signs import Mark, sign_of
from vox_lib.errors import VoxError
from vox_lib.rollouts.replayer import Replayer
from vox_lib.rollouts.sightings import Example, Sighting, Tally

DROP = {"rollouts.on_error": "drop", "collect.episodes": "auto", "evaluate.episodes": 10}
SAFE = DROP | {"horizon": 6, "collect.max_steps": 4000}
NETWORK = {"features.model": "network", "collect.stride": 3, "plan.updates": 1}
WITHOUT_VOX = "import runpy, sys; sys.modules['vox_lib'] = None; runpy.run_path(sys.argv[1], run_name='__main__')"  # noqa: E501


def found_in(root, *kinds, changes=None, env="BuggySafe", **kwargs):
    finished(root, f"bugs:{env}-v0", SAFE | (changes or {}), bugs=[*kinds], **kwargs)
    return vox_lib.load(root).findings


def last_step(env, finding):
    env.reset(seed=finding.seed)
    return [env.step(action) for action in finding.actions][-1]


def script_output(root, number):
    """What the script prints as it fails, in a process that cannot import VoX."""
    path = root.parent / f"test_{number}.py"
    assert "It showed again." in vox(root, "replay", str(number), "--script", str(path))
    words, environ = [sys.executable, "-c", WITHOUT_VOX, path], ENVIRON | {"PYTHONPATH": ""}
    done = subprocess.run(words, env=environ, capture_output=True, text=True, check=False)
    assert done.returncode == 1 and "in test_finding" in done.stderr, done.stderr
    return done.stderr.splitlines()[-1]


def example(root, name, changes):
    root.mkdir()
    shutil.copy(CHECKOUT / f"examples/{name.partition(':')[0]}.py", root)
    return vox_lib.load(finished(root, "Unused-v0", DROP | changes | {"env.id": name}))


@pytest.mark.long
def test_the_leases_three_bugs_are_each_listed_once_with_a_short_script(tmp_path):
    run = example(tmp_path / "run", "lease:Lease", {"horizon": 24, "collect.max_steps": 40_000})
    fewest = {"overflow": 13, "stale_commit": 19, "split_brain": 15}
    assert [item.kind for item in run.findings] == ["error", "flag", "flag"]
    for number, item in enumerate(run.findings, 1):
        [bug] = [name for name in fewest if name in item.label]
        assert item.repeats and len(item.actions) <= 1.5 * fewest.pop(bug)
        assert bug in script_output(tmp_path / "run", number)
    assert run.verdict.startswith("3 findings") and run.metrics["findings"] == 3
    assert "Finished: " in run.verdict and "Do not rely" not in run.verdict


@pytest.mark.long
def test_a_bug_among_real_states_and_actions_gets_a_short_script(tmp_path):
    sizes = {"horizon": 100, "collect.max_steps": 40_000, "collect.stride": 20, "plan.updates": 1}
    [error] = [
        f for f in example(tmp_path / "run", "rover:Rover", sizes).findings if f.kind == "error"
    ]
    assert error.repeats and len(error.actions) <= 1.5 * 27
    assert error.actions[0].dtype == np.float32
    assert "ZeroDivisionError" in script_output(tmp_path / "run", 1)


@pytest.mark.parametrize(
    ("model", "changes", "noise"),
    [
        ("tabular", {}, 0),
        ("layerwise", {"features.model": "layerwise"}, 0.01),
        ("network", NETWORK, 0),
    ],
)
def test_every_model_lists_an_error_once_whatever_its_message(tmp_path, model, changes, noise):
    early, deep = sorted(
        found_in(tmp_path, "raises", "early", changes=changes, noise=noise), key=lambda f: f.label
    )
    assert metrics(tmp_path)["model"] == model
    assert re.fullmatch(
        r"ValueError: jammed after \d+ steps \(bugs.py:\d+, in opened\)", deep.label
    )
    assert (deep.actions, early.actions) == ([*bugs.CODE], [3])
    assert deep.count > 1 and 0 < early.first_step < deep.first_step
    with pytest.raises(ValueError, match="jammed"):
        last_step(bugs.Safe(["raises"]), deep)


def test_a_step_that_always_raises_does_not_use_up_the_cap(tmp_path):
    found_in(tmp_path, "raises")
    assert metrics(tmp_path)["finished"] and metrics(tmp_path)["steps"] < 2000


def test_what_most_episodes_show_is_no_finding(tmp_path):
    assert found_in(tmp_path, "quits") == []
    assert "No findings" in vox(tmp_path, "findings")
    assert json.loads((tmp_path / "data/findings.json").read_text()) == []


def test_a_text_a_truth_value_and_an_ending_of_one_bug_are_one_finding(tmp_path):
    [flag] = found_in(tmp_path / "run", "flags", "ends", "quits")
    assert flag.kind == "flag" and flag.label.startswith("lock.fault=bent by")
    assert last_step(bugs.Safe(["flags"]), flag)[-1]["lock"] == {"fault": "bent by 4 mm"}
    assert "bent by" in script_output(tmp_path / "run", 1)


def test_a_rare_ending_is_told_from_the_usual_one(tmp_path):
    [ending] = found_in(tmp_path / "run", "ends", "quits")
    assert (ending.kind, ending.actions) == ("ending", [*bugs.CODE])
    assert ending.label in ("terminates with observation[1]=2", "terminates with observation[0]=4")
    assert "terminates" in script_output(tmp_path / "run", 1)


def test_a_flood_of_texts_hides_no_bug_and_changes_no_byte(tmp_path):
    short = {"collect.lookahead": 0, "collect.episodes": 60, "collect.stride": 6}
    for name in "ab":
        listed = found_in(
            tmp_path / name, "flood", "flags", "quits", changes=short | {"collect.episodes": 600}
        )
        assert len(listed) <= 8 and any("bent" in item.label for item in listed)
        assert not any(item.label.startswith(("word", "request")) for item in listed)
    assert fingerprint(tmp_path / "a") == fingerprint(tmp_path / "b")


def test_a_tally_stays_small_under_any_flood():
    tally, rng = Tally(), np.random.default_rng(0)
    seen = Sighting("", 1, 0, [Example(0, np.zeros(1), 0)], [0])
    for _ in range(20_000):
        key, text = ("".join(rng.choice([*"ghijklmnop"], size)) for size in (rng.integers(1, 6), 6))
        sign = sign_of(Mark((key,), text))
        for length in range(2, len(sign) + 1):
            tally.add(sign[:length], seen)
    assert len(tally.sightings) <= 4096
    assert max(len(item.examples) for item in tally.sightings.values()) == 3


@pytest.mark.parametrize("bug", ["raises", "flags"])
def test_a_vector_forms_finding_shows_on_a_single_instance(tmp_path, bug):
    [finding] = found_in(tmp_path / "run", bug, "quits", env="BuggySafes")
    assert finding.repeats and finding.actions == [*bugs.CODE]
    assert {"raises": "jammed", "flags": "bent"}[bug] in script_output(tmp_path / "run", 1)


def test_workers_find_the_same(tmp_path):
    workers = {"rollouts.backend": "processes", "rollouts.workers": 2}
    assert len(found_in(tmp_path / "a", "flags", "early", "quits")) == 2
    found_in(tmp_path / "b", "flags", "early", "quits", changes=workers)
    assert fingerprint(tmp_path / "a") == fingerprint(tmp_path / "b")


def test_one_that_does_not_repeat_is_listed_and_says_so(tmp_path):
    [finding] = found_in(tmp_path, "luck", "quits")
    del bugs.Safe.was_unlucky
    assert (finding.label, finding.repeats) == ("once=True", False)
    assert "it did not repeat" in verdict(tmp_path)


def test_nothing_is_replayed_under_no_evaluation(tmp_path):
    with mock.patch.object(Replayer, "play", side_effect=AssertionError):
        [finding] = found_in(tmp_path, "flags", "quits", changes={"evaluate.episodes": 0})
        match = vox_lib.load(tmp_path).find(lambda x: x[:, 0] == 3)
    assert finding.repeats is match.repeats is None
    assert "lock" in last_step(bugs.Safe(["flags"]), finding)[-1]


@pytest.mark.parametrize("env", ["BuggySafe", "BuggySafes"])
def test_an_error_that_stops_a_run_says_how_to_see_it_again(tmp_path, env):
    with pytest.raises(VoxError, match="rollouts.on_error=drop") as stop:
        found_in(tmp_path, "raises", env=env, changes={"rollouts.on_error": "stop"})
    seed, actions = re.search(r"seed=(\d+).*: (\[.*\])", str(stop.value)).groups()
    with pytest.raises(ValueError, match="jammed"):
        last_step(bugs.Safe(["raises"]), mock.Mock(seed=int(seed), actions=json.loads(actions)))


def test_a_simulators_text_stays_text(tmp_path):
    root = tmp_path / "run"
    [finding] = found_in(root, "hostile", "quits")
    assert finding.label == f"{bugs.HOSTILE}={bugs.HOSTILE}"
    page = (root / "data/report.html").read_text()
    assert "<script" not in page and "&lt;script&gt;" in page
    assert "\x1b" not in vox(root, "findings") + vox(root, "replay", "1")
    assert json.loads(vox(root, "findings", "--json"))[0]["label"] == finding.label
    assert script_output(root, 1).startswith("AssertionError")


def test_replay_draws_a_gif_and_replaces_no_file(tmp_path):
    found_in(tmp_path, "raises")
    vox(tmp_path, "replay", "1", "--gif", str(gif := tmp_path / "bug.gif"))
    assert Image.open(gif).n_frames == len(bugs.CODE)
    with pytest.raises(VoxError, match="exists already"):
        vox(tmp_path, "replay", "1", "--script", str(tmp_path / "params.yaml"))
    with pytest.raises(VoxError, match="There is no finding 2"):
        vox(tmp_path, "replay", "2")


def test_find_gives_a_way_on_cartpole_whose_episodes_have_no_seed(tmp_path):
    sizes = {"horizon": 60, "collect.max_steps": 3000, "collect.stride": 30, "plan.updates": 1}
    run = vox_lib.load(finished(tmp_path, "CartPole-v1", DROP | sizes))
    assert {item.kind for item in run.findings} <= {"ending"}
    match = run.find(lambda x: x[:, 0] > 0.3)
    assert (match.kind, match.repeats) == ("match", True)
    assert last_step(gym.make("CartPole-v1"), match)[0][0] > 0.3
    assert run.find(lambda x: x[:, 0] > 3) is None
    assert run.find(lambda x: abs(x[:, 0]) < 1).actions == []
    with pytest.raises(VoxError, match="one truth value for each"):
        run.find(lambda x: x > 0)


def test_plan_warns_where_no_stored_step_earns_the_reward(tmp_path, recwarn):
    found_in(tmp_path)
    run = vox_lib.load(tmp_path)
    run.plan(lambda layer, x, actions, after: after[:, 0] == 4)
    assert not recwarn
    with pytest.warns(UserWarning, match="no_reward_seen"):
        run.plan(lambda layer, x, actions, after: after[:, 1] == 2)
