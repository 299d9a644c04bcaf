"""Each sign by which a model is picked, on random play in a small task that needs that sign."""

import numpy as np
import pytest
from gymnasium import spaces

from vox_lib.data.arrays import digests, first_seen
from vox_lib.data.experience import Block, Experience
from vox_lib.envs.actions import Actions
from vox_lib.envs.description import Spaces
from vox_lib.envs.observations import fitting_layout
from vox_lib.models.select.kind_of_state import Diagnosis
from vox_lib.models.select.too_many_states import too_many_to_list

MOVES = np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])


def diagnosed(space, start, step, episodes=60, length=50):
    """`start(rng)` and `step(x, action, rng)` give observations. There are four actions."""
    rng, seen = np.random.default_rng(0), []
    actions = rng.integers(4, size=(episodes, length))
    for taken in actions:
        seen.append(start(rng))
        for action in taken:
            seen.append(step(seen[-1], action, rng))
    values = np.array(seen).reshape(len(seen), -1)
    layout = fitting_layout(space, [])
    values = values.astype(layout.dtype)
    first, visits = first_seen(keys := digests(values))
    lengths, blocks = np.full(episodes, length), (Block(keys[first], values[first]),)
    played = Experience(keys[first], blocks, lengths, visits, actions.ravel(), 0 * lengths)
    return Diagnosis.of(played, Spaces(layout, Actions.of(spaces.Discrete(4), 5)))


def box(size):
    return spaces.Box(-np.inf, np.inf, (size,), np.float64)


@pytest.mark.parametrize(("drag", "kind"), [(1, "exact"), (0.9, "continuous")])
def test_fractions_are_exact_states_where_paths_merge_as_on_a_grid(drag, kind):
    def step(x, action, rng):
        return drag * x + MOVES[action] / 32

    episodes, length = (60, 50) if drag == 1 else (300, 6)  # Both repeat, from a fixed start.
    found = diagnosed(box(2), lambda rng: np.zeros(2), step, episodes, length)
    assert len(found.experience.keys) > 300 and found.kind == kind


@pytest.mark.parametrize(("noise", "is_exact"), [(0, True), (0.1, False)])
def test_categories_are_exact_before_any_repeats_but_numbers_are_not(noise, is_exact):
    def step(x, action, rng):
        return x + np.eye(4)[action] + noise * rng.random(4)

    space = box(4) if noise else spaces.MultiDiscrete([100] * 4)
    found = diagnosed(space, lambda rng: rng.integers(50, size=4), step, 8, 16)
    assert (found.kind == "exact") == is_exact


@pytest.mark.parametrize(
    ("space", "is_exact"), [(spaces.MultiDiscrete([2] * 12), False), (spaces.Discrete(4096), True)]
)
def test_outcomes_that_never_repeat_are_noise_unless_the_state_is_one_number(space, is_exact):
    space.seed(0)
    start = space.sample()
    found = diagnosed(space, lambda rng: start, lambda *step: space.sample(), 150, 20)
    assert (found.kind == "exact") == is_exact


@pytest.mark.parametrize(("kept", "is_too_many"), [(0.98, True), (0, False)])
def test_many_numbers_go_to_the_network_if_they_move_a_little_at_each_step(kept, is_too_many):
    def step(x, action, rng):
        return kept * x + np.sqrt(1 - kept**2) * rng.normal(size=30) + 0.1 * MOVES[action, 0]

    found = diagnosed(box(30), lambda rng: rng.normal(size=30), step, 8, 17)
    assert found.kind is None and too_many_to_list(found, stride=1) == is_too_many


def flipped(bits, rng):
    return np.where(rng.random(len(bits)) < 0.2, 1 - bits, bits)


@pytest.mark.parametrize(("matter", "ignored"), [(True, ()), (False, (1, 2))])
def test_bits_that_matter_only_together_are_no_distractors(matter, ignored):
    def step(x, action, rng):
        turn = matter * 2 * (x[1] ^ x[2])
        return np.r_[(x[0] + action + turn) % 4, flipped(x[1:], rng)]

    found = diagnosed(spaces.MultiDiscrete([4, 2, 2]), lambda rng: rng.integers(2, size=3), step)
    assert found.ignored == ignored


@pytest.mark.parametrize(("force", "ignored"), [(0.05, ()), (0, (1,))])
def test_a_wind_that_moves_a_continuous_state_is_no_distractor(force, ignored):
    def step(x, action, rng):
        push = 0.1 * MOVES[action, 0] + force * (2 * x[1] - 1) + rng.normal(0, 0.01)
        return np.r_[0.9 * x[0] + push, flipped(x[1:], rng)]

    found = diagnosed(box(2), lambda rng: np.r_[rng.normal(), rng.integers(2)], step)
    assert found.ignored == ignored


@pytest.mark.parametrize(("force", "ignored"), [(0.05, ()), (0, (2,))])
def test_a_drifting_sensor_is_a_distractor_unless_it_moves_the_state(force, ignored):
    def step(x, action, rng):
        speed = x[1] + 0.05 * MOVES[action, 0] - 0.1 * np.sin(3 * x[0]) + force * np.sign(x[2])
        return np.array([x[0] + 0.3 * speed, 0.95 * speed, x[2] + rng.normal(0, 0.1)])

    found = diagnosed(box(3), lambda rng: rng.normal(size=3), step, 50, 200)
    assert found.ignored == ignored
