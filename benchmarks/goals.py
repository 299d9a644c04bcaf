"""Five rewards in MiniGrid's DoorKey, each a function of the agent's own 7 x 7 view."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym

from vox_lib.data.arrays import Array

IsMet = Callable[[Array], Array]  # For one view, or a batch.
_DOOR, _KEY, _GOAL = 4, 5, 8  # MiniGrid's numbers for objects.
_OPEN, _SHUT = 0, 1  # And for a door's state. A locked one has 2.


def _holds_key(views: Array) -> Any:
    return views[..., 3, 6, 0] == _KEY


def _faces(views: Array, thing: int, state: int = 0) -> Any:
    return (views[..., 3, 5, 0] == thing) & (views[..., 3, 5, 2] == state)


GOALS: dict[str, IsMet] = {
    "hold the key": _holds_key,
    "face the open door": lambda views: _faces(views, _DOOR, _OPEN),
    "face the door, unlocked and shut again": lambda views: _faces(views, _DOOR, _SHUT),
    "face the goal": lambda views: _faces(views, _GOAL),
    "face the goal with empty hands": lambda views: _faces(views, _GOAL) & ~_holds_key(views),
}


class Goal(gym.Wrapper[Any, Any, Any, Any]):
    """Pays 1 for each step after which the goal is met, in place of the task's reward."""

    def __init__(self, env: gym.Env[Any, Any], name: str) -> None:
        super().__init__(env)
        self._is_met = GOALS[name]

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        view, _, terminated, truncated, info = self.env.step(action)
        return view, float(self._is_met(view)), terminated, truncated, info
