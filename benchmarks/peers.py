"""What VoX is compared with. Each gives its policy after each of some numbers of steps."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.counting import OVER, Counts
from vox_lib.envs.description import Spaces
from vox_lib.envs.making import GymEnv

Act = Callable[[Any, int], Any]
HERE = Path(__file__).parent
PEER_HOME = Path(os.environ.get("VOX_PEER_HOME", HERE.parent / ".venv-peer"))
# RL Baselines3 Zoo's tuned values for MountainCar-v0, from its hyperparams/dqn.yml.
_ZOO: dict[str, Any] = {
    "learning_rate": 4e-3,
    "batch_size": 128,
    "buffer_size": 10_000,
    "learning_starts": 1000,
    "gamma": 0.98,
    "target_update_interval": 600,
    "train_freq": 16,
    "gradient_steps": 8,
    "exploration_final_eps": 0.07,
    "policy_kwargs": {"net_arch": [256, 256]},
}
_ZOO_EXPLORING_STEPS = 24_000


def counts(
    env: GymEnv, spaces: Spaces, horizon: int, seed: int, budgets: list[int]
) -> Iterator[Act]:
    baseline = Counts(env, spaces, horizon, seed)
    for budget in budgets:
        baseline.explore(budget)
        yield baseline.policy()


def ucbvi(
    env: GymEnv, spaces: Spaces, horizon: int, seed: int, budgets: list[int]
) -> Iterator[Act]:
    """Its steps are planned on like the counts'. An ended episode is a free, absorbing state."""
    table, cell = Counts(env, spaces, horizon, seed), OVER
    numbered = getattr(env.observation_space, "n", horizon * (horizon + 1) // 2)  # Or a deep sea.
    sizes = map(str, (numbered + 1, spaces.actions.count, horizon))
    words = [str(PEER_HOME / "bin/python"), str(HERE / "ucbvi_peer.py"), *sizes]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:
        assert peer.stdin and peer.stdout
        for budget in budgets:
            while (
                word := peer.stdout.readline().strip()
            ) != "reset" or table.steps + horizon <= budget:
                if not word:
                    sys.exit(f"UCBVI stopped. `make benchmarks` installs it in {PEER_HOME}.")
                if word == "reset":
                    cell = table.begin()
                elif cell != OVER:
                    cell = table.take(cell, int(word))[0]
                print(cell, file=peer.stdin, flush=True)
            yield table.policy()
            print(cell := table.begin(), file=peer.stdin, flush=True)


def dqn(env: GymEnv, spaces: Spaces, horizon: int, seed: int, budgets: list[int]) -> Iterator[Act]:
    """Stable-Baselines3's. Unlike the others, it sees the rewards."""
    from stable_baselines3 import DQN

    model = DQN("MlpPolicy", env, seed=seed, device="cpu", **_ZOO)
    for budget in budgets:
        model.exploration_schedule = lambda progress: np.interp(
            model.num_timesteps, [0, _ZOO_EXPLORING_STEPS], [1, _ZOO["exploration_final_eps"]]
        )
        model.learn(budget - model.num_timesteps, reset_num_timesteps=False)
        yield lambda observation, layer: int(model.predict(observation, deterministic=True)[0])


PEERS = {"counts": counts, "UCBVI": ucbvi, "DQN": dqn}
