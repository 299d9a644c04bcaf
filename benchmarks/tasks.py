"""Other people's tasks, as Gymnasium environments made from their own packages."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from vox_lib.data.arrays import Array


class DeepSea(gym.Env[Array, np.int64]):
    """bsuite's deep sea as a flat array. In the windy form a move right fails once in `size`."""

    action_space = gym.spaces.Discrete(2)

    def __init__(self, size: int = 50, windy: bool = False, seed: int = 0) -> None:
        from bsuite.environments import deep_sea

        self.sea = deep_sea.DeepSea(size, deterministic=not windy, mapping_seed=seed)
        self.observation_space = gym.spaces.Box(0, 1, (size * size,), np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self.sea._rng.seed(self.np_random.integers(2**32))
        return self.sea.reset().observation.ravel(), {}

    def step(self, action: np.int64) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        found = self.sea.bsuite_info()["denoised_return"]
        step = self.sea.step(int(action))
        info = {"is_success": self.sea.bsuite_info()["denoised_return"] > found}
        return step.observation.ravel(), float(step.reward), step.last(), False, info


class OneLayout(gym.Wrapper[Any, Any, Any, Any]):
    """Every episode starts from `reset(seed=3)`."""

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        return self.env.reset(seed=3, options=options)


class PlainReward(gym.RewardWrapper[Any, Any]):
    """1 for success, in place of MiniGrid's reward that falls with time."""

    def reward(self, reward: SupportsFloat) -> float:
        return float(float(reward) > 0)


def minatar(game: str, seed: int = 0) -> gym.Env[Any, Any]:
    """With the game's minimal actions, as in MinAtar's own `-v1` ids. `reset` seeds it."""
    from minatar.gym import BaseEnv

    env: gym.Env[Any, Any] = BaseEnv(game, use_minimal_action_set=True)
    return env


class TankCheck(gym.Wrapper[Any, Any, Any, Any]):
    """The machining centre's third bug shows as a number alone. This states the invariant."""

    def step(self, action: Any) -> Any:
        *outcome, info = self.env.step(action)
        return *outcome, info | {"tank_is_negative": info["tank_litres"] < 0}


def atari(game: str, seed: int = 0) -> gym.Env[Any, Any]:
    """Four grey frames of 84 x 84, four frames apart, with no sticky actions. `reset` seeds it."""
    env = gym.make(f"ale_py:ALE/{game}-v5", frameskip=1, repeat_action_probability=0.0)
    return gym.wrappers.FrameStackObservation(gym.wrappers.AtariPreprocessing(env), 4)


gym.register("Atari-v0", entry_point=f"{__name__}:atari")
gym.register("MinAtar-v0", entry_point=f"{__name__}:minatar")
gym.register("DeepSea-v0", entry_point=f"{__name__}:DeepSea")
