"""A custom environment: fetch the key, and the door in the wall opens. Random play rarely does."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

MAP = ["S..#..G", "...D...", "K..#..."]
MOVES = [(-1, 0), (1, 0), (0, -1), (0, 1)]
Batch = dict[str, NDArray[np.int64]]


class Warehouse(gym.Env[dict[str, Any], np.int64]):
    observation_space = gym.spaces.Dict(
        place=gym.spaces.MultiDiscrete([3, 7]), has_key=gym.spaces.Discrete(2)
    )
    action_space = gym.spaces.Discrete(4)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        super().reset(seed=seed)
        self.row, self.column, self.has_key = 0, 0, False
        return self.observe(), {}

    def step(self, action: np.int64) -> tuple[dict[str, Any], float, bool, bool, dict[str, Any]]:
        row = min(max(self.row + MOVES[action][0], 0), 2)
        column = min(max(self.column + MOVES[action][1], 0), 6)
        if MAP[row][column] not in ("#" if self.has_key else "#D"):
            self.row, self.column = row, column
        self.has_key |= MAP[self.row][self.column] == "K"
        return self.observe(), 0.0, False, False, {}  # No reward: exploring needs none.

    def observe(self) -> dict[str, Any]:
        return {"place": np.array([self.row, self.column]), "has_key": int(self.has_key)}


def at_the_goal(layer: int, before: Batch, actions: Any, after: Batch) -> Any:
    """1 for each step that ends in the far corner."""
    return (after["place"] == (0, 6)).all(axis=1)


def home_with_the_key(layer: int, before: Batch, actions: Any, after: Batch) -> Any:
    """1 for each step that ends at the start, with the key."""
    return (after["place"] == (0, 0)).all(axis=1) & (after["has_key"] == 1)


gym.register("Warehouse-v0", entry_point="warehouse:Warehouse")
