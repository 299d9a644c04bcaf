"""Environments that no preset is made for, to see how the defaults carry over."""

import time
from typing import Any

import gymnasium as gym
import numpy as np

from vox_lib.data.arrays import Array, Rng
from vox_lib.envs.builtin.latent import LatentEnv, LatentVectorEnv
from vox_lib.envs.builtin.smooth import SOURCES, Smooth
from vox_lib.explorers import LinearReward, Oracles, Selection

_WIDTH = 24


def even_anchors(oracles: Oracles, settings: Any) -> Selection:
    """For the network: d anchors at stored states that are drawn evenly, in the spanner's place."""
    [stored] = oracles.estimate([()])
    return Selection(oracles.maximise([LinearReward(phi) for phi in stored.vectors[: oracles.dim]]))


class Disguise(gym.ObservationWrapper[Array, int, Array]):
    """The same flat observations after a fixed change of the named kind."""

    def __init__(self, env: gym.Env[Array, int], kind: str) -> None:
        super().__init__(env)
        (size,) = env.observation_space.shape or (0,)
        rng, self.kind = np.random.default_rng(0), kind
        self.mixing = rng.standard_normal((size, 2 * size)) / size
        self.scales, self.offsets = 10 ** rng.uniform(-3, 3, size), rng.normal(0, 1000, size)
        shape = self.observation(np.zeros(size)).shape
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, shape, np.float64)

    def observation(self, observation: Array) -> Array:
        size, rng = len(observation), self.np_random
        changes: dict[str, Any] = {
            "units": lambda: observation * self.scales + self.offsets,
            "skewed": lambda: observation @ self.mixing[:, :size],
            "warped": lambda: np.tanh(3 * observation @ self.mixing),
            "loud": lambda: np.r_[observation, rng.normal(0, 20, _WIDTH)],
            "flipped": lambda: observation * rng.choice([-1, 1]),
        }
        return np.asarray(changes[self.kind](), dtype=float)


class Blur(gym.ObservationWrapper[Array, int, int]):
    """A grid world's state as noisy coordinates, or as a noisy one-hot vector."""

    def __init__(self, env: gym.Env[int, int], kind: str, side: int) -> None:
        super().__init__(env)
        cells = np.arange(side * side)
        self.codes = np.eye(len(cells)) if kind == "one-hot" else np.c_[cells // side, cells % side]
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, self.codes.shape[1:], np.float64)

    def observation(self, observation: int) -> Array:
        code: Array = self.codes[observation] + self.np_random.normal(0, 0.1, self.codes.shape[1])
        return code


class Distracted(gym.ObservationWrapper[Array, Any, Any]):
    """The observation, beside ten bits that flip rarely, a clock and a drifting sensor."""

    def __init__(self, env: gym.Env[Any, Any], flip: float = 0.1) -> None:
        super().__init__(env)
        self.flip, size = flip, np.size(env.observation_space.sample())
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (size + 12,), np.float64)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        self.rng = np.random.default_rng(None if seed is None else [seed, 1])
        self.bits, self.clock, self.sensor = self.rng.random(10) < 0.5, 0, self.rng.normal()
        return super().reset(seed=seed, options=options)

    def observation(self, observation: Any) -> Array:
        self.bits ^= self.rng.random(10) < self.flip
        self.clock, self.sensor = self.clock + 1, self.sensor + self.rng.normal(0, 0.1)
        return np.append(observation, [*self.bits, self.clock, self.sensor])


class Maze(gym.Env[Array, np.int64]):
    """A noisy point in a winding corridor of the unit square. The far end pays 1 and ends it."""

    observation_space = gym.spaces.Box(0, 1, (2,), np.float64)
    action_space = gym.spaces.Discrete(4)
    moves = 0.15 * np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self.point = self.np_random.uniform(0.05, 0.15, 2)
        return self.point, {}

    def step(self, action: np.int64) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        target = np.clip(
            self.point + self.moves[action] + self.np_random.normal(0, 0.02, 2), 0, 0.999
        )
        lanes = {int(3 * self.point[1]), int(3 * target[1])}
        walled = (lanes == {0, 1} and target[0] < 0.7) or (lanes == {1, 2} and target[0] > 0.3)
        self.point = self.point if walled else target
        arrived = bool(self.point.min() > 0.7)
        return self.point, float(arrived), arrived, False, {}


class Field(gym.Env[Array, np.int64]):
    """A square field seen as a 32 x 32 image, entered anywhere. The far corner pays 1."""

    observation_space = gym.spaces.Box(0, 255, (32, 32, 1), np.uint8)
    action_space = gym.spaces.Discrete(4)
    moves = ((1, 0), (-1, 0), (0, 1), (0, -1))

    def __init__(self, side: int = 100) -> None:
        self.side = side

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self.row, self.column = self.np_random.integers(self.side, size=2).tolist()
        return self.draw(), {}

    def step(self, action: np.int64) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        down, right = self.moves[action]
        self.row = min(max(self.row + down, 0), self.side - 1)
        self.column = min(max(self.column + right, 0), self.side - 1)
        return self.draw(), float(self.row == self.column == self.side - 1), False, False, {}

    def draw(self) -> Array:
        image = np.zeros(1024, np.uint8)
        image[self.row] = image[512 + self.column] = 255
        return image.reshape(32, 32, 1)


class Pushes(gym.Env[Array, np.int64]):
    """Each action pushes a point a way of its own. Many numbers show it, and its height pays."""

    def __init__(self, numbers: int, actions: int) -> None:
        self.observation_space = gym.spaces.Box(-1, 1, (numbers,), np.float32)
        self.action_space = gym.spaces.Discrete(actions)
        rng = np.random.default_rng(0)
        self.pushes, self.view = rng.normal(0, 0.1, (actions, 4)), rng.normal(size=(numbers, 4))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self.point = self.np_random.uniform(-1, 1, 4)
        return self.draw(), {}

    def step(self, action: np.int64) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        self.point = np.clip(self.point + self.pushes[action], -1, 1)
        return self.draw(), float(self.point[0]), False, False, {}

    def draw(self) -> Array:
        return np.asarray(np.tanh(self.view @ self.point), np.float32)


class ResizedSmooth(Smooth):
    """The smooth task with another count of numbers. Scores keep their spread, and so their use."""

    def __init__(self, numbers: int, horizon: int = 8, actions: int = 4, seed: int = 0) -> None:
        super().__init__(horizon, actions, seed)
        rng, scale = np.random.default_rng(seed), np.sqrt(self._means.shape[1] / numbers)
        live = rng.normal(0, 0.5 * scale, (SOURCES, numbers))
        self._means = np.r_[live, np.full((1, numbers), self._means[-1, 0])]
        self._survival = rng.normal(0, scale, (horizon, actions, numbers))
        self._onward = rng.normal(0, 0.5 * scale, (horizon, actions, SOURCES, numbers))
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (numbers,), np.float32)

    def observe(self, states: Array, times: Array, rng: Rng) -> Array:
        means = self._means[states]
        return np.asarray(means + rng.standard_normal(means.shape), dtype=np.float32)


class ResizedSmoothEnv(LatentEnv):
    build = ResizedSmooth


class ResizedSmoothVectorEnv(LatentVectorEnv):
    build = ResizedSmooth


class Waiting(gym.Wrapper[Any, Any, Any, Any]):
    """Each step first waits, as for a simulator in another process."""

    def __init__(self, env: gym.Env[Any, Any], seconds: float) -> None:
        super().__init__(env)
        self.seconds = seconds

    def step(self, action: Any) -> Any:
        if self.seconds:
            time.sleep(self.seconds)
        return self.env.step(action)


class Busy(gym.Wrapper[Any, Any, Any, Any]):
    """Burns 1 ms of processor time at each step."""

    def step(self, action: Any) -> Any:
        until = time.thread_time() + 0.001
        while time.thread_time() < until:
            pass
        return self.env.step(action)


gym.register("Field-v0", entry_point=f"{__name__}:Field")
gym.register(
    "ResizedSmooth-v0",
    entry_point=f"{__name__}:ResizedSmoothEnv",
    vector_entry_point=f"{__name__}:ResizedSmoothVectorEnv",
)
gym.register("Pushes-v0", entry_point=f"{__name__}:Pushes")
gym.register("Maze-v0", entry_point=f"{__name__}:Maze")
