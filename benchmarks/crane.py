"""A gantry crane that carries a swinging load over a wall to a lorry, with two planted bugs."""

import math
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

HORIZON: int = 150
SHORTEST: dict[str, int] = {"division by zero": 55, "status=rope_overload": 35}

DT, GRAVITY, RAIL_M = 0.1, 9.81, 10.0
WALL_X, WALL_DEPTH = (4.0, 5.0), 2.0  # depths are measured down from the rail
LORRY_X, LORRY_DEPTH = (7.5, 8.5), 3.5
Vec = NDArray[np.float32]


class GantryCrane(gym.Env[Vec, Vec]):
    """Observes position, speed, swing, swing rate and rope; commands thrust and pay-out."""

    def __init__(self) -> None:
        self.action_space = gym.spaces.Box(-1.0, 1.0, (2,), np.float32)
        low = np.array([0.0, -2.0, -1.5, -6.0, 1.0], np.float32)
        high = np.array([RAIL_M, 2.0, 1.5, 6.0, 4.0], np.float32)
        self.observation_space = gym.spaces.Box(low, high, dtype=np.float32)
        self.x, self.v, self.angle, self.rate, self.rope = 1.0, 0.0, 0.0, 0.0, 3.5

    def _report(self, status: str, tension: float) -> tuple[Vec, dict[str, Any]]:
        obs = np.array([self.x, self.v, self.angle, self.rate, self.rope], np.float32)
        return obs, {"status": status, "tension_g": tension, "swaying": abs(self.angle) > 0.05}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vec, dict[str, Any]]:
        super().reset(seed=seed)
        self.x, self.v, self.rate, self.rope = 1.0, 0.0, 0.0, 3.5
        self.angle = self.np_random.uniform(-0.02, 0.02)
        return self._report("ok", 1.0)

    def step(self, action: Vec) -> tuple[Vec, float, bool, bool, dict[str, Any]]:
        thrust, pay_out = (min(1.0, max(-1.0, float(a))) for a in action)
        v = min(2.0, max(-2.0, self.v + (1.5 * thrust - 0.3 * self.v) * DT))
        accel, self.v = (v - self.v) / DT, v
        self.x += v * DT
        if not 0.0 <= self.x <= RAIL_M:
            self.x, self.v = min(RAIL_M, max(0.0, self.x)), 0.0
        rope = min(4.0, max(1.0, self.rope + 0.8 * pay_out * DT))
        rope_speed, self.rope = (rope - self.rope) / DT, rope
        torque = GRAVITY * math.sin(self.angle) + accel * math.cos(self.angle)
        torque += 2 * rope_speed * self.rate - self.np_random.normal(0.0, 0.03)  # with wind
        self.rate = min(6.0, max(-6.0, self.rate - (torque / rope + 0.1 * self.rate) * DT))
        self.angle = min(1.5, max(-1.5, self.angle + self.rate * DT))
        load_x, depth = self.x + rope * math.sin(self.angle), rope * math.cos(self.angle)
        tension = math.cos(self.angle) + rope * self.rate**2 / GRAVITY

        status = "ok"
        if WALL_X[0] < load_x < WALL_X[1] and depth > WALL_DEPTH:
            status = "hit_wall"
        elif LORRY_X[0] < load_x < LORRY_X[1] and depth > LORRY_DEPTH:
            drift_dm = round(10 * abs(self.v + rope * self.rate * math.cos(self.angle)))
            # BUG: the drift is rounded to whole dm/s, so a very gentle landing divides by zero.
            status = "landed" if 5 / drift_dm >= 1 else "hard_landing"
        elif load_x > WALL_X[1] and rope < 1.2:
            # BUG: the far bay's top-of-travel guard doubles the swing term (a leftover line).
            tension += rope * self.rate**2 / GRAVITY
            if tension > 2.2:  # the rating of the top-of-travel stop
                status = "rope_overload"
        obs, info = self._report(status, tension)
        return obs, 0.0, status != "ok", False, info
