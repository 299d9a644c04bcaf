"""`collect.episodes: auto`, the look-ahead and the stride."""

import gymnasium as gym
import numpy as np
import pytest
from harness import (
    change,
    command,
    dataset,
    explored,
    fingerprint,
    finished,
    layer_stages,
    metrics,
    project,
    run,
    undrawn,
    verdict,
)

import vox_lib
from vox_lib.errors import VoxError


@pytest.fixture(scope="module")
def ladder(tmp_path_factory):
    with undrawn():
        return explored(tmp_path_factory.mktemp("ladder"), "Ladder")


def test_it_stops_by_itself_and_says_so(ladder):
    assert metrics(ladder).items() >= {"return": 1, "states": 9, "finished": True}.items()
    assert metrics(ladder)["steps"] < 1500
    for shown in (command(ladder, "vox", "inspect"), (ladder / "data/report.html").read_text()):
        assert "Finished: 9 states" in shown
        assert "replearn.borrow=false" in shown


def test_control_uniform_play_is_never_steered_and_says_what_is_left(tmp_path):
    root = explored(tmp_path, "Ladder", changes={"explorer": "uniform", "collect.lookahead": 8})
    assert (metrics(root)["return"], metrics(root)["finished"]) == (0, False)
    assert "Still untried" in verdict(root) and "explorer=vox" in verdict(root)


def test_too_few_episodes_name_the_setting(tmp_path):
    root = explored(tmp_path, "Ladder", changes={"collect.episodes": 2})
    assert not metrics(root)["finished"]
    assert "Play more than 2 episodes a layer" in verdict(root)


def test_every_episode_rolls_in_by_the_stored_cover(ladder):
    loaded, env = vox_lib.load(ladder), gym.make("worlds:Ladder-v0")
    reached = set()
    for layer in range(2, 9):
        policies = loaded.cover(layer).policies
        rows = (dataset(ladder, layer, "transitions", name) for name in ("roll_in", "observations"))
        for place, [stored] in zip(*rows, strict=True):
            if dataset(ladder, layer - 1, "cover", "policies/lengths")[place] == layer - 1:
                rung, _ = env.reset(seed=0)
                for h in range(1, layer):
                    rung = env.step(policies[place].act(rung, h))[0]
                assert rung == stored
                reached.add(rung)
    assert reached == set(range(8))


def test_whole_episodes_are_stored_and_agree_with_the_layers_rows(ladder):
    lengths, visits, actions = (
        dataset(ladder, 3, "transitions", f"episodes/{name}").astype(int)
        for name in ("lengths", "visits", "actions")
    )
    assert lengths.sum() == len(actions) == dataset(ladder, 3, "transitions", "steps")
    assert len(visits) == len(actions) + len(lengths)
    own = actions[np.cumsum(lengths) - lengths + 2]
    assert np.array_equal(own, dataset(ladder, 3, "transitions", "actions"))


def test_the_look_ahead_keeps_to_its_setting(tmp_path, ladder):
    for most in (0, 2):
        root = explored(tmp_path / str(most), "Ladder", 3, {"collect.lookahead": most})
        assert dataset(root, 1, "transitions", "longest") == 1 + most
    assert dataset(ladder, 1, "transitions", "longest") > 8
    assert dataset(ladder, 8, "transitions", "longest") == 8  # Nothing is left to look for.


def test_a_longer_horizon_keeps_the_finished_layers(tmp_path, ladder):
    root = explored(tmp_path, "Ladder", 6)
    change(root, {"horizon": 8})
    assert run(root) == [*layer_stages(7, 8), "plan", "evaluate", "report"]
    assert fingerprint(root) == fingerprint(ladder)


def test_workers_write_the_same_bytes(tmp_path, ladder):
    changes = {"rollouts.backend": "processes", "rollouts.workers": 2}
    assert fingerprint(explored(tmp_path, "Ladder", changes=changes)) == fingerprint(ladder)


def test_a_slippery_world_gets_more_tries(tmp_path, ladder):
    root = explored(tmp_path, "Ladder", 6, {"evaluate.episodes": 600}, top=4, slip=0.3)
    best = 0.7**4 + 0.7**4 * (1 + 4 * 0.3) + 0.7**4 * (1 + 4 * 0.3 + 10 * 0.09)
    assert metrics(root)["return"] == pytest.approx(best, abs=0.15)
    assert metrics(root)["finished"]
    assert metrics(root)["steps"] > metrics(ladder)["steps"]


def test_an_environment_may_raise_past_the_horizon_but_not_within_it(tmp_path):
    assert metrics(explored(tmp_path / "past", "Ladder", 4, top=4, raises=5))["return"] == 1
    with pytest.raises(VoxError, match="(?s)At layer 4.*no such step"):
        explored(tmp_path / "within", "Ladder", 4, top=4, raises=4)


def test_a_noisy_lock_gets_what_it_needs_and_no_more(tmp_path):
    root = finished(tmp_path, changes={"horizon": 12, "collect.episodes": "auto"})
    assert metrics(root)["return"] == 1 and metrics(root)["finished"]
    assert dataset(root, 12, "transitions", "episodes") < 70
    assert dataset(root, 12, "transitions", "longest") == 12


def test_a_stride_groups_the_stages_and_serves_every_layer(tmp_path):
    root = project(tmp_path, "worlds:Ladder-v0", {"horizon": 8, "collect.episodes": "auto"})
    change(root, {"collect.stride": 3})
    assert run(root) == [*layer_stages(1, 4, 7), "plan", "evaluate", "report"]
    assert "'4': {folder: data/layer_004" in (root / "dvc.yaml").read_text()
    assert dataset(root, 7, "transitions", "episodes/lengths").min() >= 9
    assert metrics(root)["return"] == 1 and "within a stride" not in verdict(root)
    loaded, env = vox_lib.load(root), gym.make("worlds:Ladder-v0")
    for layer in range(1, 10):
        reached, cover = set(), loaded.cover(layer)
        for policy in cover.policies:
            rung, _ = env.reset(seed=0)
            for h in range(1, layer):
                rung = env.step(policy.act(rung, h))[0]
            reached.add(rung)
        assert reached == set(range(layer))
        assert cover.weights.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("env", "kwargs"), [("worlds:Ladder-v0", {"turns": [2, 3, 4]}), ("vox/Lock-v0", {})]
)
def test_dynamics_that_do_not_repeat_within_a_stride_are_named(tmp_path, env, kwargs):
    changes = {"horizon": 4, "collect.episodes": 200, "collect.stride": 2}
    assert "do not repeat within a stride" in verdict(finished(tmp_path, env, changes, **kwargs))


def test_a_stride_refuses_settings_that_need_dense_features(tmp_path):
    with pytest.raises(VoxError, match="collect.stride is 2.*features.dim"):
        run(project(tmp_path, "Corridor", {"collect.stride": 2, "features.dim": 3}))


def test_a_file_that_lacks_the_key_plays_a_fixed_number(tmp_path):
    root = project(tmp_path, "Corridor", {"horizon": 1})
    lines = (root / "params.yaml").read_text().splitlines(keepends=True)
    new = ("episodes: 120", "max_steps", "lookahead", "stride")
    (root / "params.yaml").write_text("".join(x for x in lines if not x.strip().startswith(new)))
    run(root)
    assert metrics(root)["episodes"] == metrics(root)["steps"] == 1000
