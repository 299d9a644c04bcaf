"""Safes that misbehave. Most are not registered, so their ids are `quirks:Class`."""

import argparse
import ctypes
import os
import random
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from habits import Safe


class Quitter(Safe):
    def pay(self, action, opened):
        if opened:
            sys.exit()
        return 0.0


class Crasher(Safe):
    def digit(self, action):
        return ctypes.string_at(0)


class Waiter(Safe):
    def __init__(self, during):
        self.during = during

    def digit(self, action):
        self.during()
        return action


class Parser(Safe):
    def __init__(self):
        argparse.ArgumentParser().parse_args()


class Stubborn(Safe):
    """It refuses a reset before its episode's end."""

    running = False

    def reset(self, *, seed=None, options=None):
        if self.running:
            raise RuntimeError("the episode is not over")
        self.running = True
        return super().reset(seed=seed)

    def pay(self, action, opened):
        self.running = not opened
        return float(opened)


class Vanishing(Safe):
    def show(self):
        return None if self.right == 3 else self.right


class Choosy(Safe):
    def reset(self, *, seed=None, options=None):
        self.secret = options.pop("code")
        return super().reset(seed=seed)


class Switches(Safe):
    """Two switches, of which the second must stay down while a digit is right."""

    action_space, secret = spaces.MultiDiscrete([2, 2]), (3, 0, 2)

    def digit(self, action):
        assert not (self.right and action[1])
        return 2 * action[0] + action[1]

    def action_masks(self):
        return np.array([True, True, True, not self.right])


class Heavy(Safe):
    alive = most_alive = 0

    def __init__(self):
        self.ballast = np.ones(40_000_000, np.uint8)
        Heavy.alive += 1
        Heavy.most_alive = max(Heavy.most_alive, Heavy.alive)

    def close(self):
        Heavy.alive -= 1


class Pictured(Safe):
    observation_space = spaces.Box(0, 255, (4, 5, 3), np.uint8)

    def show(self):
        image = np.zeros((4, 5, 3), np.uint8)
        image[self.right, 1, 2] = 255
        return image


class OddKeys(Safe):
    observation_space = spaces.Dict([("arm/digit", spaces.Discrete(4)), (7, spaces.Discrete(2))])

    def __init__(self, code):
        self.secret = code

    def show(self):
        return {"arm/digit": self.right, 7: 1}


class Drawn(Safe):
    def __init__(self):
        self.secret = np.random.permutation(3)
        self.serial = np.random.random()


class Lonely(Safe):
    alive = False

    def __init__(self):
        if Lonely.alive:
            raise RuntimeError("the engine is in use")
        Lonely.alive = True

    def close(self):
        Lonely.alive = False


class CartPole(Safe):
    """Gymnasium has an environment of this name."""


def made_by_a_function():
    return Safe()


for _name in ("OddKeys", "Drawn"):  # Gymnasium's own spec could then seem to make them.
    gym.register(f"{_name}-v0", entry_point=f"{__name__}:{_name}")


class Flaky(Safe):
    """Once in so many steps it raises, or pays NaN, or has raised at the reset before."""

    def __init__(self, once_in=200, how="step"):
        self.once_in, self.how = once_in, how

    def fails(self, how):
        return self.how == how and self.np_random.random() < 1 / self.once_in

    def show(self):
        if self.fails("reset" if not hasattr(self, "stepped") else "step"):
            raise RuntimeError("the solver diverged")
        return self.right

    def reset(self, **kwargs):
        vars(self).pop("stepped", None)
        return super().reset(**kwargs)

    def pay(self, action, opened):
        return np.nan if self.fails("nan") else float(opened)

    def digit(self, action):
        self.stepped = True
        return action


class Shaky(Safe):
    """It slips by the global generators, has a mask, and notes the processes that step it."""

    def __init__(self, marks=None):
        self.marks = marks

    def digit(self, action):
        if self.marks:
            Path(self.marks, str(os.getpid())).touch()
        return action if random.random() + np.random.random() > 0.3 else -1

    def action_masks(self):
        return np.array([True, self.right > 0, True])


class Painted(Safe):
    """It grows redder with each digit that is right."""

    metadata = {"render_modes": ["rgb_array"]}

    def __init__(self, render_mode=None):
        self.render_mode = render_mode

    def render(self):
        return np.full((20, 20, 3), (80 * self.right, 0, 0), np.uint8)


class OddlyPainted(Safe):
    """Its mode is fixed, and its frames are grey floats that grow with each right digit."""

    render_mode = "rgb_array"

    def render(self):
        return np.full((20 + self.right, 20), 80 * self.right / 255)


class Named(Safe):
    """Its action's keys are not in alphabetical order."""

    action_space = spaces.Dict([("z", spaces.Discrete(2)), ("a", spaces.Discrete(2))])

    def digit(self, action):
        return 2 * action["z"] + action["a"]


class Screenless(Painted):
    tries = 0

    def render(self):
        Screenless.tries += 1
        raise RuntimeError("no screen")
