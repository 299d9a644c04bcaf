"""Stable-Baselines3's PPO and DQN, which see the rewards, and PPO with a bonus from RLeXplore."""

from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from benchmarks.peers.zoo import Entry
from benchmarks.scoring import Act, score
from vox_lib.envs.making import GymEnv

_CHECKPOINTS = 6  # Up to each budget, from the one before. RL Zoo keeps one in 25,000 steps.
_CHOOSING_SEEDS = range(2 * 10**6, 2 * 10**6 + 20)  # Apart from the test's episodes.


class Learner:
    def __init__(
        self, algorithm: str, entry: Entry, make: Callable[[], GymEnv], horizon: int, seed: int
    ) -> None:
        torch.set_num_threads(1)  # As VoX's networks have.
        self._entry, self._horizon = entry, horizon
        self._judges = [make() for _ in _CHOOSING_SEEDS]
        self._envs = VecNormalize(
            DummyVecEnv([lambda: _flat(make())] * entry.envs),
            norm_obs=entry.normalize,
            norm_reward=entry.normalize,
        )
        # Through VecNormalize, DQN would copy each batch that it samples.
        training = self._envs if entry.normalize else self._envs.venv
        kind = {"PPO": PPO, "DQN": DQN}[algorithm]
        self._model = kind("MlpPolicy", training, seed=seed, device="cpu", **entry.arguments)
        self._checkpoints: dict[int, Any] = {}  # By the steps that were due.
        self._returns: dict[tuple[int, bool], float] = {}

    def train(self, budgets: list[int], bonus: tuple[str, float] | None = None) -> None:
        ends = np.minimum([0, *budgets], self._entry.steps)
        marks = np.linspace(ends[:-1], ends[1:], _CHECKPOINTS + 1, dtype=int)[1:]
        callbacks = [_Checkpoints(sorted(set(marks.flat)), self._keep)]
        self._model.learn(self._entry.steps, callbacks + ([_Bonus(*bonus)] if bonus else []))

    def policy(self, budget: int) -> Act:
        """The best checkpoint within `budget`, greedy or sampling, on episodes of its own."""
        options = [
            (steps, is_greedy)
            for steps in self._checkpoints
            for is_greedy in (True, False)
            if steps <= budget
        ]
        for option in options:
            if option not in self._returns:
                found = score(self._judges, self._horizon, self._load(*option), _CHOOSING_SEEDS)
                self._returns[option] = found["return"]
        return self._load(*max(reversed(options), key=self._returns.__getitem__))

    def _keep(self, steps: int) -> None:
        statistics = self._envs.obs_rms if self._entry.normalize else None
        self._checkpoints[steps] = deepcopy((self._model.policy.state_dict(), statistics))

    def _load(self, steps: int, is_greedy: bool) -> Act:
        weights, self._envs.obs_rms = self._checkpoints[steps]
        self._model.policy.load_state_dict(weights)
        flatten = partial(gym.spaces.flatten, self._judges[0].observation_space)

        def act(observations: list[Any], layer: int) -> list[int]:
            rows = self._envs.normalize_obs(np.array([*map(flatten, observations)], np.float32))
            return [int(action) for action in self._model.predict(rows, None, None, is_greedy)[0]]

        return act


def _flat(env: GymEnv) -> GymEnv:
    """One vector, as the Zoo's MiniGrid wrapper gives. A numbered state becomes one-hot."""
    return gym.wrappers.DtypeObservation(gym.wrappers.FlattenObservation(env), np.float32)


class _Checkpoints(BaseCallback):  # type: ignore[misc]
    """Keeps the policy after the first update from each mark on, and stops after the last."""

    def __init__(self, marks: list[int], keep: Callable[[int], None]) -> None:
        super().__init__()
        self._marks, self._keep = marks, keep

    def _on_rollout_start(self) -> None:
        while self._marks and self._marks[0] <= self.model.num_timesteps:
            self._keep(self._marks.pop(0))

    _on_training_end = _on_rollout_start

    def _on_step(self) -> bool:
        return bool(self._marks)


class _Bonus(BaseCallback):  # type: ignore[misc]
    """Adds the bonus to each of PPO's rollouts, before the update."""

    def __init__(self, name: str, weight: float) -> None:
        super().__init__()
        self._name, self._weight = name, weight
        self._steps: list[tuple[Any, Any]] = []

    def _init_callback(self) -> None:
        from rllte.xplore import reward

        make = getattr(reward, self._name)
        # VecNormalize has scaled the observations. RLeXplore's scaling would play uncounted steps.
        self._module = make(self.training_env, beta=self._weight, obs_norm_type="none")

    def _on_step(self) -> bool:
        shown = zip(self.locals["infos"], self.locals["new_obs"], strict=True)
        following = [info.get("terminal_observation", seen) for info, seen in shown]
        self._steps.append((following, self.locals["dones"]))
        return True

    def _on_rollout_end(self) -> None:
        buffer = self.model.rollout_buffer
        following, ends = map(np.array, zip(*self._steps, strict=True))
        self._steps.clear()
        samples = {
            "observations": buffer.observations,
            "actions": buffer.actions,
            "rewards": buffer.rewards,
            "terminateds": ends,
            "truncateds": ends,
            "next_observations": following,
        }
        tensors = {name: torch.as_tensor(values) for name, values in samples.items()}
        buffer.rewards += self._module.compute(tensors).numpy()
        buffer.compute_returns_and_advantage(self.locals["values"], self.locals["dones"])
