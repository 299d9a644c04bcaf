"""A plan that a constant action beats is named, and one that is barely of use does not hold up."""

import gymnasium as gym
import numpy as np
import pytest
from harness import finished, metrics, verdict

FEW = {"collect.episodes": "auto", "collect.max_steps": 300, "evaluate.episodes": 30}


class Fidget(gym.Env):
    """Every push costs, unless it `is_free`. Nothing else matters."""

    observation_space = gym.spaces.Box(0, 1, (2,), np.float32)
    action_space = gym.spaces.Box(-1, 1, (6,), np.float32)

    def __init__(self, is_free=False):
        self.cost = not is_free

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.np_random.random(2, np.float32), {}

    def step(self, action):
        seen = self.np_random.random(2, np.float32)
        return seen, float(seen[0] - self.cost * np.any(action)), False, False, {}


class Guess(gym.Env):
    """The sign of the first number is the action that pays, with this `chance`."""

    observation_space = gym.spaces.Box(-1, 1, (2,), np.float32)
    action_space = gym.spaces.Discrete(2)

    def __init__(self, chance):
        self.chance = chance

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.seen = self.np_random.uniform(-1, 1, 2).astype(np.float32)
        return self.seen, {}

    def step(self, action):
        pays = (action == (self.seen[0] > 0)) == (self.np_random.random() < self.chance)
        return self.reset()[0], float(pays), False, False, {}


@pytest.mark.parametrize("is_free", [False, True])
def test_standing_still_is_a_rival(tmp_path, is_free):
    changes = FEW | {"env.id": f"{__name__}:Fidget", "plan.updates": 20}
    root = finished(tmp_path, changes=changes, is_free=is_free)
    assert ("beaten" in metrics(root)["warnings"]) != is_free
    assert ("Taking the action [0.0, 0.0," in verdict(root)) != is_free


@pytest.mark.parametrize(("chance", "holds_up"), [(0.7, False), (1.0, True)])
def test_a_policy_a_little_above_random_play_does_not_hold_up(tmp_path, chance, holds_up):
    changes = FEW | {"env.id": f"{__name__}:Guess", "features.model": "network", "horizon": 4}
    changes |= {"collect.max_steps": 4000, "evaluate.episodes": 200, "plan.updates": 60}
    root = finished(tmp_path, changes=changes, chance=chance)
    assert metrics(root)["return"] > metrics(root)["return_random"] + 0.3
    assert ("holds up" in verdict(root)) == holds_up
    assert ("of the way from random play" in verdict(root)) != holds_up
