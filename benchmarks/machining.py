"""A CNC machining centre with a tool changer, a touch probe and three planted bugs."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

HORIZON: int = 40
SHORTEST: dict[str, int] = {"index out of range": 22, "status=gouged": 11, "tank_litres=-": 16}

DOOR, LOAD, FASTER, STOP, COOLANT, CUT, TOOL, PROBE, HOLD, WASH = range(10)
RECIPE = ((0, 1), (0, 1), (1, 2))  # (tool, spindle speed) of each pass
TOOL_MM = (80, 95, 60)
REWORK_MM = (0.05, 0.02)
Obs = NDArray[np.int64]


class MachiningCentre(gym.Env[Obs, np.int64]):
    """Load a blank, rough it twice, finish it, probe it, and rework it if it is oversize."""

    def __init__(self) -> None:
        self.action_space = gym.spaces.Discrete(10)
        self.observation_space = gym.spaces.MultiDiscrete([2, 2, 4, 3, 3, 2, 2, 3, 5])
        self._power_on()

    def _power_on(self) -> None:
        self.door = self.part = self.coolant = self.held = False
        self.stage = self.tool = self.speed = self.reworks = self.chips = 0
        self.offset, self.tank, self.trim = TOOL_MM[0], 10, 0.0
        self.saved = (0, 0)

    def _report(self, status: str) -> tuple[Obs, dict[str, Any]]:
        obs = [self.door, self.part, self.stage, self.tool, self.speed]
        obs += [self.coolant, self.held, self.reworks, self.chips]
        info = {"status": status, "spindle_on": self.speed > 0, "rpm": 4000 * self.speed}
        return np.array(obs, np.int64), info | {"tank_litres": self.tank, "trim_mm": self.trim}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Obs, dict[str, Any]]:
        super().reset(seed=seed)
        self._power_on()
        return self._report("ok")

    def step(self, action: np.int64) -> tuple[Obs, float, bool, bool, dict[str, Any]]:
        obs, info = self._report(self._command(int(action), self.np_random.random()))
        return obs, 0.0, False, False, info

    def _command(self, action: int, luck: float) -> str:
        if action == DOOR and not self.speed:
            self.door = not self.door
        elif action == LOAD and self.door:
            self.part, self.stage, self.reworks, self.trim = True, 0, 0, 0.0
        elif action == FASTER and not (self.door or self.held):
            self.speed = min(2, self.speed + 1)
        elif action == STOP:
            self.speed = 0
        elif action == COOLANT:
            self.coolant = not self.coolant
        elif action == TOOL and not (self.speed or self.door):
            self.tool = (self.tool + 1) % len(TOOL_MM)
            self.offset = TOOL_MM[self.tool]
        elif action == HOLD and self.speed:
            self.saved, self.speed, self.held = (self.speed, self.offset), 0, True
        elif action == HOLD and self.held and not self.door:
            # BUG: resuming restores the old length offset even if the tool was changed meanwhile.
            (self.speed, self.offset), self.held = self.saved, False
        elif action == CUT and self.part and self.stage < len(RECIPE) and self.speed:
            if (self.tool, self.speed) != RECIPE[self.stage] or not self.coolant or self.tank < 2:
                self.speed, self.coolant = 0, False
                return "alarm"
            self.stage, self.tank = self.stage + 1, self.tank - 2
            self.chips = min(4, self.chips + (luck < 0.8))
            if self.offset != TOOL_MM[self.tool]:
                self.part = False
                return "gouged"
        elif action == PROBE and self.part and self.stage == len(RECIPE) and not self.speed:
            if luck < 0.5:  # oversize: take the finishing pass again, a little deeper
                self.trim += REWORK_MM[self.reworks]  # BUG: reworks are never limited to two.
                self.stage, self.reworks = self.stage - 1, self.reworks + 1
        elif action == WASH and not (self.door or self.speed) and self.chips and self.tank >= 2:
            # BUG: the level check above forgets that a full chip tray takes a double flush.
            self.tank, self.chips = self.tank - (4 if self.chips == 4 else 2), 0
        else:
            return "refused"
        return "ok"
