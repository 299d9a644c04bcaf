"""Small tasks on which a plan goes wrong with nothing left untried."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces


class Cliff(gym.Env):
    """A corridor. One action pays 1. Another pays 2, but once in 200 it costs 1,000 and ends."""

    observation_space, action_space = spaces.Discrete(5), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.cell = 0
        return 0, {}

    def step(self, action):
        self.cell = min(self.cell + 1, 4)
        if action and self.np_random.random() < 1 / 200:
            return self.cell, -1000.0, True, False, {}
        return self.cell, 1.0 + action, False, False, {}


class Key(gym.Env):
    """Five cells. The far end pays only after the key at the other, which only `shown` shows."""

    observation_space = spaces.Discrete(10)

    def __init__(self, shown=False, actions=2):
        self.shown, self.action_space = shown, spaces.Discrete(actions)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.cell, self.has_key = 2, False
        return self.cell, {}

    def step(self, action):
        self.cell = int(np.clip(self.cell + {0: -1, 1: 1}.get(action, 0), 0, 4))
        self.has_key |= self.cell == 0
        won = self.has_key and self.cell == 4
        return self.cell + 5 * (self.shown and self.has_key), float(won), won, False, {}


class Cue(gym.Env):
    """The first observation says which of two doors will pay, four steps later."""

    observation_space, action_space = spaces.Discrete(6), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.cue, self.time = int(self.np_random.integers(2)), 0
        return self.cue, {}

    def step(self, action):
        self.time += 1
        over = self.time == 4
        return self.time + 1, float(over and action == self.cue), over, False, {}


class PlainSafe(gym.Env):
    """It shows `offset` plus the digits that are right so far, and a wrong one starts again.

    If it is `late`, each digit takes effect at the next step.
    """

    action_space = spaces.Discrete(10)
    observation_space = spaces.Box(0, 2e9, (1,), np.float32)

    def __init__(self, offset=0.0, dtype="float32", late=False, code=(7, 3, 5)):
        self.offset, self.dtype, self.late, self.code = offset, dtype, late, code

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.right, self.pending = 0, None
        return self.show(), {}

    def step(self, action):
        digit, self.pending = self.pending if self.late else action, action
        if digit is not None:
            self.right = self.right + 1 if digit == self.code[self.right] else 0
        opened = self.right == len(self.code)
        return self.show(), float(opened), opened, False, {}

    def show(self):
        return np.array([self.offset + self.right], self.dtype)


class Sign(gym.Env):
    """Twenty fresh random numbers. Pushing towards the sign of their sum pays."""

    observation_space, action_space = spaces.Box(-9, 9, (20,), np.float64), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.show(), {}

    def step(self, action):
        paid = float(action == (self.numbers.sum() > 0))
        return self.show(), paid, False, False, {}

    def show(self):
        self.numbers = self.np_random.normal(size=20)
        return self.numbers.copy()


class Knock(gym.Env):
    """A door that shows nothing but the last knock, and opens to one sequence of four."""

    observation_space, action_space = spaces.Discrete(5), spaces.Discrete(4)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.knocks = []
        return 4, {}

    def step(self, action):
        self.knocks.append(int(action))
        opened = self.knocks == [2, 2, 0, 3]
        return int(action), float(opened), len(self.knocks) == 4, False, {}


class Light(gym.Env):
    """A ring of four cells, beside a light that changes by itself. Matching the light pays.

    If it is `only_a_bonus`, action 1 pays instead, and twice as much under the light.
    """

    observation_space, action_space = spaces.MultiDiscrete([4, 2]), spaces.Discrete(2)

    def __init__(self, only_a_bonus=False):
        self.only_a_bonus = only_a_bonus

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.cell = 0
        return self.show(), {}

    def step(self, action):
        paid = action * (1 + self.light) if self.only_a_bonus else action == self.light
        self.cell = (self.cell + action) % 4
        return self.show(), float(paid), False, False, {}

    def show(self):
        self.light = int(self.np_random.integers(2))
        return np.array([self.cell, self.light])


class RealCue(gym.Env):
    """The sign of a real number at the start says which action will pay at the third step."""

    observation_space, action_space = spaces.Box(-9, 9, (2,), np.float64), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.cue, self.time = self.np_random.normal(), 0
        return np.array([0.0, self.cue]), {}

    def step(self, action):
        self.time += 1
        over = self.time == 3
        return np.array([self.time, 0.0]), float(over and action == (self.cue > 0)), over, False, {}


class Tip(Cue):
    """Door 1 always pays, and door 0 never does. The cue only says whether it will pay double."""

    def step(self, action):
        seen, _, over, _, _ = super().step(action)
        return seen, float(over * action * (1 + self.cue)), over, False, {}


class Switch(gym.Env):
    """A corridor whose end pays 0.3, or 1 after action 2 in its second cell, which is not shown.

    Every step also pays `wage`, and the episode ends only if that is 0.
    """

    observation_space, action_space = spaces.Discrete(5), spaces.Discrete(3)

    def __init__(self, wage=0.0):
        self.wage = wage

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.cell, self.is_on = 0, False
        return 0, {}

    def step(self, action):
        if self.cell == 4:
            return 4, self.wage, False, False, {}
        self.is_on |= action == 2 and self.cell == 1
        self.cell = max(self.cell + (-1, 1, 0)[action], 0)
        paid = (self.cell == 4) * (1.0 if self.is_on else 0.3)
        return self.cell, self.wage + paid, self.cell == 4 and not self.wage, False, {}


class Fuel(gym.Env):
    """Action 0 pays 1. Action 1 pays 2, but its fourth use costs 10 and ends the episode."""

    observation_space, action_space = spaces.Discrete(2), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.uses = 0
        return 0, {}

    def step(self, action):
        self.uses += action
        is_empty = bool(self.uses > 3)
        return int(is_empty), -10.0 if is_empty else 1.0 + action, is_empty, False, {}


class Toll(gym.Env):
    """Each step up costs a little, and the other action goes down for free. The top pays 1."""

    observation_space, action_space = spaces.Discrete(13), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.rung = 0
        return 0, {}

    def step(self, action):
        climbs = action == self.rung % 2
        self.rung = self.rung + 1 if climbs else max(self.rung - 1, 0)
        return self.rung, (self.rung == 12) - 0.001 * climbs, bool(self.rung == 12), False, {}


class Echo(gym.Env):
    """It shows the action before the last, and never pays."""

    observation_space = action_space = spaces.Discrete(3)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.last = 0
        return 0, {}

    def step(self, action):
        shown, self.last = self.last, int(action)
        return shown, 0.0, False, False, {}


class PositionsOnly(gym.ObservationWrapper):
    """CartPole without its velocities."""

    def __init__(self, env):
        super().__init__(env)
        self.observation_space = spaces.Box(-9, 9, (2,), np.float32)

    def observation(self, observation):
        return observation[::2]


for _class in (
    Cliff,
    Key,
    Cue,
    PlainSafe,
    Sign,
    Knock,
    Light,
    RealCue,
    Tip,
    Switch,
    Fuel,
    Toll,
    Echo,
):
    gym.register(f"{_class.__name__}-v0", entry_point=f"{__name__}:{_class.__name__}")
