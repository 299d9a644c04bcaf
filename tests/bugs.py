"""A small safe with a bug of any kind behind its code, for the tests of findings."""

import uuid

import gymnasium as gym
import numpy as np
from gymnasium import spaces

CODE = (2, 0, 1, 2)
HOSTILE = "<script>alert(1)</script>\"\"\"'''\\\x1b[31m{0}"


class Safe(gym.Env):
    """A wrong digit starts the code again. With none of its `bugs`, the whole code does too."""

    observation_space = spaces.MultiDiscrete([len(CODE) + 1, 3])
    action_space = spaces.Discrete(4)

    def __init__(self, bugs=(), noise=0.0):
        self.bugs, self.noise, self.steps = bugs, noise, 0
        if noise:
            self.observation_space = spaces.Box(-9, 9, (2 * (len(CODE) + 1),))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.right = self.alarm = self.steps = 0
        return self.observe(), {"ready": True}

    def step(self, action):
        self.steps += 1
        self.right = self.right + 1 if action == CODE[self.right % len(CODE)] else 0
        self.right %= len(CODE) + 1
        info = {"ready": True, "mode": "armed", "clock": f"step {self.steps}", "ratio": 0.5}
        if "flood" in self.bugs:
            letters = "".join(self.np_random.choice([*"ghijklmnop"], 8))
            info |= {"request": str(uuid.uuid4()), "word": letters, f"key_{self.steps}": True}
        if "early" in self.bugs and self.right == 0 and self.steps == 1 and action == 3:
            raise KeyError("no such digit")
        if "quits" in self.bugs and action == 3:
            self.alarm = 1
        if self.right == len(CODE):
            self.opened(info)
        return self.observe(), 0.0, self.alarm > 0, False, info

    def opened(self, info):
        if "raises" in self.bugs:
            raise ValueError(f"jammed after {self.steps} steps")
        if "hostile" in self.bugs:
            info[HOSTILE] = HOSTILE
        if "flags" in self.bugs:
            info |= {"lock": {"fault": f"bent by {self.steps} mm"}, "ready": False}
        if "ends" in self.bugs:
            self.alarm = 2
        if "luck" in self.bugs and not hasattr(Safe, "was_unlucky"):
            Safe.was_unlucky = info["once"] = True

    def observe(self):
        if not self.noise:
            return np.array([self.right, self.alarm])
        signal = np.repeat(np.eye(len(CODE) + 1)[self.right], 2)
        return np.float32(signal + self.noise * self.np_random.normal(size=len(signal)))


class Safes(gym.vector.SyncVectorEnv):
    def __init__(self, num_envs, **kwargs):
        super().__init__([lambda: Safe(**kwargs)] * num_envs)


gym.register("BuggySafe-v0", entry_point=f"{__name__}:Safe")
gym.register("BuggySafes-v0", f"{__name__}:Safe", vector_entry_point=f"{__name__}:Safes")
