"""A safe with three digits and three actions, written with the habits of real simulators."""

import ctypes
import os
import random
import time

import gymnasium as gym
import numpy as np
from gymnasium import spaces

ENGINE = {}
MADE = {"episodes": 0, "steps": 0}


class Safe(gym.Env):
    observation_space = spaces.Discrete(4)
    action_space = spaces.Discrete(3)
    secret = (2, 0, 1)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.right = 0
        return self.show(), self.info()

    def step(self, action):
        assert self.action_space.contains(action), action
        self.right = self.right + 1 if self.digit(action) == self.secret[self.right] else 0
        opened = self.right == 3
        return self.show(), self.pay(action, opened), opened, False, self.info()

    def digit(self, action):
        return action

    def show(self):
        return self.right

    def pay(self, action, opened):
        return float(opened)

    def info(self):
        return {}


class Noisy(Safe):
    observation_space = spaces.Box(-np.inf, np.inf, (8,), np.float64)

    def show(self):
        return np.eye(8)[self.right] + self.np_random.normal(0, 0.05, 8)


class Counted(Safe):
    def reset(self, **kwargs):
        MADE["episodes"] += 1
        return super().reset(**kwargs)

    def step(self, action):
        MADE["steps"] += 1
        np.random.random()
        return self.right, 0.0, False, False, {}


class InModule(Safe):
    right = property(lambda self: ENGINE["right"], lambda self, value: ENGINE.update(right=value))


class InModuleUnseeded(InModule):
    observation_space = Noisy.observation_space

    def show(self):
        return np.eye(8)[self.right] + np.random.default_rng().normal(0, 0.05, 8)


class Licensed(Safe):
    """At most `seats` are alive. With `crash`, one more ends the process."""

    alive = 0
    metadata = {"render_modes": ["rgb_array"]}

    def __init__(self, seats=1, frees=True, crash=False, render_mode=None):
        if Licensed.alive >= seats:
            os._exit(9) if crash else None
            raise RuntimeError("another instance is running")
        Licensed.alive, self.frees = Licensed.alive + 1, frees

    def render(self):
        return np.full((8, 8, 3), 60 * self.right, np.uint8)

    def close(self):
        Licensed.alive -= self.frees


class Masked(Safe):
    """Of nine actions three are allowed, and others at each digit. The rest raise."""

    action_space = spaces.Discrete(9)

    def __init__(self, way="info", noisy=False):
        self.way, self.noisy = way, noisy
        self.observation_space = Noisy.observation_space if noisy else Safe.observation_space
        if way == "field":
            mask = spaces.MultiBinary(9)
            self.observation_space = spaces.Dict(at=self.observation_space, action_mask=mask)
        if way == "method":
            self.action_masks = self.mask

    def mask(self):
        return (np.arange(9) // 3 == (self.right + 1) % 3).astype(np.int8)

    def digit(self, action):
        assert self.mask()[action], f"action {action} is illegal"
        return action % 3

    def show(self):
        at = Noisy.show(self) if self.noisy else self.right
        return {"at": at, "action_mask": self.mask()} if self.way == "field" else at

    def info(self):
        return {"action_mask": self.mask()} if self.way == "info" else {}


class MaskedByTime(Safe):
    """The look never changes. One action is barred at each step, and the next pays most."""

    def reset(self, **kwargs):
        self.time = 0
        return super().reset(**kwargs)

    def step(self, action):
        assert action != self.time % 3
        self.time += 1
        return 0, float(action), False, False, self.info()

    def info(self):
        return {"action_mask": np.arange(3) != self.time % 3}


class Dials(Safe):
    """Its mask has one entry for each value of each dial."""

    action_space = spaces.MultiDiscrete([3, 2])

    def digit(self, action):
        assert action[1] == self.right % 2
        return action[0]

    def action_masks(self):
        return [True, True, True, self.right % 2 == 0, self.right % 2 == 1]


class Knob(Safe):
    def __init__(self, kind="box"):
        knob = spaces.Box(-1, 1, (1,), np.float32)
        self.kind = kind
        self.action_space = {
            "box": knob,
            "scalar": spaces.Box(-1, 1, (), np.float64),
            "whole": spaces.Box(-1, 1, (1,), np.int64),
            "dict": spaces.Dict(turn=knob, press=spaces.Discrete(2)),
            "tuple": spaces.Tuple((spaces.Discrete(2), spaces.Dict(turn=knob))),
            "unbounded": spaces.Box(-np.inf, 1, (1,), np.float32),
        }[kind]

    def digit(self, action):
        if self.kind == "dict":
            action = action["turn"] * action["press"]
        elif self.kind == "tuple":
            action = action[1]["turn"] * action[0]
        return np.ravel(action)[0] + 1


class Drawn(Safe):
    def __init__(self, source):
        if source == "reset":
            self.right = np.random.randint(3)
            return
        draw = {
            "numpy": lambda: np.random.randint(3),
            "python": lambda: random.randrange(3),
            "entropy": lambda: int(np.random.default_rng().integers(3)),
        }[source]
        self.secret = [draw() for _ in range(3 if source != "entropy" else 30)]
        self.prize = np.random.default_rng().random() if source == "entropy" else 0

    def pay(self, action, opened):
        return opened + getattr(self, "prize", 0)


class Lazy(Safe):
    secret = None

    def reset(self, *, seed=None, options=None):
        self.secret = self.secret or np.random.default_rng(seed).integers(3, size=3).tolist()
        return super().reset(seed=seed)


class Beside(Safe):
    """A second column that is no part of the state."""

    def __init__(self, what, dtype="float64"):
        self.what, self.observation_space = what, spaces.Box(-np.inf, np.inf, (2,), np.dtype(dtype))

    def show(self):
        u = self.np_random.random() * 10
        first, second = {
            "time": (self.right, time.time()),
            "counter": (self.right, time.perf_counter()),
            "rounding": (self.right, (0.3 + u) - u),
            "rounded state": ((self.right + 0.1 + u) - u, (0.3 + u) - u - 0.3),
        }[self.what]
        return np.array([first, second], self.observation_space.dtype)


class Costly(Safe):
    action_space = spaces.Discrete(4)

    def __init__(self, noisy=False, cost=1e9):
        self.noisy, self.cost = noisy, cost
        self.observation_space = Noisy.observation_space if noisy else Safe.observation_space

    def show(self):
        return Noisy.show(self) if self.noisy else self.right

    def pay(self, action, opened):
        return -self.cost if action == 3 else float(opened)


class Chatty(Safe):
    def __init__(self):
        print("Loading the engine")
        ctypes.CDLL(None).puts(b"Engine 2.1")


class Pays(Safe):
    def __init__(self, reward):
        self.reward = {"vector": np.zeros(2), "nan": np.nan, "none": None}.get(reward, reward)

    def pay(self, action, opened):
        return self.reward if self.right == 1 else 0.0


class OldBox:
    shape, dtype, n = (1,), np.dtype("float32"), 3


class Foreign(Safe):
    def __init__(self, which):
        setattr(self, which, OldBox())


class Dice(Noisy):
    def show(self):
        return np.eye(8)[self.right] + np.random.normal(0, 0.05, 8)


class Drifting(gym.ObservationWrapper):
    """Its offset outlives the episode."""

    offset = 0.0

    def observation(self, observation):
        self.offset = 0.9 * self.offset + 0.01 * observation
        return observation - self.offset


class Fined(gym.Wrapper):
    """Action 9 costs a fortune."""

    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, -1e9 if action == 9 else reward, *rest


class Doubled(gym.RewardWrapper):
    """It does not record its arguments."""

    def __init__(self, env, factor):
        super().__init__(env)
        self.factor = factor

    def reward(self, reward):
        return self.factor * reward


for _name, _class in list(globals().items()):
    if isinstance(_class, type) and issubclass(_class, Safe):
        gym.register(f"Safe{_name}-v0", entry_point=_class)
