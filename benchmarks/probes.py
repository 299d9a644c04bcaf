"""Measurements other than a `vox run`, each made in a process of its own."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import vox_lib
from benchmarks.bugs import at_random, by_hypothesis
from benchmarks.goals import GOALS, Goal, IsMet
from benchmarks.peers.running import PEERS, Problem, run_peer
from benchmarks.reaching import of_cover
from benchmarks.scoring import TEST_SEEDS, one_by_one, score
from vox_lib.data.arrays import Array
from vox_lib.envs.inspection import inspect_environment, resolved
from vox_lib.envs.making import GymEnv, make
from vox_lib.models.stored import read_policy
from vox_lib.pipeline import runner
from vox_lib.rollouts.chunks import RolloutConfig
from vox_lib.workspace.streams import Stream
from vox_lib.workspace.workspace import Workspace

_GOAL_EPISODES = 200
_PRECISE_EPISODES = 10_000


def _environment(workspace: Workspace) -> GymEnv:
    return make(resolved(workspace.settings.env, workspace.settings.horizon))


def saved(workspace: Workspace, steps: int) -> dict[str, float]:
    policy = vox_lib.load_policy(workspace.root / "data/policy.h5")
    env, horizon = _environment(workspace), workspace.settings.horizon
    return {"success": score([env], horizon, one_by_one(policy.act), TEST_SEEDS)["success"]}


def sepsis(workspace: Workspace, steps: int) -> dict[str, float]:
    """ICU-Sepsis's best return, by dynamic programming on its own tables."""
    env: Any = _environment(workspace).unwrapped
    chances, rewards, starts = (env.dynamics[key] for key in ("tx_mat", "r_mat", "d_0"))
    means, values = np.sum(chances * rewards, axis=2), np.zeros(len(starts))
    for _ in range(workspace.settings.horizon):
        values = np.max(means + chances @ values, axis=1)
    return {"best": float(starts @ values)}


def precise(workspace: Workspace, steps: int) -> dict[str, float]:
    """The policy's return on so many new episodes that luck hardly moves it."""
    policy, horizon = read_policy(workspace.store), workspace.settings.horizon
    collector = workspace.collector(workspace.rng(Stream.TIMING))
    played = collector.play(policy, np.zeros(_PRECISE_EPISODES, dtype=int), RolloutConfig(horizon))
    return {"true_return": float(played.rewards.sum(axis=1).mean())}


def uniform(workspace: Workspace, steps: int) -> dict[str, float]:
    env = _environment(workspace)
    env.action_space.seed(workspace.settings.seed)
    act = one_by_one(lambda *_: env.action_space.sample())
    return score([env], workspace.settings.horizon, act, TEST_SEEDS)


def peer(name: str, workspace: Workspace, steps: int) -> dict[str, Any]:
    """Its results after a fifth of `steps`, and after all."""
    env, horizon = workspace.settings.env, workspace.settings.horizon
    spaces = inspect_environment(env, horizon).environment.spaces
    problem = Problem(
        env.id, partial(_environment, workspace), spaces, horizon, workspace.settings.seed
    )
    return run_peer(name, problem, [steps // 5, steps])


def sac(workspace: Workspace, steps: int) -> dict[str, float]:
    from benchmarks.peers.sac import run_sac

    settings, make_one = workspace.settings, partial(_environment, workspace)
    return run_sac(settings.env.id, make_one, settings.horizon, steps, settings.seed)


def goals(workspace: Workspace, steps: int) -> dict[str, float]:
    """One exploration, and the return of a policy that is planned from it for each goal."""
    runner.run_all(workspace)
    run, returns = vox_lib.load(workspace.root), {}
    for name, is_met in GOALS.items():
        policy = run.plan(partial(_paid_for, is_met))
        env = Goal(_environment(workspace), name)
        found = score([env], run.horizon, one_by_one(policy.act), TEST_SEEDS[:_GOAL_EPISODES])
        returns[name] = found["return"]
    return returns


def _paid_for(is_met: IsMet, layer: int, views: Array, actions: Array, next_views: Array) -> Array:
    return is_met(next_views)


def learning(learner: str, from_covers: bool, workspace: Workspace, steps: int) -> dict[str, float]:
    from examples.cover_starts import train

    if from_covers:
        runner.run_all(workspace)
    project = workspace.root if from_covers else None
    return train(learner, partial(_environment, workspace), project, steps, workspace.settings.seed)


def runners(workspace: Workspace, steps: int) -> dict[str, float]:
    """Each runner's seconds on a copy of the fresh project."""
    seconds, programs = {}, Path(sys.executable).parent
    environ = os.environ | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
    for words in (["dvc", "repro"], ["vox", "run"]):
        with tempfile.TemporaryDirectory() as folder:
            copy, start = shutil.copytree(workspace.root, Path(folder) / "run"), time.perf_counter()
            subprocess.run(words, cwd=copy, env=environ, capture_output=True, check=True)
            seconds[words[0]] = time.perf_counter() - start
    return seconds


PROBES: dict[str, Callable[[Workspace, int], dict[str, Any]]] = {
    **{probe.__name__: probe for probe in (saved, sepsis, precise, uniform, of_cover, goals)},
    **{probe.__name__: probe for probe in (by_hypothesis, at_random, runners)},
    "SAC": sac,
    **{name: partial(peer, name) for name in PEERS},
    **{f"{name} from starts": partial(learning, name, False) for name in ("PPO", "DQN")},
    **{f"{name} from covers": partial(learning, name, True) for name in ("PPO", "DQN")},
}

if __name__ == "__main__":
    with Workspace.open(Path(sys.argv[2])) as opened:
        print(json.dumps(PROBES[sys.argv[1]](opened, int(sys.argv[3]))))
