"""A bad policy gets a warning that names its cause, and the remedy, as it is printed, helps."""

import html
import json
import shutil
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from harness import change, metrics, project, remedied, run, verdict, vox
from verdicts import SMALL_NETWORK, assert_warned, causes, explored

from vox_lib.verdict.returns import Played
from vox_lib.verdict.warnings import beats_random_play


@pytest.mark.parametrize(
    ("env", "horizon", "kwargs"),
    [
        ("traps:PlainSafe-v0", 3, {}),
        ("traps:Key-v0", 6, {"shown": True}),
        ("traps:PlainSafe-v0", 3, {"offset": 1.7e9, "dtype": "float64"}),
        ("vox/Lock-v0", 4, {}),
    ],
)
def test_control_a_solved_task_has_three_returns_and_no_warning(tmp_path, env, horizon, kwargs):
    found = metrics(explored(tmp_path, env, horizon, **kwargs))
    assert found["warnings"] == [] and verdict(tmp_path).startswith("Finished")
    assert found["return"] == 1 and found["return_random"] < 0.1
    assert "The best episode" not in verdict(tmp_path)
    assert found["return_predicted"] == pytest.approx(1, abs=0.02)


@pytest.mark.long
def test_control_taxi_has_no_warning_though_some_starts_earn_more(tmp_path):
    changes = {"collect.stride": 20, "evaluate.episodes": 200}
    with mock.patch("vox_lib.pipeline.evaluate.known_dynamics", lambda *task: None):  # No alpha.
        found = metrics(explored(tmp_path, "Taxi-v4", 20, changes))
    assert found["warnings"] == [] and found["return_random"] == -20  # It obeys the masks.
    assert found["return_predicted"] == pytest.approx(found["return"], abs=0.6)


@pytest.mark.parametrize("seed", range(4, 7))
def test_levers_are_chosen_well_or_called_noisy(tmp_path, seed):
    root = explored(tmp_path, "levers:Levers-v0", 3, {"seed": seed})
    assert metrics(root)["return"] > 0.6 or causes(root) == {"noisy_rewards"}


@pytest.mark.parametrize(("env", "best"), [("Levers", 0.7), ("Gamble", 1)])
def test_a_lucky_lever_is_called_noisy_and_extra_steps_mend_it(tmp_path, env, best):
    root = explored(tmp_path, f"levers:{env}-v0", 3, {"seed": 5})
    assert metrics(root)["return"] < 0.4
    assert_warned(root, "noisy_rewards")
    assert remedied(root) == pytest.approx(best, abs=0.05)
    assert metrics(root)["warnings"] == []


def test_a_rare_disaster_is_a_mismatch_and_extra_steps_mend_it(tmp_path):
    root = explored(tmp_path, "traps:Cliff-v0", 4)
    assert metrics(root)["return"] < 0 < metrics(root)["return_predicted"]
    assert "plan_mismatch" in metrics(root)["warnings"]
    assert remedied(root) == 4


@pytest.mark.long
@pytest.mark.parametrize(("env", "horizon"), [("Key", 6), ("Cue", 4)])
def test_what_is_not_shown_is_a_hidden_state_and_history_mends_it(tmp_path, env, horizon):
    root = explored(tmp_path, f"traps:{env}-v0", horizon, SMALL_NETWORK)
    assert metrics(root)["return"] < 0.6
    assert_warned(root, "hidden_state")
    assert remedied(root) == 1
    assert metrics(root)["warnings"] == []


@pytest.mark.long
def test_a_late_safe_gets_a_history_on_the_defaults(tmp_path):
    root = explored(tmp_path, "traps:PlainSafe-v0", 4, late=True)
    assert (metrics(root)["return"], metrics(root)["warnings"]) == (1, [])


def test_control_without_a_history_the_late_safe_is_not_blamed_on_time(tmp_path):
    root = explored(tmp_path, "fields:LateSafe-v0", 4, {"features.history": 0})
    assert "change with time" not in verdict(root)
    assert metrics(root)["return"] == 1 or causes(root) == {"hidden_state"}


def test_a_network_is_not_finished_while_an_action_is_untried_after_some_history(tmp_path):
    """Each action has been tried at each observation, but not the last digit after the others."""
    changes = {"features.history": 1, "collect.stride": 4, "collect.max_steps": 1500}
    root = explored(tmp_path, "fields:LateSafe-v0", 4, changes)
    assert metrics(root)["return"] == 1 or not metrics(root)["finished"]
    assert metrics(root)["return"] == 1 or remedied(root) == 1


def test_a_count_that_the_simulator_rounds_away_is_named(tmp_path):
    notices = []
    run(project(tmp_path, "traps:PlainSafe-v0", offset=1.7e9), notices)
    assert any("float32, which rounds away" in notice for notice in notices)
    assert metrics(tmp_path)["warnings"]


@pytest.mark.long
def test_observations_taken_for_one_state_collapse_and_the_network_mends_it(tmp_path):
    root = explored(tmp_path, "traps:Sign-v0", 2, {"collect.episodes": 300})
    assert_warned(root, "collapse")
    assert metrics(root)["return"] < 1.1 and remedied(root) > 1.5


def test_a_reward_past_the_horizon_is_not_seen_and_a_longer_one_finds_it(tmp_path):
    root = explored(tmp_path, "worlds:Ladder-v0", 3, {"evaluate.episodes": 50}, top=5)
    assert_warned(root, "no_reward_seen")
    assert remedied(root) > 0


@pytest.mark.long
def test_a_reward_that_needs_a_sequence_is_not_seen_and_a_history_finds_it(tmp_path):
    root = explored(tmp_path, "traps:Knock-v0", 5, SMALL_NETWORK | {"evaluate.episodes": 20})
    assert metrics(root)["warnings"] == ["no_reward_seen"] and "No step paid" in verdict(root)
    assert "features.history" in verdict(root) and remedied(root) == 1


@pytest.mark.long
def test_a_network_that_is_no_better_than_random_is_mended_by_extra_steps(tmp_path):
    changes = {"features.model": "network", "collect.max_steps": 2, "evaluate.episodes": 200}
    root = explored(tmp_path, "traps:Sign-v0", 2, changes)
    assert_warned(root, "no_better_than_random")
    assert remedied(root) > 1.5


@pytest.mark.long
def test_learned_features_that_leave_room_say_so_and_more_data_narrows_it(tmp_path, monkeypatch):
    """Whether so poor a policy also gets a warning is up to rounding, and no matter here."""
    monkeypatch.setattr("vox_lib.verdict.judge.warnings_about", lambda *given: [])
    changes = {"collect.episodes": 300, "evaluate.episodes": 99}
    root = explored(tmp_path, "vox/Smooth-v0", 2, changes)
    before = metrics(root)["return"]
    assert before < 0.9 and "The best episode earned 1." in verdict(root)
    assert remedied(root) > before + 0.05


@pytest.mark.parametrize(
    ("env", "changes"),
    [
        ("worlds:Ladder-v0", {"collect.max_steps": 30}),
        ("worlds:Ladder-v0", {"explorer": "uniform"}),
        ("worlds:Ladder-v0", {"collect.episodes": 2}),
        ("vox/Lock-v0", {"collect.episodes": 8}),
    ],
)
def test_too_little_exploring_is_warned_of_and_more_mends_it(tmp_path, env, changes):
    root = explored(tmp_path, env, 8, changes | {"evaluate.episodes": 100})
    assert metrics(root)["return"] < 0.2 and not causes(root) & {"hidden_state"}
    assert metrics(root)["warnings"]
    assert remedied(root) == 1


def test_psdp_predicts_from_its_own_episodes_and_more_of_them_mend_it(tmp_path):
    changes = {"plan.method": "psdp", "plan.episodes": 60, "seed": 1}
    root = explored(tmp_path, "levers:Levers-v0", 3, changes)
    assert metrics(root)["return"] < 0.4 and metrics(root)["warnings"]
    assert "plan.episodes=1000" in verdict(root) and remedied(root) > 0.6


def test_a_solved_task_that_the_cap_ended_does_not_look_failed(tmp_path):
    changes = {"collect.max_steps": 400, "evaluate.episodes": 200}
    root = explored(tmp_path, "worlds:Ladder-v0", 6, changes, top=3, slip=0.1)
    assert not metrics(root)["finished"] and not metrics(root)["warnings"]
    assert verdict(root).startswith("The policy holds up") and "untried" not in verdict(root)


def test_with_no_evaluation_only_what_needs_no_measured_return_is_said(tmp_path):
    found = metrics(
        explored(tmp_path, "traps:Cue-v0", 4, {"evaluate.episodes": 0, "collect.episodes": 100})
    )
    assert found["warnings"] == ["hidden_state"]
    assert "return_predicted" in found and not {"return", "return_random"} & set(found)


def test_every_command_and_page_says_the_same(tmp_path):
    root = project(tmp_path, "traps:Cliff-v0", {"horizon": 4, "collect.episodes": "auto"})
    shutil.rmtree(root / ".dvc")
    vox(root, "set", "evaluate.episodes=1000")
    ran, page = vox(root, "run"), (root / "data/report.html").read_text()
    lines, codes = verdict(root, "\n").split("\n"), metrics(root)["warnings"]
    for shown in (ran, vox(root, "inspect"), html.unescape(page)):
        assert all(line in shown for line in lines) and "Finished" not in shown
    assert codes and json.loads(vox(root, "inspect", "--json"))["metrics"]["warnings"] == codes
    planned = vox(root, "plan")
    assert all(f"Warning ({code})" in planned for code in codes) and "Remedy: " in planned


@pytest.mark.parametrize(("wins", "is_clear"), [(100, False), (400, True)])
def test_a_sure_lead_over_random_play_must_also_be_of_use(wins, is_clear):
    measured, random = (Played(1.0 * (np.arange(10_000) < n), None) for n in (wins, 10))
    found = SimpleNamespace(measured=measured, random=random, best=1, rival=None)
    assert beats_random_play(found) == is_clear


def test_a_lucky_lever_is_called_noisy_with_no_evaluation_too_until_it_has_more_tries(tmp_path):
    root = explored(tmp_path, "levers:Levers-v0", 3, {"seed": 4, "evaluate.episodes": 0})
    assert_warned(root, "noisy_rewards")
    change(root, {"plan.steps": 6000})
    run(root)
    assert metrics(root)["warnings"] == []


@pytest.mark.parametrize(("cap", "opening"), [(80, "Unfinished"), (5000, "Finished")])
def test_a_policy_that_only_avoids_costs_does_not_hold_up_while_pairs_are_untried(
    tmp_path, cap, opening
):
    changes = {"collect.max_steps": cap, "evaluate.episodes": 100}
    found = metrics(explored(tmp_path, "traps:Toll-v0", 12, changes))
    assert found["return"] > found["return_random"] and not found["warnings"]
    assert verdict(tmp_path).startswith(opening)


def test_a_hidden_state_is_named_by_what_comes_next_where_nothing_pays(tmp_path):
    root = explored(tmp_path, "traps:Echo-v0", 4, {"features.history": 0})
    assert metrics(root)["warnings"] == ["hidden_state", "no_reward_seen"]
    assert "predicting the next observation" in verdict(root)
