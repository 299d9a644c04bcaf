"""Time, the past and distractors are named only where they win on held-out episodes."""

import gymnasium as gym
import numpy as np
import pytest
from traps import PositionsOnly

from vox_lib.data.arrays import digests, first_seen
from vox_lib.data.experience import Block, Experience
from vox_lib.models.select.distractors import distractors
from vox_lib.stats.time_and_history import LabelledSteps, TimeAndHistory
from vox_lib.verdict.hidden_velocity import hidden_velocity

EPISODES, LENGTH = 300, 8


def steps_of(before, actions):
    layers = np.tile(np.arange(1, LENGTH + 1), EPISODES)
    return LabelledSteps(before.ravel(), actions.ravel(), layers)


@pytest.mark.parametrize("kind", [int, float])
def test_chance_time_and_the_past_are_told_apart(kind):
    before, actions, coins = np.random.default_rng(0).integers(2, size=(3, EPISODES, LENGTH))
    targets = {
        "chance": coins,
        "time": actions ^ (np.arange(LENGTH) > 2),
        "past": actions ^ np.pad(before, ((0, 0), (3, 0)))[:, :LENGTH],
    }
    steps = steps_of(before, actions)
    chance, time, past = (
        TimeAndHistory(steps, value.ravel().astype(kind)) for value in targets.values()
    )
    assert not chance.share_of_time and not chance.best_history
    assert time.share_of_time > 0.9 and not time.best_history
    assert past.best_history.steps == 3 and past.best_history.share > 0.9
    assert not TimeAndHistory(steps, past.targets, history=3).best_history


def test_the_past_gets_no_credit_for_sharpening_what_the_pair_predicts():
    """Hundreds of pairs have a few tries each, and nearly always one outcome."""
    rng = np.random.default_rng(0)
    before = np.tile(np.arange(LENGTH), (EPISODES, 1)) + LENGTH * rng.integers(
        100, size=(EPISODES, 1)
    )
    targets = before + 1000 * (rng.random(before.shape) < 0.1)
    assert not TimeAndHistory(steps_of(before, 0 * before), targets.ravel()).best_history


def experience_of(episodes, actions):
    values = np.concatenate(episodes)
    first, visits = first_seen(keys := digests(values))
    lengths = np.array([len(episode) - 1 for episode in episodes])
    blocks = (Block(keys[first], values[first]),)
    return Experience(keys[first], blocks, lengths, visits, np.array(actions), 0 * lengths)


def random_play(env, steps):
    rng, episodes, actions = np.random.default_rng(0), [], []
    while len(actions) < steps:
        seen, over = [env.reset(seed=len(episodes))[0]], False
        while not over:
            actions.append(rng.integers(env.action_space.n))
            observation, _, terminated, truncated, _ = env.step(actions[-1])
            seen.append(observation)
            over = terminated or truncated
        episodes.append(np.array(seen))
    return experience_of(episodes, actions)


def test_a_hidden_velocity_is_found_and_a_shown_or_remembered_one_is_not():
    hidden = random_play(PositionsOnly(gym.make("CartPole-v1")), 2000)
    assert hidden_velocity(hidden, history=0).share > 0.99
    assert hidden_velocity(hidden, history=1) is None
    assert hidden_velocity(random_play(gym.make("CartPole-v1"), 2000), history=0) is None


def falling(touches):
    """Five drifting numbers, a height that falls, and a flag that `touches` sets by the height."""
    rng, episodes = np.random.default_rng(0), []
    actions = rng.integers(4, size=(30, 100))
    for taken in actions:
        pushes = rng.normal(size=(101, 5)) + np.r_[0, taken - 1.5][:, None]
        height = np.linspace(1, 0, 101) + 0.01 * np.r_[0, taken - 1.5].cumsum()
        episodes.append(np.c_[pushes.cumsum(axis=0), height, touches(height, rng.random(101))])
    return experience_of(episodes, actions.ravel())


def test_a_leg_that_touches_down_near_the_ground_is_state():
    assert not len(distractors(falling(lambda height, luck: (height < 0.05) & (luck < 0.3)), 7))


def test_control_a_flag_that_flickers_at_any_height_is_a_distractor():
    assert list(distractors(falling(lambda height, luck: luck < 0.02), 7)) == [6]
