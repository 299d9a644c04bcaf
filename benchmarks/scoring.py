"""Scoring any method's policy on the same new episodes."""

from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any

import numpy as np

from vox_lib.data.arrays import Array
from vox_lib.envs.making import GymEnv

Act = Callable[[list[Any], int], Sequence[Any]]  # Observations and their layer, to actions.
TEST_SEEDS = range(10**6, 10**6 + 500)


def one_by_one(act: Callable[[Any, int], Any]) -> Act:
    return lambda observations, layer: [act(observation, layer) for observation in observations]


def score(envs: list[GymEnv], horizon: int, act: Act, seeds: range) -> dict[str, float]:
    """The mean return, and the share of episodes that end themselves on a success or a reward.

    The environments play side by side, so a policy with a memory must be given only one.
    """
    earned, successes = 0.0, 0
    for first in range(0, len(seeds), len(envs)):
        playing = envs[: len(seeds) - first]
        seen = [env.reset(seed=seeds[first + i])[0] for i, env in enumerate(playing)]
        for layer in range(1, horizon + 1):
            goes_on = []
            for i, action in enumerate(act(seen, layer)):
                seen[i], reward, terminated, truncated, info = playing[i].step(action)
                earned += float(reward)
                if terminated or truncated:
                    successes += bool(info.get("is_success", terminated and float(reward) > 0))
                goes_on.append(not (terminated or truncated))
            playing, seen = list(compress(playing, goes_on)), list(compress(seen, goes_on))
            if not playing:
                break
    return {"return": earned / len(seeds), "success": successes / len(seeds)}


def returns_of(env: GymEnv, horizon: int, act: Callable[[Any], Any], seeds: range) -> Array:
    """Each episode's, for a policy that is the same at every layer."""
    policy = one_by_one(lambda observation, layer: act(observation))
    return np.array([score([env], horizon, policy, range(s, s + 1))["return"] for s in seeds])
