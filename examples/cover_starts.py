"""Stable-Baselines3's PPO, from ordinary starts and from a run's covers, on the same total steps.

python cover_starts.py PROJECT [STEPS]
"""

import json
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

import vox_lib

Env = gym.Env[Any, Any]
LEARNERS: dict[str, Callable[..., Any]] = {
    "PPO": partial(PPO, n_steps=512, batch_size=128, learning_rate=3e-3, ent_coef=0.02),
    "DQN": partial(
        DQN,
        learning_rate=1e-3,
        target_update_interval=250,
        batch_size=64,
        exploration_initial_eps=0.3,
        exploration_final_eps=0.3,
    ),
}


class Metered(gym.Wrapper[Any, Any, Any, Any]):
    """Counts every step, those of the roll-ins too."""

    steps = 0

    def step(self, action: Any) -> Any:
        self.steps += 1
        return self.env.step(action)


def flat(env: Env) -> Env:
    """Stable-Baselines3 would take a small grid of bytes for a picture, and divide it by 255."""
    is_grid = len(env.observation_space.shape or ()) > 1
    return gym.wrappers.FlattenObservation(env) if is_grid else env


def train(
    learner: str, make: Callable[[], Env], project: Path | None, total: int, seed: int
) -> dict[str, float]:
    """With a `project`, episodes start from its covers, and the steps that VoX played count."""
    metered, spent = Metered(make()), 0
    env: Env = metered
    if project:
        env = vox_lib.CoverStarts(metered, vox_lib.load(project))
        spent = json.loads((project / "data/metrics.json").read_text())["steps"]
    model = LEARNERS[learner]("MlpPolicy", flat(env), seed=seed, device="cpu")
    margin = 100  # Stop before the roll-in that might pass the total.
    model.learn(total, lambda *context: spent + metered.steps + margin < total)
    ordinary = DummyVecEnv([lambda: Monitor(flat(make()))])
    ordinary.seed(seed + 1)
    mean: Any = evaluate_policy(model, ordinary, 200)[0]
    return {"return": float(mean), "steps": spent + metered.steps}


if __name__ == "__main__":
    total = int(sys.argv[2]) if len(sys.argv) > 2 else 60_000
    for name, project in {"ordinary starts": None, "CoverStarts": Path(sys.argv[1])}.items():
        found = train("PPO", lambda: gym.make("vox/Lock-v0", actions=4), project, total, seed=0)
        print(f"{name}: return {found['return']:.2f} after {found['steps']:,} steps in all")
