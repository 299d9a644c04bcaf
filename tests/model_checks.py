"""What every model must do. A check takes `explore`, which finishes a run by that model."""

import gymnasium as gym
import numpy as np
import pytest
import sample_envs
from harness import dataset, fingerprint, metrics, play, verdict

import vox_lib

ENOUGH = {"collect.episodes": 300}  # For random play to try every pair of these small tasks.


def the_same_bytes_twice(explore):
    first, second = (fingerprint(explore("Random", ENOUGH)) for _ in range(2))
    assert first == second
    other = fingerprint(explore("Random", ENOUGH | {"seed": 1}))
    assert other["data/layer_003/transitions.h5"] != first["data/layer_003/transitions.h5"]


def a_round_trip_through_its_files(explore):
    root = explore("Corridor", ENOUGH)
    run = vox_lib.load(root)
    planned, in_cover = run.plan(), run.cover(4).policies[0]
    assert play(planned, "Corridor", 3)[0] == 1
    assert play(vox_lib.load_policy(root / "data/policy.h5"), "Corridor", 3)[0] == 1
    for name, policy in {"planned": planned, "in_cover": in_cover}.items():
        policy.save(root / f"{name}.h5")
        vox_lib.load_policy(root / f"{name}.h5").save(root / "again.h5")
        assert (root / "again.h5").read_bytes() == (root / f"{name}.h5").read_bytes()
    assert play(vox_lib.load_policy(root / "planned.h5"), "Corridor", 3)[0] == 1


def masks(explore):
    root = explore("habits:SafeMasked-v0", ENOUGH)  # It raises at a masked action.
    assert metrics(root)["return"] == 1
    run, only = vox_lib.load(root), np.arange(9) == 3
    for policy in (run.plan(), *run.cover(4).policies):
        assert policy.act(0, 1, action_mask=only) == 3


def episodes_that_end_early(explore):
    """A wrong digit ends the episode, and pays 0.1."""
    root = explore("Fragile", ENOUGH)
    assert metrics(root)["return"] == 1
    # Were an ended episode to go on earning, a wrong digit each time would earn 3.
    policy = vox_lib.load(root).plan(lambda layer, before, actions, after: 1 - 0.4 * (after > 0))
    assert play(policy, "Fragile", 3)[1][0] >= 2


def a_cap_that_leaves_a_layer_no_step(explore):
    root = explore("Corridor", {"collect.max_steps": 2})
    assert dataset(root, 3, "transitions", "steps") == 0
    assert metrics(root)["steps"] <= 2
    assert "Try: vox extend" in verdict(root)
    run = vox_lib.load(root)
    for policy in (run.plan(), *run.cover(4).policies):
        assert policy.act(0, 3) in range(4)


def planning_against_an_exact_answer(explore):
    """Within a tenth of the way from the optimum to uniform play."""
    kernel, space = sample_envs.Random().kernel, gym.spaces.Discrete(5)
    table = np.random.default_rng(3).normal(size=(3, 5, 3))  # By layer, state and action.
    run = vox_lib.load(explore("Random", {"collect.episodes": 1500}))
    policy = run.plan(lambda layer, before, actions, after: table[layer - 1, before, actions])
    best, uniform, planned = np.zeros((3, space.n))
    for layer in (3, 2, 1):
        actions = [policy.act(state, layer) for state in range(space.n)]
        best = (table[layer - 1] + kernel @ best).max(axis=1)
        uniform = (table[layer - 1] + kernel @ uniform).mean(axis=1)
        planned = (table[layer - 1] + kernel @ planned)[np.arange(space.n), actions]
    start = 1
    assert best[start] - planned[start] < 0.1 * (best[start] - uniform[start])


def reaching_a_state(explore):
    """A wrong digit goes back to the start, so the policy must come again and again."""
    root = explore("Corridor", ENOUGH)
    run = vox_lib.load(root)
    assert [play(run.reach(place), "Corridor", 3)[1] for place in (0, 1, 3)] == [[0], [1], [3]]
    run.reach(3).save(root / "reach.h5")
    assert play(vox_lib.load_policy(root / "reach.h5"), "Corridor", 3)[1] == [3]
    with pytest.warns(UserWarning, match="nothing near"):
        assert run.reach(8).act(0, 1) in range(4)
    points = run.encode(np.array([0, 1, 0]), 2)
    assert points.dtype.kind == "f" and points.ndim == 2 and len(points) == 3
    assert np.allclose(points[0], points[2]) and not np.allclose(points[0], points[1])
    assert 0.7 < metrics(root)["cover_reach"] <= 1


CHECKS = [
    reaching_a_state,
    the_same_bytes_twice,
    a_round_trip_through_its_files,
    masks,
    episodes_that_end_early,
    a_cap_that_leaves_a_layer_no_step,
    planning_against_an_exact_answer,
]
