"""A reward on stored steps or on new episodes: the user's function, or the environment's own."""

from collections.abc import Callable
from typing import Any

import numpy as np

from vox_lib.algorithms.psdp import Objective
from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import Array, Transitions
from vox_lib.data.experience import Experience, Recording
from vox_lib.envs.description import Spaces
from vox_lib.errors import VoxError
from vox_lib.rollouts.chunks import Episodes
from vox_lib.user_code.calling import users_code

# reward(layer, observations, actions, next_observations) -> one number per row
Reward = Callable[[int, Any, Any, Any], Any]
NUMBERS_AT_ONCE = 20_000_000  # Of observations given to a reward function, to bound the memory.


def paid(reward: Reward, spaces: Spaces, layer: int, data: Transitions) -> Array:
    """The user's reward on the rows of running episodes. An ended one earns nothing."""
    amounts, running = np.zeros(len(data)), ~data.observations.ended
    if not running.any():
        return amounts
    data, unpack = data[running], spaces.observations.unpack
    batch = unpack(data.observations.values), spaces.actions.batch(data.actions)
    with users_code(f"At layer {layer}, the reward function"):
        values = np.asarray(
            reward(layer, *batch, unpack(data.next_observations.values)), dtype=float
        )
    if values.shape not in ((len(data),), (len(data), 1)):
        raise VoxError(
            f"At layer {layer}, the reward function returned shape {values.shape} for "
            f"{len(data)} rows. It gets batches, and must return one number per row."
        )
    amounts[running] = values.ravel()
    return finite(amounts, layer)


def paid_at_steps(
    reward: Reward | None, spaces: Spaces, recording: Recording, horizon: int
) -> Array:
    """Each stored step's reward at its own layer. One past the horizon counts as at the horizon."""
    experience, layers = recording.experience, recording.experience.layers
    if reward is None:
        return stored_rewards(recording, horizon)
    return paid_at(reward, spaces, experience, np.arange(len(layers)), np.minimum(layers, horizon))


def paid_at(
    reward: Reward, spaces: Spaces, experience: Experience, steps: Array, layers: Array
) -> Array:
    """The user's reward for stored steps, were each taken at its entry of `layers`."""
    amounts = np.zeros(len(steps))
    for layer in np.unique(layers).tolist():
        places = np.flatnonzero(layers == layer)
        pieces = len(places) * spaces.observations.size // NUMBERS_AT_ONCE + 1
        for piece in np.array_split(places, min(pieces, len(places))):
            amounts[piece] = paid(reward, spaces, layer, experience.rows(steps[piece]))
    return amounts


def stored_rewards(recording: Recording, horizon: int) -> Array:
    """One that is no finite number is refused. Past the horizon it counts as the least."""
    known, layers = np.isfinite(recording.rewards), recording.experience.layers
    if len(broken := layers[~known & (layers <= horizon)]):
        finite(recording.rewards, int(broken.min()))
    least = recording.rewards[known].min() if known.any() else 0.0
    return np.where(known, recording.rewards, least)


def usual(amounts: Array) -> float:
    """The amount that a planner may take from every step, where no episode ends early.

    It is the median, so a sparse reward stays as it is. If all are equal, none is taken: an ending
    past the horizon may then be all that there is to plan by.
    """
    return float(np.median(amounts)) if amounts.size and np.ptp(amounts) else 0.0


def finite(rewards: Array, layer: int) -> Array:
    if not np.isfinite(rewards).all():
        raise VoxError(f"At layer {layer}, a reward is NaN or infinite. Make it a finite number.")
    return rewards


def objective(store: Store, reward: Reward | None) -> Objective:
    horizon, spaces = store.description.horizon, store.description.environment.spaces

    def returns(episodes: Episodes, start: int) -> Array:
        total = np.zeros(len(episodes.rewards))
        for h in range(start, horizon + 1):
            if reward is None:
                total += finite(episodes.rewards[:, h - 1], h)
            else:
                seen = episodes.observations
                total += paid(
                    reward, spaces, h, Transitions(seen[h], episodes.actions[h], seen[h + 1])
                )
        return total

    return Objective(returns, () if reward is None else range(1, horizon + 2))
