"""Levers behind a safe. A few tries show where each action leads, but not what it pays."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces

CODE = (7, 3)
OPEN = len(CODE)


class Safe(gym.Env):
    """It shows how many digits are right so far, and starts again on a wrong one.

    Once it is open, an action pulls a lever. A `strict` one ends the episode on a wrong digit, and
    a `masked` one forbids action 0.
    """

    observation_space = spaces.Discrete(OPEN + 1)
    action_space = spaces.Discrete(10)
    steps_taken = 0  # By every instance in this process.

    def __init__(self, strict=False, masked=False):
        self.strict, self.masked = strict, masked

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.right = 0
        return self.right, self.info()

    def step(self, action):
        assert action or not self.masked
        Safe.steps_taken += 1
        if self.right == OPEN:
            return self.right, self.pull(action), False, False, self.info()
        self.right = self.right + 1 if action == CODE[self.right] else 0
        return self.right, 0.0, self.strict and not self.right, False, self.info()

    def info(self):
        return {"action_mask": (np.arange(10) > 0).astype(np.int8)} if self.masked else {}


class Levers(Safe):
    """Three levers pay 1, each with its own chance."""

    CHANCES = {2: 0.3, 5: 0.7, 8: 0.3}
    BEST = 5

    def pull(self, action):
        return float(self.np_random.random() < self.CHANCES.get(action, 0))


class Gamble(Safe):
    """One lever pays 1. Another pays 2, but once in 10 it costs 100."""

    BEST, RISKY = 4, 6

    def pull(self, action):
        if action == self.RISKY:
            return -100.0 if self.np_random.random() < 0.1 else 2.0
        return float(action == self.BEST)


class Jackpot(Safe):
    """One lever pays 1. Another pays 100, but only once in 20."""

    def pull(self, action):
        return 100.0 * (self.np_random.random() < 0.05) if action == 6 else float(action == 4)


class Lottery(Safe):
    """Every lever pays 1 with the same chance, so no choice among them is wrong."""

    def pull(self, action):
        return float(self.np_random.random() < 0.5)


class Rooms(Levers):
    """A lever pays nothing. With its chance it opens a room that pays 1, and else a bare one."""

    observation_space = spaces.Discrete(OPEN + 3)
    CHANCES = {2: 0.15, 5: 0.4, 8: 0.15}

    def step(self, action):
        if self.right < OPEN:
            return super().step(action)
        if self.right == OPEN:
            self.right += 2 - int(self.pull(action))
            return self.right, 0.0, False, False, {}
        return self.right, float(self.right == OPEN + 1), False, False, {}


for _class in (Levers, Gamble, Jackpot, Lottery, Rooms):
    gym.register(f"{_class.__name__}-v0", entry_point=f"{__name__}:{_class.__name__}")
