"""The network's cover: the embedding, the anchors, and the navigator that heads for them."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from fields import Hall
from harness import dataset, finished, metrics, play, undrawn, verdict

import vox_lib
from vox_lib.algorithms.feature_rewards import LinearReward
from vox_lib.explorers import Selection
from vox_lib.explorers.running import run_explorer
from vox_lib.models.network.landmarks import Landmarks, farthest_first
from vox_lib.models.network.oracles import oracles_for
from vox_lib.settings.schema import SpannerSettings

HALL, H = "fields:Hall-v0", 60
EXPLORED = {
    "features.model": "network",
    "horizon": H,
    "collect.episodes": "auto",
    "collect.stride": 10,
    "collect.max_steps": 9000,
    "plan.updates": 1,
    "evaluate.episodes": 40,
}


def one_anchor(oracles, settings):
    """An explorer whose one anchor is the stored steps' commonest state."""
    return Selection(oracles.maximise([LinearReward(oracles.estimate([()])[0].mean())]))


@pytest.fixture(scope="module")
def hall(tmp_path_factory):
    with undrawn():
        return finished(tmp_path_factory.mktemp("hall"), HALL, EXPLORED)


def ends_of(policies, steps=H):
    return [tuple(play(policy, HALL, steps)[1][0][:2].astype(int)) for policy in policies]


def across_and_along(root):
    """The distance between two squares that a wall parts, over that of as far along the hall."""
    start, across, along = vox_lib.load(root).encode(
        [Hall.show(s) for s in ((0, 0), (2, 0), (0, 2))]
    )
    return np.linalg.norm(across - start) / np.linalg.norm(along - start)


def test_the_cover_ends_all_along_the_hall_and_uniform_play_does_not(hall):
    run = vox_lib.load(hall)
    assert len(set(ends_of(run.cover(H + 1).policies))) >= 28
    assert len(set(ends_of(run.cover(1).policies * 31))) < 15
    assert metrics(hall)["cover_reach"] > 0.9 and "last cover gets to less" not in verdict(hall)
    assert 'alt="A map of the anchors"' in (hall / "data/report.html").read_text()


def test_the_newest_cover_serves_every_layer(hall):
    run = vox_lib.load(hall)
    assert len(run.cover(7).policies) == len(run.cover(H + 1).policies)
    assert ends_of(run.cover(7).policies, 6).count((0, 6)) > 15  # The end of the first row.
    starts = vox_lib.CoverStarts(gym.make(HALL), run)
    assert max(starts.reset(seed=seed)[0][0] for seed in range(40)) == 6


def test_reach_goes_to_any_square_in_any_colour_and_stays(hall):
    run = vox_lib.load(hall)
    with warnings.catch_warnings(action="error"):
        ends = ends_of([run.reach(Hall.show(square, colour=7)) for square in Hall.SQUARES])
    assert np.mean([end == square for end, square in zip(ends, Hall.SQUARES, strict=True)]) >= 0.9
    with pytest.warns(UserWarning, match="nothing near"):
        run.reach(Hall.show((20, 20)))


def test_replearn_parts_squares_that_a_wall_parts(hall, tmp_path):
    assert across_and_along(hall) > 4  # They are 14 steps apart, against 2.
    untrained = finished(tmp_path, HALL, EXPLORED | {"replearn.iterations": 1, "collect.stride": H})
    assert across_and_along(untrained) < 2.5


def test_the_verdict_says_when_the_cover_gets_to_less_than_random_play(tmp_path):
    changes = {"explorer": "test_anchors:one_anchor", "collect.max_steps": 3000}
    field = {"desc": ["SFFFF", *["FFFFF"] * 4], "is_slippery": False}  # No way crosses it all.
    root = finished(tmp_path, "FrozenLake-v1", EXPLORED | changes | {"collect.stride": H}, **field)
    assert "last cover gets to less than random play" in verdict(root)
    assert len(dataset(root, 1, "cover", "anchor_steps")) == 1


@pytest.mark.parametrize("explorer", ["vox", "spanrl", "design", "elliptic"])
def test_each_explorer_anchors_a_policy_in_each_cluster_however_rare(explorer):
    rng = np.random.default_rng(0)
    clusters = np.repeat(np.arange(6), [900, 80, 10, 5, 3, 2])
    points = 30 * np.eye(6)[clusters] + rng.normal(size=(len(clusters), 6))
    landmarks = Landmarks.among(np.arange(len(points)), points, 6)
    assert np.linalg.norm(landmarks.phi(points), axis=1).max() <= 1 + 1e-6
    settings = SpannerSettings(top_up=False)
    chosen = run_explorer(explorer, oracles_for(landmarks, points), settings).policies
    assert set(clusters[landmarks.steps[np.ravel(chosen)]]) == set(range(6))
    assert len(set(rng.choice(clusters, 6))) < 4  # Anchors that are drawn evenly miss the rare.


@pytest.mark.parametrize("size", [1, 2, 16])
def test_each_landmark_is_the_farthest_from_those_before_it(size):
    points = np.random.default_rng(0).normal(size=(300, size))
    chosen, gaps = farthest_first(points, 40)
    apart = np.minimum.accumulate(np.linalg.norm(points - points[chosen, None], axis=2))
    assert chosen[1:] == apart.argmax(axis=1)[:-1].tolist()
    assert gaps == pytest.approx(apart.max(axis=1))
