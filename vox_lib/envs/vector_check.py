"""Whether an environment's vector form plays the task that `gymnasium.make` gives."""

from contextlib import closing
from typing import Any

import gymnasium as gym
import numpy as np

from vox_lib.envs.description import Environment, Spaces
from vox_lib.envs.making import make_native_vector
from vox_lib.envs.seeding import globals_seeded
from vox_lib.envs.trial import Episode

# A vector form may compute in single precision, and its episode drifts from the first rounding on.
_ROUNDING = 1e-3


def plays_alike(environment: Environment, episodes: list[tuple[int, Episode]]) -> bool:
    """From each episode's seed and actions. A form that fails in any way has not shown it."""
    try:
        if not episodes or (vector := make_native_vector(environment, 1)) is None:
            return False
        with closing(vector), globals_seeded(0, 0):
            return all(_repeats(vector, environment.spaces, *item) for item in episodes)
    except Exception:
        return False


def _repeats(
    vector: gym.vector.VectorEnv[Any, Any, Any], spaces: Spaces, seed: int, episode: Episode
) -> bool:
    rows, rewards, endings = [spaces.observations.pack(vector.reset(seed=seed)[0], 1)], [], []
    for action in episode.actions:
        seen, [reward], [terminated], [truncated], _ = vector.step(
            spaces.actions.batch(np.array([action]))
        )
        rows.append(spaces.observations.pack(seen, 1))
        rewards.append(reward)
        endings.append((bool(terminated), bool(truncated)))
    return (
        endings == [(False, False)] * (len(endings) - 1) + [episode.endings]
        and _are_close(np.concatenate(rows), episode.rows)
        and _are_close(np.array(rewards), np.array(episode.rewards))
    )


def _are_close(values: Any, expected: Any) -> bool:
    """Against how much they vary, so that neither their unit nor their offset matters."""
    values, expected = values.astype(float), expected.astype(float)
    single_precision = 1e-6 * np.abs(expected)
    return bool(
        np.all(abs(values - expected) <= _ROUNDING * np.ptp(expected, 0) + single_precision)
    )
