"""The network's formulas and its inputs, against values worked out by hand."""

import numpy as np
import pytest
import torch
from gymnasium import spaces

from vox_lib.data.arrays import Observations, digests
from vox_lib.data.experience import Block, Ending, Experience
from vox_lib.envs.actions import Actions
from vox_lib.envs.description import Spaces
from vox_lib.envs.observations import fitting_layout
from vox_lib.models.network import bonuses, policies
from vox_lib.models.network.action_codes import ListedCodes
from vox_lib.models.network.checkpoint import Checkpoint, Shape
from vox_lib.models.network.fit import _untried
from vox_lib.models.network.fitted_q import lambda_returns
from vox_lib.models.network.hyperparameters import Hyperparameters
from vox_lib.models.network.inputs import Inputs
from vox_lib.models.network.noise import Noise
from vox_lib.models.network.q_network import QNetwork
from vox_lib.models.network.replay import Replay
from vox_lib.models.network.views import Views
from vox_lib.models.select.history import helpful_history
from vox_lib.models.select.kind_of_state import Diagnosis
from vox_lib.models.select.too_many_states import too_many_to_list


def experience(episodes, ending=Ending.STOPPED):
    """From each episode's observations (T + 1, D) and actions (T,)."""
    rows = np.concatenate([np.reshape(seen, (len(seen), -1)) for seen, _ in episodes])
    keys, first, visits = np.unique(digests(rows), return_index=True, return_inverse=True)
    actions = [np.array(taken) for _, taken in episodes]
    lengths, endings = np.array([*map(len, actions)]), np.full(len(episodes), ending)
    blocks = (Block(keys, rows[first]),)
    return Experience(keys, blocks, lengths, visits, np.concatenate(actions), endings)


def test_lambda_returns_stop_at_the_end_of_an_episode_and_of_a_window():
    rewards, values = torch.tensor([[1.0, 2, 3, 4]]), torch.tensor([[10.0, 0, 30, 40]])
    goes_on = torch.tensor([[True, False, True, True]])
    found = lambda_returns(rewards[..., None], values[..., None], goes_on, 0.5, 0.8)
    last = 4 + 0.5 * 40
    expected = [1 + 0.5 * (0.2 * 10 + 0.8 * 2), 2, 3 + 0.5 * (0.2 * 30 + 0.8 * last), last]
    assert found[0, :, 0].tolist() == pytest.approx(expected)


def test_the_bonus_of_one_hot_features_falls_as_one_over_the_count():
    paid = bonuses.novelty(10 * torch.eye(3), torch.tensor([0] * 8 + [1] * 2))
    assert float(paid[1] / paid[0]) == pytest.approx(4, rel=1e-3)
    assert float(paid[2]) == pytest.approx(10 / 3)  # Never seen, and so at the limit.


def test_the_rare_way_to_end_is_paid_and_the_common_one_hardly():
    lava, goal = ([0, 1, 1], [1, 1]), ([0, 2, 2], [1, 1])
    seen = experience([lava] * 20 + [goal] * 2, Ending.TERMINATED)
    layout = fitting_layout(spaces.Discrete(3), [])
    inputs = Inputs.blank().extended(layout, (), seen.values())
    replay = Replay(seen, Shape(1, 0, 0, 1))
    paid = bonuses.ending_rarity(replay, inputs, np.random.default_rng(0)).reshape(-1, 2)
    assert paid[[0, -1]] == pytest.approx(np.array([[0, 0.01], [0, 1]]))


def test_a_view_holds_the_steps_of_its_own_episode_alone():
    seen = experience([([5, 6, 7], [1, 2]), ([8, 9, 8], [3, 0])])
    replay = Replay(seen, Shape(1, 0, history=2, size=1))
    batch = replay.single_steps(np.array([1, 2]))
    views = batch.views[batch.after[:, 0]]
    assert views.frames[0, :, 0].tolist() == [7, 6, 5] and views.frames[1, :2, 0].tolist() == [9, 8]
    assert (views.actions.tolist(), views.layers.tolist()) == ([[2, 1], [3, -1]], [3, 2])
    assert replay.first_visit.tolist() == [True, True, True, False]


@pytest.mark.parametrize(("history", "untried"), [(0, 0), (1, 2)])
def test_an_action_is_untried_until_it_has_followed_each_history(history, untried):
    """Both actions are tried at both observations, but never one after the other."""
    seen = experience([([5, 6, 7], [0, 0]), ([5, 6, 7], [1, 1])])
    assert _untried(Replay(seen, Shape(1, 0, history, size=1)), Actions([2])).untried == untried


def test_new_values_add_inputs_and_move_none():
    layout = fitting_layout(spaces.Box(0, 99, (1, 2), np.float32), [])
    early, late = np.array([[0, 3], [2, 3]], "f4"), np.array([[1, 0.5]], "f4")
    before = Inputs.blank().extended(layout, (), early).scaled_to(early, ())
    after = before.extended(layout, (), late).scaled_to(np.r_[early, late], ())
    assert (
        before.numbers(early).tolist() == after.numbers(early)[:, :2].tolist() == [[0, 1], [1, 1]]
    )
    assert after.numbers(late)[0] == pytest.approx([0, 0, 1, -(2**0.5)])


def test_a_count_beside_a_large_offset_is_kept():
    layout, rows = fitting_layout(spaces.Box(0, 2e9, (1,), float), []), 1.7e9 + np.c_[:2]
    inputs = Inputs.blank().extended(layout, (), rows).scaled_to(rows, ())
    assert inputs.numbers(rows).tolist() == [[-1, 1, 0], [1, 0, 1]]


def test_a_box_has_a_short_code_and_a_few_combinations_have_one_each():
    box = ListedCodes(Actions.of(spaces.Box(-1, 1, (3,)), 5))(np.arange(125))
    assert box.shape == (125, 7) and len(np.unique(box, axis=0)) == 125
    few = ListedCodes(Actions.of(spaces.MultiDiscrete([2, 3]), 5))(np.arange(6))
    assert np.linalg.matrix_rank(few) == 6


def test_hashed_draws_follow_the_softmax():
    chances, layers = np.array([0.6, 0.3, 0.1]), np.arange(1, 4001)
    views = Views(np.zeros((len(layers), 1, 2)), np.zeros((len(layers), 0)), layers)
    draws = policies.gumbel(views, 3)
    counts = np.bincount((np.log(chances) + draws).argmax(axis=1))
    assert counts / len(layers) == pytest.approx(chances, abs=0.025)


def walks(step, show, start=lambda rng: 0, episodes=80, length=20):
    rng, played = np.random.default_rng(0), []
    for _ in range(episodes):
        states, actions = [start(rng)], rng.integers(4, size=length)
        for time in range(length):
            states.append(step(states[-1], actions, time, rng))
        played.append((np.array([show(state) for state in states]), actions))
    return experience(played)


@pytest.mark.parametrize(
    ("cause", "history"),
    [("the last action", 1), ("the one before", 2), ("chance", 0), ("time", 0)],
)
def test_history_is_asked_for_only_where_it_explains_what_nothing_else_does(cause, history):
    def step(state, actions, time, rng):
        late = {"the last action": 1, "the one before": 2}.get(cause)
        if late:
            return actions[time - late] % 2 if time >= late else 0
        return rng.integers(2) if cause == "chance" else (actions[time] + time) % 2

    assert helpful_history(walks(step, lambda state: state)) == history


@pytest.mark.parametrize(
    ("look", "slips", "too_many"),
    [
        ("bits", True, True),
        ("bits", False, False),
        ("one-hot", True, False),
        ("digits", True, False),
    ],
)
def test_states_are_too_many_where_they_branch_by_chance_and_share_parts(look, slips, too_many):
    def step(state, actions, time, rng):
        action = rng.integers(4) if slips and rng.random() < 0.3 else actions[time]
        return (state + [1, 7, 31, 150][action]) % 600

    bits = np.random.default_rng(1).integers(2, size=(600, 30))
    looks = {"bits": bits, "one-hot": np.eye(600), "digits": np.argwhere(np.ones((6, 10, 10)))}
    table = looks[look].astype(np.uint8)
    layout = fitting_layout(spaces.Box(0, 9, table.shape[1:], np.uint8), [])
    diagnosis = Diagnosis(walks(step, table.__getitem__), Spaces(layout, Actions([4])))
    assert len(diagnosis.experience.keys) > 300
    assert too_many_to_list(diagnosis, stride=1) == too_many


@pytest.mark.parametrize("wild_share", [0.02, 0.4])
def test_a_wild_reading_sets_no_scale_but_a_rare_ordinary_one_does(wild_share):
    rng, layout = np.random.default_rng(0), fitting_layout(spaces.Box(-9, 9999, (2,)), [])
    rows = rng.normal(size=(2000, 2)).astype("f4")
    rows[: int(2000 * wild_share), 0], rows[200:, 1] = 9999, 0
    inputs = Inputs.blank().extended(layout, (), rows).scaled_to(rows, ())
    assert inputs.scales == pytest.approx([1, 0.1**0.5], rel=0.1)
    assert inputs.numbers(rows[:1])[0, 0] == 6


def test_many_actions_get_the_values_that_a_product_with_their_codes_gives():
    actions, states = Actions.of(spaces.Discrete(50), None), torch.randn(3, 128)
    network = QNetwork(Checkpoint(Shape(2, 1, 0, 1), Inputs.blank(), actions, Hyperparameters()))
    codes, taken = torch.tensor(ListedCodes(actions)(np.arange(50))), torch.tensor([7, 0, 49])
    expected = network.heads(states).view(3, 3, -1) @ codes.T
    assert torch.allclose(network.at_options(states, None), expected, atol=1e-5)
    assert torch.allclose(network.at(states, taken), expected[range(3), :, taken], atol=1e-5)


@pytest.mark.parametrize(("persistence", "kept"), [(1, 0), (10, 0.9)])
def test_noise_persists_for_as_long_as_it_is_asked(persistence, kept):
    rng, seen = np.random.default_rng(0), Observations(np.zeros((4000, 1)), np.zeros(4000, bool))
    listed, rows = (
        Noise(Actions.of(s, None), 4000) for s in (spaces.Discrete(99), spaces.Box(0, 1))
    )
    listed.persistence[:] = rows.persistence[:] = persistence
    assert np.mean(listed.listed(seen, rng) == listed.listed(seen, rng)) == pytest.approx(
        kept, abs=0.04
    )
    first = rows.codes(rng)
    first *= 2  # The process must not go on from what its caller makes of it.
    covariances = np.cov(first[:, 0] / 2, rows.codes(rng)[:, 0])
    assert covariances[1] == pytest.approx([kept, 1], abs=0.07)
