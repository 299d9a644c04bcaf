"""Alpha on toy-text tasks: with Taxi's masks, and only where `step` follows `P`."""

import gymnasium as gym
import numpy as np
import pytest
from harness import dataset, metrics, project, run

from vox_lib.envs.inspection import inspect_environment
from vox_lib.evaluation.truth import known_dynamics
from vox_lib.settings.schema import Env

TAXI = {"horizon": 6, "collect.episodes": "auto"}


def test_taxis_masks_bind_the_episodes_and_the_best_reach(tmp_path):
    run(project(tmp_path, "Taxi-v4", TAXI))
    taxi = gym.make("Taxi-v4").unwrapped
    states, actions = (dataset(tmp_path, 3, "transitions", k) for k in ("observations", "actions"))
    assert all(taxi.action_mask(int(s))[a] for [s], a in zip(states, actions, strict=True))
    assert metrics(tmp_path)["finished"]
    dynamics = known_dynamics(inspect_environment(Env(id="Taxi-v4"), 1).environment, 1)
    corner = taxi.encode(0, 0, 1, 2)  # It has two neighbours, and may not wait in place.
    assert dynamics.best_reach()[1, corner] == pytest.approx(2 / 300)
    assert dynamics.uniform_reach().sum(axis=1) == pytest.approx(1)


@pytest.mark.parametrize("fickle", [False, True])
def test_a_fickle_passenger_gets_no_alpha(tmp_path, fickle):
    changes = TAXI | {"evaluate.floor": 0.001}
    run(project(tmp_path, "Taxi-v4", changes, fickle_passenger=fickle), notices := [])
    assert ("alpha" in metrics(tmp_path)) == (notices == []) == (not fickle)
    assert ("does not follow the table" in (tmp_path / "data/report.html").read_text()) == fickle


@pytest.mark.parametrize("wrappers", [[], ["worlds:Smudged"]], ids=str)
@pytest.mark.parametrize("skew", [False, True])
def test_other_chances_than_the_tables_get_no_alpha(tmp_path, skew, wrappers):
    run(project(tmp_path, "Random", {"env.wrappers": wrappers}, skew=skew), notices := [])
    assert ("alpha" in metrics(tmp_path)) == (not skew)
    assert np.sum(["other chances" in notice for notice in notices]) == skew
