"""Other plans for the same reward tell a bad policy from a lucky one that is right."""

from unittest import mock

import pytest
from harness import change, metrics, play, remedied, run, verdict
from verdicts import assert_warned, causes, explored

import vox_lib

NO_DRY_RUN = mock.patch("vox_lib.verdict.rivals.dry_run", return_value=None)


def again(root, episodes=999):
    """Only `evaluate` and the report rerun."""
    change(root, {"evaluate.episodes": episodes})
    run(root)
    return metrics(root)


def test_a_jackpot_that_no_try_met_is_found_by_a_dry_run_which_the_remedy_repeats(tmp_path):
    root = explored(tmp_path, "levers:Jackpot-v0", 3)
    found = metrics(root)
    assert found["return"] == 1 and found["warnings"] == ["noisy_rewards"]
    lead = float(verdict(root).partition("a policy that earns ")[2].split()[0])
    with NO_DRY_RUN:
        control = again(root)
    assert control["warnings"] == [] and control["steps"] == found["steps"]
    again(root, 1000)
    assert remedied(root) == pytest.approx(1 + lead, abs=0.01) and lead > 2
    assert metrics(root)["warnings"] == []


def test_luck_in_where_an_action_leads_is_named_too(tmp_path):
    root = explored(tmp_path, "levers:Rooms-v0", 4, {"seed": 2})
    assert metrics(root)["return"] < 0.2
    assert_warned(root, "noisy_rewards")
    assert "leads to different states" in verdict(root) and remedied(root) > 0.35


def test_a_wrong_prediction_for_the_right_policy_is_no_warning(tmp_path):
    root = explored(tmp_path, "levers:Lottery-v0", 3)
    found = metrics(root)
    assert found["return_predicted"] > found["return"] + 0.3 and found["warnings"] == []
    with NO_DRY_RUN:
        assert "plan_mismatch" in again(root)["warnings"]


@pytest.mark.long
def test_features_that_half_the_data_makes_worse_are_warned_of_and_more_data_helps(tmp_path):
    with NO_DRY_RUN:
        root = explored(tmp_path, "vox/Smooth-v0", 3, {"collect.episodes": 500})
        before = metrics(root)["return"]
        assert before < 0.9 and "from half of them" in verdict(root)
        assert_warned(root, "noisy_rewards")
        with mock.patch("vox_lib.verdict.rivals.on_half", return_value=None):
            assert again(root)["warnings"] == []
        again(root, 1000)
        assert remedied(root) > 0.9 and metrics(root)["warnings"] == []


@pytest.mark.long
def test_a_network_that_misses_what_its_steps_show_is_beaten_by_a_table(tmp_path):
    """A long trace blurs the one way that pays, and the planner's own short one does not."""
    changes = {"features.history": 3, "seed": 1}
    with mock.patch.dict("vox_lib.models.network.planner._TRACES", short=1.0):
        root = explored(tmp_path, "traps:Switch-v0", 5, changes)
    assert metrics(root)["return"] == pytest.approx(0.3) and not causes(root)
    assert_warned(root, "plan_mismatch")
    assert "A table of the same steps gave a policy that earns 0.7 more" in verdict(root)
    assert play(vox_lib.load(root).plan(), "traps:Switch-v0", 5)[0] == 1
