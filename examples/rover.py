"""A rover with real-valued states and actions, and one planted bug. Use a horizon of 100."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

HORIZON = 100
# 14 steps to the gap in the wall, and 13 from there to the mud. Each moves 0.5 along each axis.
SHORTEST = {"division by zero": 27}
Vector = NDArray[np.float32]


class Rover(gym.Env[Vector, Vector]):
    """It starts at (1, 1) in a yard of 10 x 10. A wall at x = 5 leaves a gap above y = 8."""

    observation_space = gym.spaces.Box(0, 10, (2,))
    action_space = gym.spaces.Box(-1, 1, (2,))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vector, dict[str, Any]]:
        super().reset(seed=seed)
        self.place = np.ones(2, np.float32)
        return self.place, {}

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        goal = np.clip(self.place + np.clip(action, -1, 1) / 2, 0, 10, dtype=np.float32)
        is_blocked = bool((goal[0] < 5) != (self.place[0] < 5) and goal[1] < 8)
        self.place = self.place if is_blocked else goal
        grip = 0 if self.place[0] > 8 and self.place[1] <= 1.5 else 1
        slip = 1 / grip - 1  # The bug: the mud in the far corner has no grip.
        return self.place, 0.0, False, False, {"blocked": is_blocked, "slip": slip}
