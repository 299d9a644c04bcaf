"""Environments as people write them. Most are one corridor, dressed in different spaces."""

import os
import random
from pathlib import Path

import gymnasium as gym
import numpy as np
from gymnasium import spaces

CODE = (2, 0, 3, 1, 2, 3, 0, 1)


class Corridor(gym.Env):
    """Only the next digit of CODE moves on; any other goes back to the start. The goal pays 1."""

    observation_space = spaces.Discrete(9)
    action_space = spaces.Discrete(4)

    def __init__(self, goal=3):
        self.goal = goal

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = 0
        return self.show(), {}

    def step(self, action):
        assert self.action_space.contains(action), action
        self.place = self.place + 1 if self.digit(action) == CODE[self.place] else 0
        return self.show(), float(self.place == self.goal), False, False, {}

    def digit(self, action):
        return action

    def show(self):
        return self.place


class Noisy(Corridor):
    observation_space = spaces.Box(-np.inf, np.inf, (12,), np.float64)

    def __init__(self, scale=1.0, offset=0.0, rotate=False, **kwargs):
        super().__init__(**kwargs)
        rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(12, 12)))[0]
        self.matrix, self.offset = scale * (rotation if rotate else np.eye(12)), offset

    def show(self):
        code = np.eye(12)[self.place] + self.np_random.normal(0, 0.1, 12)
        return code @ self.matrix + self.offset


class Nested(Corridor):
    observation_space = spaces.Dict(
        mission=spaces.Text(40),
        where=spaces.Tuple((spaces.Discrete(5, start=-2), spaces.Dict(odd=spaces.MultiBinary(1)))),
        dials=spaces.MultiDiscrete([3, 3]),
        level=spaces.Box(0, 1, (), np.float16),
    )

    def show(self):
        return {
            "where": (self.place // 2 - 2, {"odd": np.array([self.place % 2], np.int8)}),
            "mission": "open the door",
            "dials": np.array([1, 2]),
            "level": np.float16(0.5),
        }


class Either(Corridor):
    observation_space = spaces.OneOf((spaces.Discrete(9), spaces.Box(0, 9, (2,), np.float32)))

    def show(self):
        return (0, self.place) if self.place % 2 else (1, np.full(2, self.place, np.float32))


class Booleans(Corridor):
    observation_space = spaces.Box(0, 1, (3, 3), np.bool_)

    def show(self):
        return (np.arange(9) == self.place).reshape(3, 3)


class HugeIntegers(Corridor):
    observation_space = spaces.Box(0, 2**62, (1,), np.int64)

    def show(self):
        return np.array([2**60 + self.place])


class Overwriting(Corridor):
    observation_space = spaces.Box(0, 1, (9,), np.float32)
    shared = np.zeros(9, np.float32)

    def show(self):
        self.shared[:] = np.arange(9) == self.place
        return self.shared


class Picture(Corridor):
    observation_space = spaces.Box(0, 255, (32, 32, 3), np.uint8)

    def show(self):
        image = self.np_random.integers(0, 40, (32, 32, 3), dtype=np.uint8)
        image[8 * self.place : 8 * self.place + 8, 4:12] += 200
        return image


class Offset(Corridor):
    action_space = spaces.Discrete(4, start=-7)

    def digit(self, action):
        return action + 7


class TwoDials(Corridor):
    action_space = spaces.MultiDiscrete([2, 2], start=[5, -1])

    def digit(self, action):
        return 2 * (action[0] - 5) + action[1] + 1


class Switches(Corridor):
    action_space = spaces.MultiBinary(2)

    def digit(self, action):
        return 2 * action[0] + action[1]


class Fragile(Corridor):
    """A wrong digit ends the episode where it stands, and pays 0.1."""

    def reset(self, **kwargs):
        self.over = False
        return super().reset(**kwargs)

    def step(self, action):
        assert not self.over, "stepped after the end"
        if action == CODE[self.place]:
            return super().step(action)
        self.over = True
        return self.show(), 0.1, True, False, {}


class CutShort(Corridor):
    def reset(self, **kwargs):
        self.time = 0
        return super().reset(**kwargs)

    def step(self, action):
        self.time += 1
        return *super().step(action)[:3], self.time >= 2, {}


class Shifting(CutShort):
    """The keypad turns by one at each step, which the observation does not show."""

    def digit(self, action):
        return (action + self.time) % 4

    def step(self, action):
        return *super().step(action)[:3], False, {}


class Bandit(Corridor):
    """The observation never changes, and the last action pays 1."""

    def __init__(self, actions=3, ends=False, vector=False):
        self.action_space, self.ends, self.vector = spaces.Discrete(actions), ends, vector
        if vector:
            self.observation_space = spaces.Box(0, 9, (4,), np.float32)

    def show(self):
        return np.full(4, 7, np.float32) if self.vector else 0

    def step(self, action):
        return self.show(), float(action == self.action_space.n - 1), self.ends, False, {}


class Random(gym.Env):
    """A random tabular MDP with toy-text's attributes, which pays 1 on reaching state 0."""

    def __init__(self, states=5, actions=3, skew=False):
        rng = np.random.default_rng(1)
        self.kernel = rng.dirichlet(np.full(states, 0.3), (states, actions))
        self.initial_state_distrib = np.eye(states)[1]
        self.P = {
            s: {a: [(p, t, t == 0, False) for t, p in enumerate(row)] for a, row in enumerate(rows)}
            for s, rows in enumerate(self.kernel)
        }
        self.observation_space, self.action_space = (
            spaces.Discrete(states),
            spaces.Discrete(actions),
        )
        played = (self.kernel + 0.2) / 2 if skew else self.kernel  # `P` does not say so.
        self.cumulative = played.cumsum(axis=2)[:, :, :-1]

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.s = 1
        return self.s, {}

    def step(self, action):
        self.s = int(self.cumulative[self.s, action].searchsorted(self.np_random.random()))
        return self.s, float(self.s == 0), False, False, {}


class Continuous(Corridor):
    action_space = spaces.Box(-1, np.inf, (2,))


class Sequences(Corridor):
    observation_space = spaces.Sequence(spaces.Discrete(3))


class Enormous(Corridor):
    def __init__(self, size=2, actions=2):
        self.observation_space = spaces.Box(0, 1, (size,), np.uint8)
        self.action_space = spaces.MultiBinary(actions)

    def show(self):
        return np.zeros(self.observation_space.shape, np.uint8)

    def digit(self, action):
        return 0


class OldReset(Corridor):
    def reset(self):
        return 0


class BareReset(Corridor):
    def reset(self, **kwargs):
        return super().reset(**kwargs)[0]


class OldStep(Corridor):
    def step(self, action):
        return 0, 0.0, False, {}


class Breaks(Noisy):
    """Goes wrong on reaching place 2. With a `marker`, only while that file exists."""

    def __init__(self, how, marker=None):
        super().__init__()
        self.how, self.marker = how, marker and Path(marker)

    def show(self):
        good = super().show()
        if self.place < 2 or (self.marker and not self.marker.exists()):
            return good
        if self.how == "raise":
            raise RuntimeError("the simulator's own <b>trouble</b> \x1b[31m[red]")
        if self.how == "die":
            if self.marker:
                self.marker.unlink(missing_ok=True)
            os._exit(9)
        return good[:5] if self.how == "shape" else good * np.nan


class Unseeded(Noisy):
    def show(self):
        return super().show() + np.random.default_rng().normal(0, 0.01, 12)


class GlobalDice(Noisy):
    def show(self):
        return np.eye(12)[self.place] + np.random.normal(0, 0.1, 12) + 0.01 * random.random()


for _name, _class in list(globals().items()):
    if isinstance(_class, type) and issubclass(_class, gym.Env):
        gym.register(f"{_name}-v0", entry_point=f"{__name__}:{_name}")
