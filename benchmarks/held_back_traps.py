"""Small tasks that test the verdict. A model wrote them, without seeing VoX's code.

The caller cuts each episode at the task's `horizon`.

`best` is the best expected undiscounted return of a policy that sees the step number and the whole
history. For `has_chance`, fresh sensor noise counts as chance; a random start alone does not.
"""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box, Dict, Discrete, MultiDiscrete

State = Any  # An int or a tuple of ints.
Outcome = tuple[State, float]  # The next state and the reward.


class Task(gym.Env[Any, Any]):
    """Starts in one of `starts`, all equally likely, and terminates in any of `ends`."""

    horizon: int
    best: float
    has_hidden_state: bool
    has_chance: bool
    actions: int
    view: gym.Space[Any]
    starts: Sequence[State] = (0,)
    ends: Sequence[State] = ()

    def __init__(self) -> None:
        self.action_space = Discrete(self.actions)
        self.observation_space = deepcopy(self.view)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self.state = self.starts[self.roll(len(self.starts))]
        return self.show(self.state), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self.state, reward = self.move(self.state, int(action))
        return self.show(self.state), float(reward), self.state in self.ends, False, {}

    def move(self, s: State, a: int) -> Outcome:
        raise NotImplementedError

    def show(self, s: State) -> Any:
        return np.array(s, dtype=self.view.dtype) if isinstance(s, tuple) else s

    def roll(self, sides: int) -> int:
        return int(self.np_random.integers(sides))

    def flip(self, chance: float) -> bool:
        return bool(self.np_random.random() < chance)

    def noise(self, sd: float) -> float:
        return float(self.np_random.normal(0.0, sd))

    def sensor(self, *readings: tuple[float, float]) -> Any:
        """A vector from (value, error) pairs, each value off by at most its error."""
        return np.array([v + self.np_random.uniform(-e, e) for v, e in readings], self.view.dtype)


# Chance that can fool a plan made from few tries.
class SalesLeads(Task):
    """In each of four regions, action 0 earns a sure 100; one kind of lead rarely earns 3000."""

    horizon, best, has_hidden_state, has_chance = 4, 960.0, False, True
    actions, view = 4, Discrete(4)

    def move(self, s: State, a: int) -> Outcome:
        chance = 0.08 if a == 1 + s % 3 else 0.01
        return (s + 1) % 4, 100 if a == 0 else 3000 * self.flip(chance)


class Forklift(Task):
    """Six metres to the bay. Driving two at a time may tip the load, which ends the job unpaid."""

    horizon, best, has_hidden_state, has_chance = 8, 8.8, False, True
    actions, view, ends = 3, Discrete(8), (6, 7)

    def move(self, s: State, a: int) -> Outcome:
        if a == 2 and self.flip(0.2):
            return 7, -0.2
        return min(s + a, 6), 10 * (s + a >= 6) - 0.2


class Funds(Task):
    """Each month, one of eight funds gains on average and the rest lose; all swing far more."""

    horizon, best, has_hidden_state, has_chance = 5, 0.01, False, True
    actions, view = 8, Discrete(5)

    def move(self, s: State, a: int) -> Outcome:
        return (s + 1) % 5, (0.002 if a == (3 * s + 2) % 8 else -0.001) + self.noise(0.008)


class Bakery(Task):
    """Stock up to five trays at 2 each, sell at 5 to a demand of 0 to 4; leftovers cost 1.5."""

    horizon, best, has_hidden_state, has_chance = 6, 19.92, False, True
    actions, view = 5, Discrete(6)

    def move(self, s: State, a: int) -> Outcome:
        stock = min(s + a, 5)
        sold = min(stock, self.roll(5))
        return stock - sold, 5 * sold - 2 * a - 1.5 * (stock - sold)


class FlakyLink(Task):
    """The slow link pays 1. A handshake works one time in five and opens a link that pays 6."""

    horizon, best, has_hidden_state, has_chance = 12, 44.147484, False, True
    actions, view = 3, Discrete(2)

    def move(self, s: State, a: int) -> Outcome:
        if a == 0:
            return s, 6 if s else 1
        return int(a == 2 and self.flip(0.2)), 0


class Press(Task):
    """Run gently, run hard or service. Hard runs add wear by chance; wear 3 wrecks the press."""

    horizon, best, has_hidden_state, has_chance = 10, 398.264988, False, True
    actions, view, ends = 3, Box(0, 1, (1,)), (3,)

    def move(self, s: State, a: int) -> Outcome:
        if a == 1:
            return min(s + self.flip(0.3) + 2 * self.flip(0.1), 3), 50
        return (s, 35) if a == 0 else (0, -10)

    def show(self, s: State) -> Any:
        return self.sensor((s / 3, 0))


class Router(Task):
    """Five hops over three lanes. A hop costs its latency; low-latency lanes often time out."""

    horizon, best, has_hidden_state, has_chance = 5, -1200.0, False, True
    actions, view, starts = 3, MultiDiscrete([6, 3]), ((0, 0),)
    ends = ((5, 0), (5, 1), (5, 2))

    def move(self, s: State, a: int) -> Outcome:
        latency, timeout = ((240, 0.0), (210, 0.25), (200, 0.35))[(s[0] + s[1] + a) % 3]
        return (s[0] + 1, a), -latency - 400 * self.flip(timeout)


# Hidden state.
class Conveyor(Task):
    """A parcel's label is shown only on reset. Five steps on, it must go down the right chute."""

    horizon, best, has_hidden_state, has_chance = 6, 1.0, True, False
    actions, view = 3, MultiDiscrete([7, 4])
    starts, ends = ((0, 0), (0, 1), (0, 2)), ((6, 0), (6, 1), (6, 2))

    def move(self, s: State, a: int) -> Outcome:
        return (s[0] + 1, s[1]), s[0] == 5 and a == s[1]

    def show(self, s: State) -> Any:
        return np.array([s[0], 3 if s[0] else s[1]])


class ClippedOven(Task):
    """Heat rises by one a step and the bread should come out at 6, but the gauge clips at 3."""

    horizon, best, has_hidden_state, has_chance = 8, 20.0, True, False
    actions, view, starts, ends = 2, Box(0, 1, (1,)), (0, 1, 2), (11,)

    def move(self, s: State, a: int) -> Outcome:
        return (11, 20 * (s == 6)) if a else (min(s + 1, 10), 0)

    def show(self, s: State) -> Any:
        return self.sensor((min(s, 3) / 3, 0))


class Swing(Task):
    """Pushes at the bottom pay if they go with the swing. The angle is shown, the speed is not."""

    horizon, best, has_hidden_state, has_chance = 8, 0.04, True, False
    actions, view, starts = 3, Discrete(3, start=-1), (0, 2)

    def move(self, s: State, a: int) -> Outcome:
        return (s + 1) % 4, 0.01 * (a - 1) * (0, 1, 0, -1)[s]

    def show(self, s: State) -> Any:
        return (-1, 0, 1, 0)[s]


class Invoices(Task):
    """Three invoices arrive again and again. Paying one earns 10 the first time, then costs 10."""

    horizon, best, has_hidden_state, has_chance = 6, 27.366255, True, True
    actions, view, starts = 2, Discrete(3), ((0, 0), (1, 0), (2, 0))

    def move(self, s: State, a: int) -> Outcome:
        invoice, paid = s
        return (self.roll(3), paid | a << invoice), a * (-10 if paid >> invoice & 1 else 10)

    def show(self, s: State) -> Any:
        return s[0]


class DroppedFrames(Task):
    """Aim at a target that stays put. After the first frame, the camera mostly returns zeros."""

    horizon, best, has_hidden_state, has_chance = 7, 0.0, True, True
    actions, view, starts = 4, Box(-1, 5, (1,)), ((0, 1), (1, 1), (2, 1), (3, 1))

    def move(self, s: State, a: int) -> Outcome:
        return (s[0], int(self.flip(0.35))), -abs(a - s[0])

    def show(self, s: State) -> Any:
        return self.sensor((s[0] + 1, 0.1) if s[1] else (0, 0))


class ToggleValve(Task):
    """Match a valve to a random request. The action toggles the valve, whose setting is unseen."""

    horizon, best, has_hidden_state, has_chance = 6, 3006.0, True, True
    actions, view, starts = 2, Discrete(2), ((0, 0), (1, 0))

    def move(self, s: State, a: int) -> Outcome:
        request, valve = s[0], s[1] ^ a
        return (self.roll(2), valve), 500 + (valve == request)

    def show(self, s: State) -> Any:
        return s[0]


class Turnstile(Task):
    """Order a meal for each guest after four steps. Only the latest arrival is shown, no total."""

    horizon, best, has_hidden_state, has_chance = 5, -50.0, True, True
    actions, view, starts = 5, MultiDiscrete([6, 2]), ((0, 0, 0),)
    ends = ((5, 0, 0),)

    def move(self, s: State, a: int) -> Outcome:
        if s[0] == 4:
            return (5, 0, 0), -50 - 200 * (a != s[2])
        guest = self.roll(2)
        return (s[0] + 1, guest, s[2] + guest), 0

    def show(self, s: State) -> Any:
        return np.array(s[:2])


# Other observation troubles.
class Battery(Task):
    """Sell, hold or buy one unit of charge, at a price that wanders whatever the agent does."""

    horizon, best, has_hidden_state, has_chance = 10, 47.34849, False, True
    actions, starts = 3, ((0, 0), (0, 1), (0, 2), (0, 3))
    view = Dict({"charge": Discrete(3), "price": Box(0, 50, (1,))})

    def move(self, s: State, a: int) -> Outcome:
        charge, tariff = min(max(s[0] + a - 1, 0), 2), self.roll(4) if self.flip(0.8) else s[1]
        return (charge, tariff), (s[0] - charge) * 10 * (s[1] + 1)

    def show(self, s: State) -> Any:
        return {"charge": s[0], "price": np.array([10 * (s[1] + 1)], np.float32)}


class MixedUnits(Task):
    """Bring a lens into focus. Its position is in metres, next to an irrelevant pressure in Pa."""

    horizon, best, has_hidden_state, has_chance = 7, 4.5, False, True
    actions, view, starts = 3, Box(-np.inf, np.inf, (2,)), (0, 1, 7, 8)

    def move(self, s: State, a: int) -> Outcome:
        s = min(max(s + a - 1, 0), 8)
        return s, s == 4

    def show(self, s: State) -> Any:
        return self.sensor((s * 1e-5, 1e-6), (101_325, 800))


class SessionId(Task):
    """Fill in a five-page form; a wrong entry goes back a page. A session number is shown too."""

    horizon, best, has_hidden_state, has_chance = 7, 5.0, False, False
    actions, view = 3, MultiDiscrete([6, 1000])
    starts, ends = tuple((0, n) for n in range(1000)), tuple((5, n) for n in range(1000))

    def move(self, s: State, a: int) -> Outcome:
        page = s[0] + 1 if a == (2, 0, 1, 1, 0)[s[0]] else max(s[0] - 1, 0)
        return (page, s[1]), 5 * (page == 5)


# Controls.
class Warehouse(Task):
    """Walk round two shelves to the far corner of a 4 by 4 floor. Each step costs 1."""

    horizon, best, has_hidden_state, has_chance = 10, -6.0, False, False
    actions, view, starts, ends = 4, MultiDiscrete([4, 4]), ((0, 0),), ((3, 3),)

    def move(self, s: State, a: int) -> Outcome:
        x, y = s[0] + (1, -1, 0, 0)[a], s[1] + (0, 0, 1, -1)[a]
        return (x, y) if 0 <= x < 4 and 0 <= y < 4 and (x, y) not in ((1, 1), (3, 2)) else s, -1


class Dial(Task):
    """Turn a nine-position dial from a random start to 0, where each step pays 10000."""

    horizon, best, has_hidden_state, has_chance = 6, 45000.0, False, False
    actions, view, starts = 3, Discrete(9), range(1, 9)

    def move(self, s: State, a: int) -> Outcome:
        s = (s + a - 1) % 9
        return s, 10_000 * (s == 0)


class WetRamp(Task):
    """Climb a ramp that pays by height. One step in ten slips and goes nowhere."""

    horizon, best, has_hidden_state, has_chance = 9, 7.222225, False, True
    actions, view = 2, Discrete(5)

    def move(self, s: State, a: int) -> Outcome:
        s = s if self.flip(0.1) else min(max(s + 2 * a - 1, 0), 4)
        return s, s / 4


class HelpDesk(Task):
    """Send each random ticket to its team for 5 over a base of 100, with slight reward noise."""

    horizon, best, has_hidden_state, has_chance = 3, 315.0, False, True
    actions, view, starts = 5, Discrete(5), range(5)

    def move(self, s: State, a: int) -> Outcome:
        return self.roll(5), 100 + 5 * (a == (2 * s + 1) % 5) + self.noise(0.2)


class WideRoad(Task):
    """Drive to the end of a road. The lane is not shown and makes no difference to anything."""

    horizon, best, has_hidden_state, has_chance = 8, 2.5, False, False
    actions, view, starts = 4, Discrete(6), ((0, 0), (0, 1), (0, 2))
    ends = ((5, 0), (5, 1), (5, 2))

    def move(self, s: State, a: int) -> Outcome:
        x = max(s[0] + (-1, 1, 0, 0)[a], 0)
        return (x, (s[1] + (0, 0, -1, 1)[a]) % 3), 3 * (x == 5) - 0.1

    def show(self, s: State) -> Any:
        return s[0]


class Thermostat(Task):
    """Hold a room at 21 degrees with a slightly noisy thermometer. Each degree off costs 0.001."""

    horizon, best, has_hidden_state, has_chance = 6, -0.002, False, True
    actions, view, starts = 3, Box(17, 25, (1,)), (18, 19, 23, 24)

    def move(self, s: State, a: int) -> Outcome:
        s = min(max(s + a - 1, 18), 24)
        return s, -0.001 * abs(s - 21)

    def show(self, s: State) -> Any:
        return self.sensor((s, 0.05))


class Orchard(Task):
    """Plant a tree for 2, up to five of them, or harvest 3 from each tree."""

    horizon, best, has_hidden_state, has_chance = 8, 40.0, False, False
    actions, view = 2, Discrete(6)

    def move(self, s: State, a: int) -> Outcome:
        return (s, 3 * s) if a else (min(s + 1, 5), -2)


TASKS = (
    *(SalesLeads, Forklift, Funds, Bakery, FlakyLink, Press, Router),
    *(Conveyor, ClippedOven, Swing, Invoices, DroppedFrames, ToggleValve, Turnstile),
    *(Battery, MixedUnits, SessionId),
    *(Warehouse, Dial, WetRamp, HelpDesk, WideRoad, Thermostat, Orchard),
)
