"""What a policy does not see is named where it costs, and only there."""

from unittest import mock

import pytest
from harness import change, metrics, play, remedied, run, verdict, vox
from verdicts import SMALL_NETWORK, assert_warned, explored

import vox_lib


@pytest.mark.long
def test_a_distractor_that_the_reward_needs_is_a_collapse_and_the_network_mends_it(tmp_path):
    root = explored(tmp_path, "traps:Light-v0", 4, SMALL_NETWORK)
    assert metrics(root)["return"] < 2.2 and "Left out as distractors" in verdict(root)
    assert_warned(root, "collapse")
    assert "(column 1)" in verdict(root)
    assert remedied(root) == 4 and metrics(root)["warnings"] == []


def test_control_a_distractor_that_changes_the_reward_but_no_choice_is_no_fault(tmp_path):
    root = explored(tmp_path, "traps:Light-v0", 4, only_a_bonus=True)
    assert "Left out as distractors" in verdict(root)
    assert metrics(root)["return"] == pytest.approx(6, abs=0.1) and not metrics(root)["warnings"]


@pytest.mark.long
def test_a_cue_in_a_real_number_is_a_hidden_state_and_history_mends_it(tmp_path):
    root = explored(tmp_path, "traps:RealCue-v0", 3, {"collect.episodes": 500})
    assert_warned(root, "hidden_state")
    assert "features.history=2" in verdict(root) and remedied(root) > 0.9


def test_a_hidden_state_that_changes_no_choice_is_no_fault(tmp_path):
    root = explored(tmp_path, "traps:Tip-v0", 4)
    assert metrics(root)["return"] == pytest.approx(1.5, abs=0.05) and not metrics(root)["warnings"]
    change(root, {"evaluate.episodes": 999})
    with mock.patch("vox_lib.verdict.hidden_state._does_as_well_without", return_value=False):
        run(root)
    assert_warned(root, "hidden_state")


def test_a_hidden_count_gets_a_longer_history_than_the_steps_that_were_tested(tmp_path):
    root = explored(tmp_path, "traps:Fuel-v0", 8, {"seed": 1})
    assert_warned(root, "hidden_state")
    assert "the last 3 steps" in verdict(root) and "features.history=6" in verdict(root)


def test_the_remedy_of_vox_plan_undoes_psdp_which_a_history_would_refuse(tmp_path):
    root = explored(tmp_path, "traps:Cue-v0", 4, {"plan.episodes": 100, "evaluate.episodes": 200})
    assert "plan.method=fqi features.history=3" in vox(root, "plan", "--method", "psdp")
    assert "plan.method" not in vox(root, "plan")


@pytest.mark.long
def test_a_wage_at_every_step_does_not_blind_the_network_that_a_remedy_turns_to(tmp_path):
    changes = {"features.history": 3, "evaluate.episodes": 20}
    root = explored(tmp_path, "traps:Switch-v0", 5, changes, wage=500.0)
    assert metrics(root)["return"] == pytest.approx(2501)
    with mock.patch(
        "vox_lib.models.network.step_rewards.StepRewards.standardised", lambda rewards: rewards
    ):
        control = vox_lib.load(root).plan()
    assert play(control, "traps:Switch-v0", 5, wage=500.0)[0] < 2500.5
