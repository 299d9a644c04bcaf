"""A simulator that misbehaves still gives its best return, or says where it went wrong."""

import sys
import warnings
from contextlib import chdir

import gymnasium as gym
import numpy as np
import pytest
import quirks
from harness import change, command, edit, finished, metrics, play, project, run, verdict

import vox_lib
from vox_lib.cli.commands.check import check
from vox_lib.envs import instances, isolation, masks
from vox_lib.envs.inspection import inspect_environment
from vox_lib.envs.making import find_spec, has_native_vector
from vox_lib.errors import VoxError
from vox_lib.settings.schema import Env
from vox_lib.workspace.workspace import Workspace


def settings(name, changes=None):
    return {"env.id": f"quirks:{name}", "collect.episodes": "auto", **(changes or {})}


@pytest.mark.parametrize(
    "name", ["Stubborn", "Vanishing", "Switches", "CartPole", "made_by_a_function"]
)
def test_it_opens_the_safe_with_no_notice(tmp_path, name):
    run(project(tmp_path, changes=settings(name)), notices := [])
    assert (metrics(tmp_path)["return"], notices) == (1, [])


def test_a_rare_exception_names_the_setting_that_drops_and_counts_such_episodes(tmp_path):
    root = project(tmp_path, changes=settings("Flaky", {"evaluate.episodes": 500}), once_in=50)
    with pytest.raises(VoxError, match="(?s)the solver diverged.*rollouts.on_error=drop"):
        run(root)
    change(root, {"rollouts.on_error": "drop"})
    run(root, notices := [])
    assert metrics(root)["return"] == 1 and metrics(root)["dropped"] > 0
    assert any("dropped" in notice and "diverged" in notice for notice in notices)
    assert f"{metrics(root)['dropped']} of {metrics(root)['episodes']} episodes" in verdict(root)


@pytest.mark.parametrize(
    ("how", "changes"),
    [
        ("reset", {}),
        ("nan", {"plan.steps": 200}),
        ("step", {"features.model": "layerwise", "plan.method": "psdp", "plan.episodes": 100}),
        ("step", {"collect.episodes": 60, "spanner.lin_est": "estvec"}),
        ("step", {"features.model": "network", "collect.max_steps": 600, "collect.stride": 3}),
    ],
    ids=str,
)
def test_every_model_and_planner_does_without_the_dropped_episodes(tmp_path, how, changes):
    changes = settings("Flaky", changes | {"rollouts.on_error": "drop"})
    found = metrics(finished(tmp_path, changes=changes, once_in=10, how=how))
    assert found["return"] == 1 and 0 < found["dropped"] < found["episodes"] / 2
    assert found["steps"] <= changes.get("collect.max_steps", np.inf)


def test_dropping_gives_up_on_a_step_that_always_fails(tmp_path):
    dropping = {"rollouts.on_error": "drop"}
    with pytest.raises(VoxError, match="(?s)200 episodes in a row failed.*NaN"):
        finished(tmp_path / "a", changes=settings("Flaky", dropping), once_in=1, how="nan")
    avoidable = finished(tmp_path / "b", changes=settings("Quitter", dropping))
    assert [finding.kind for finding in vox_lib.load(avoidable).findings] == ["error"]


def test_an_edit_to_a_class_that_nobody_registered_replays(tmp_path, monkeypatch):
    source = tmp_path / "own_safe.py"
    source.write_text("import habits\n\nclass Own(habits.Safe):\n    secret = (1, 1, 1)\n")
    root = finished(tmp_path, changes={"env.id": "own_safe:Own", "horizon": 1})
    edit(source, "(1, 1, 1)", "(2, 1, 1)")
    monkeypatch.delitem(sys.modules, "own_safe")
    assert "collect@1" in run(root)


@pytest.mark.parametrize(
    ("given", "meant"), [("own.py", "own:Own"), ("own.py:Other-v0", "own:Other-v0")]
)
def test_an_id_that_names_a_file_is_told_what_to_write(tmp_path, given, meant):
    (tmp_path / "own.py").write_text("class Own(gym.Env):\n    pass\n")
    with chdir(tmp_path), pytest.raises(VoxError, match=f"Write env.id={meant}$"):
        find_spec(Env(id=given))


def test_every_reset_gets_the_options(tmp_path):
    with pytest.raises(VoxError, match="options.pop"):
        finished(tmp_path / "without", changes=settings("Choosy"))
    options = {"env.reset_options": {"code": [1, 1, 0]}}
    root = finished(tmp_path / "with", changes=settings("Choosy", options))
    assert metrics(root)["return"] == 1
    vox_lib.CoverStarts(quirks.Choosy(), vox_lib.load(root)).reset(seed=0)


def test_a_mask_that_fits_both_readings_is_read_by_where_it_came_from():
    by_method = inspect_environment(Env(id="quirks:Switches"), 3).environment.spaces
    by_info = type(by_method)(by_method.observations, by_method.actions, masks=True)
    stored = type(by_method).from_dict(by_method.to_dict())
    assert masks.allowed([1, 1, 1, 0], stored).tolist() == [True, False, True, False]
    assert masks.allowed([1, 1, 1, 0], by_info).tolist() == [True, True, True, False]


def test_an_exit_is_an_error_with_its_line(tmp_path):
    with pytest.raises(VoxError, match=r"(?s)quirks.py\", line \d+, in pay.*SystemExit"):
        finished(tmp_path, changes=settings("Quitter"))


def test_a_crash_shows_the_stack_and_argparse_sees_none_of_our_arguments(tmp_path):
    root = project(tmp_path, changes=settings("Crasher"))
    assert "in digit" in command(root, "vox", "check", ok=False)
    edit(root / "params.yaml", "Crasher", "Parser")
    command(root, "vox", "check", "--json")
    command(root, "python", "stages/describe.py", "3")


def test_heavy_instances_are_few_and_in_the_estimate(tmp_path, monkeypatch):
    monkeypatch.setattr(isolation, "_INSTANCES_BYTES", 200_000_000)
    with Workspace.open(project(tmp_path, changes=settings("Heavy"))) as workspace:
        found = check(workspace)
    assert quirks.Heavy.most_alive == 4 and "4 play at a time" in found["warnings"][0]
    assert found["memory_gb"] == 0.6


@pytest.mark.parametrize(("limit", "is_used"), [(-1, False), (None, False), (9, True)])
def test_a_time_limit_that_the_vector_form_misreads_turns_it_off(limit, is_used):
    found = inspect_environment(Env(id="CartPole-v1", kwargs={"max_episode_steps": limit}), 3)
    instances.close_all()
    assert has_native_vector(found.environment) == is_used


def test_a_date_must_be_quoted(tmp_path):
    root = project(tmp_path)
    edit(root / "params.yaml", "kwargs: {}", "kwargs: {days: [2020-01-31]}")
    with pytest.raises(VoxError, match="line 9: env.kwargs.*2020-01-31 as a date.*Quote it"):
        run(root)


def test_an_observation_outside_the_space_warns_once_and_gets_an_action(tmp_path):
    policy = vox_lib.load_policy(finished(tmp_path, "habits:SafeSafe-v0") / "data/policy.h5")
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert play(policy, "habits:SafeSafe-v0", 3)[0] == 1 and not caught
        actions = [policy.act(observation, 1) for observation in (4, -1)]
    assert len(caught) == 1 and "outside the space" in str(caught[0].message)
    assert all(map(gym.spaces.Discrete(3).contains, np.array(actions)))
