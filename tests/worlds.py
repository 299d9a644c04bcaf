"""Small tasks in which random play finds nothing. Each counts the steps that it is asked for."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces

PLAYED = {"steps": 0}


class Ladder(gym.Env):
    """One action of four climbs a rung, and any other falls to the ground. The top pays 1.

    The right action turns by one at each of the steps `turns`, which the observation does not show.
    """

    action_space = spaces.Discrete(4)

    def __init__(self, top=8, slip=0.0, turns=(), limit=None, raises=None, pays_at=None):
        self.observation_space = spaces.Discrete(top + 1)
        self.top, self.slip, self.turns = top, slip, turns
        self.limit, self.raises, self.pays_at = limit, raises, pays_at
        self.code = np.random.default_rng(0).integers(4, size=top + 1)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.rung, self.time, self.over = 0, 0, False
        return self.show(), {}

    def step(self, action):
        assert not self.over, "stepped after the end"
        PLAYED["steps"] += 1
        self.time += 1
        if self.time == self.raises:
            raise IndexError("no such step")
        if (action + sum(self.time >= turn for turn in self.turns)) % 4 != self.right():
            self.rung = 0
        elif self.np_random.random() >= self.slip:
            self.rung = min(self.rung + 1, self.top)
        self.over = self.time == self.limit
        paid = self.rung == self.top and self.pays_at in (None, self.time)
        return self.show(), float(paid), self.over, False, {}

    def right(self):
        return self.code[self.rung]

    def show(self):
        return self.rung


class Blurred(Ladder):
    def __init__(self, noisy_from=0, **kwargs):
        super().__init__(**kwargs)
        self.observation_space, self.noisy_from = spaces.Box(-9, 9, (16,), np.float64), noisy_from

    def show(self):
        noise = self.np_random.normal(0, 0.05, 16) * (self.time >= self.noisy_from)
        return np.eye(16)[self.rung] + noise


class Posters(Ladder):
    """Each rung is an image that no compression shrinks."""

    def __init__(self, **kwargs):
        super().__init__(**kwargs)
        self.observation_space = spaces.Box(0, 255, (24, 24, 3), np.uint8)
        self.images = np.random.default_rng(1).integers(256, size=(99, 24, 24, 3), dtype=np.uint8)

    def show(self):
        return self.images[self.rung]


class Busy(Ladder):
    """Beside the rung: a fixed sign, six bits that flip, a clock and a drifting sensor.

    The sign turns the right action by one. With `gusts`, so does the first bit.
    """

    def __init__(self, gusts=False, **kwargs):
        super().__init__(**kwargs)
        self.observation_space, self.gusts = spaces.Box(-999, 999, (10,), np.float64), gusts

    def reset(self, *, seed=None, options=None):
        gym.Env.reset(self, seed=seed)
        self.sign, self.sensor = self.np_random.integers(2), self.np_random.normal()
        self.bits = self.np_random.random(6) < 0.5
        return super().reset()

    def right(self):
        return (self.code[self.rung] + self.sign + self.gusts * self.bits[0]) % 4

    def show(self):
        self.bits = self.bits ^ (self.np_random.random(6) < 0.1)
        self.sensor += self.np_random.normal(0, 0.1)
        return np.r_[self.rung, self.sign, self.bits, self.time, self.sensor]


class Smudged(gym.ObservationWrapper):
    """A numbered state as a noisy one-hot vector."""

    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (env.observation_space.n,), float)

    def observation(self, state):
        [size] = self.observation_space.shape
        return np.eye(size)[state] + self.np_random.normal(0, 0.05, size)


class Slope(gym.Env):
    """A slow cart that must stop at the far end. With `flips`, time matters."""

    observation_space = spaces.Box(-9, 9, (2,), np.float64)
    action_space = spaces.Discrete(3)

    def __init__(self, flips=False):
        self.flips = flips

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state, self.time = np.array([self.np_random.uniform(0, 0.05), 0.0]), 0
        return self.state.copy(), {}

    def step(self, action):
        self.time += 1
        push = (action - 1) * (-1 if self.flips and self.time % 2 else 1)
        speed = np.clip(self.state[1] + 0.01 * push, -0.1, 0.1)
        self.state = np.array([np.clip(self.state[0] + speed, -0.2, 1.1), speed])
        parked = bool(abs(self.state[0] - 0.9) < 0.08 and abs(speed) < 0.025)
        return self.state.copy(), float(parked), parked, False, {}


for _class in (Ladder, Blurred, Posters, Busy, Slope):
    gym.register(f"{_class.__name__}-v0", entry_point=f"{__name__}:{_class.__name__}")
