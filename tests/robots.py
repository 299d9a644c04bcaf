"""Small tasks in the manner of robots and screens. `points` has more."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from points import Camera, F, Hybrid, HybridFlat, Reach


class Wide(Reach):
    """Only a thousandth of the bounds is useful, and the last number has a single value."""

    action_space = spaces.Box(F([-1000, -200, 3]), F([1000, 1000, 3]))

    def push(self, action):
        assert self.action_space.contains(action), action
        return np.asarray(action[:2], float)


class MaskedHybrid(Hybrid):
    """The axis of the last step is masked, and it raises if that is not obeyed."""

    def reset(self, *, seed=None, options=None):
        self.last = 0
        return super().reset(seed=seed)

    def action_masks(self):
        return np.arange(2) != self.last

    def step(self, action):
        assert action[0] != self.last
        self.last = action[0]
        return super().step(action)


class Switchboard(Reach):
    """2^16 actions: each axis moves by how many of its eight switches are on."""

    action_space = spaces.MultiBinary(16)

    def push(self, action):
        return action.reshape(2, 8).mean(axis=1) * 2 - 1


class Resting(HybridFlat):
    """On a grid and with a long horizon, so that many steps come back to a state."""

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.at, self.goal = self.at.round(1), self.goal.round(1)
        return self.see(), {}

    def see(self):
        return super().see().round(1)


class Buttons(Camera):
    """Four buttons move the blob. It starts anywhere, so no picture comes twice."""

    action_space = spaces.Discrete(4)

    def push(self, action):
        return np.r_[np.eye(2), -np.eye(2)][action]


class Goal(Reach):
    """Only a step that ends within 0.1 of the goal pays. It has Gymnasium-Robotics' interface."""

    asked = 0  # The calls of compute_reward from outside.
    observation_space = spaces.Dict(
        {key: spaces.Box(-1, 1, (2,), F) for key in ("achieved_goal", "desired_goal")}
    )

    def see(self):
        return {"achieved_goal": self.at.astype(F), "desired_goal": self.goal.astype(F)}

    def pay(self):
        return np.linalg.norm(self.at - self.goal) < 0.1

    def compute_reward(self, achieved, desired, info):
        Goal.asked += 1
        return float(np.linalg.norm(achieved - desired) < 0.1)  # It takes no batch.


class Falling(Reach):
    """Each step terminates with a chance of a tenth, so few episodes last."""

    def step(self, action):
        seen, reward, *_ = super().step(action)
        return seen, reward, bool(self.np_random.random() < 0.1), False, {}


class Static(gym.Env):
    """1,000 new numbers at every step."""

    observation_space = spaces.Box(0, 1, (1000,), F)

    def __init__(self, has_box=False):
        self.action_space = spaces.Box(-1, 1, (1,), F) if has_box else spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.np_random.random(1000, F), {}

    def step(self, action):
        return self.np_random.random(1000, F), 0.0, False, False, {}


for _class in (Wide, MaskedHybrid, Switchboard, Resting, Buttons, Goal, Falling, Static):
    gym.register(f"{_class.__name__}-v0", entry_point=f"{__name__}:{_class.__name__}")
