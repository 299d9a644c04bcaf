"""What a reward pays on the stored steps, in the form that each planner needs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from vox_lib.algorithms.borrowed_rewards import BorrowedRewards
from vox_lib.algorithms.pooled_planning import PooledRewards
from vox_lib.arrays import Array, Transitions, rank_within, renumber
from vox_lib.artifacts.store import Store
from vox_lib.envs.description import Spaces
from vox_lib.errors import VoxError
from vox_lib.experience import Recording
from vox_lib.features.model import PooledModel, eras
from vox_lib.features.partitions import Exact
from vox_lib.learners.moves import Moves
from vox_lib.learners.pooled import moves_in
from vox_lib.learners.smoothing import borrowed_steps
from vox_lib.user_code import users_code

# reward(layer, observations, actions, next_observations) -> one number per row
Reward = Callable[[int, Any, Any, Any], Any]
_NOISY_SAMPLES = 8  # Steps on which a reward is averaged, where a cell's observations differ.
_NUMBERS_AT_ONCE = 20_000_000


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


def finite(rewards: Array, layer: int) -> Array:
    if not np.isfinite(rewards).all():
        raise VoxError(f"At layer {layer}, a reward is NaN or infinite. Make it a finite number.")
    return rewards


def by_pair(
    store: Store, model: PooledModel, reward: Reward | None, notify: Callable[[str], None]
) -> Callable[[int], Array]:
    """For each layer, the mean reward of each of the model's pairs: (K, A)."""
    horizon, spaces = store.description.horizon, store.description.environment.spaces
    recording = store.recording(horizon)
    experience = recording.experience
    moves = moves_in(experience, model.cells.partition, model.action_count)
    pairs, steps, weights = _evidence(model, moves, recording)
    era = eras(moves.layers[steps], model.change)
    own = None if reward else _environments(recording, moves.outcomes, horizon)
    if own and own.vary and not model.change:
        notify(
            "Notice: the reward depends on time. A step that a layer never took itself counts "
            "there as the least that it ever paid."
        )

    def at(layer: int) -> Array:
        rows = np.flatnonzero(era == eras(layer, model.change))
        if own:
            amounts = own.at(layer)[moves.outcomes[steps[rows]]]
        else:
            assert reward
            if len(rows) * spaces.observations.size > _NUMBERS_AT_ONCE:
                rows = rows[model.reachable(layer)[pairs[rows] // model.action_count]]
            pieces = len(rows) * spaces.observations.size // _NUMBERS_AT_ONCE + 1
            batches = (experience.rows(part) for part in np.array_split(steps[rows], pieces))
            amounts = np.concatenate([paid(reward, spaces, layer, batch) for batch in batches])
        size = model.size * model.action_count
        totals = np.bincount(pairs[rows], weights[rows] * amounts, size)
        means = totals / np.maximum(np.bincount(pairs[rows], weights[rows], size), 1e-9)
        return np.asarray(means).reshape(model.size, -1)

    return at


def _evidence(model: PooledModel, moves: Moves, recording: Recording) -> tuple[Array, Array, Array]:
    """Pairs, each beside steps that stand for it, and how many steps each of those stands for."""
    if model.smoothed:
        pairs, steps = borrowed_steps(model, recording.experience)
        return pairs, steps, np.ones(len(steps))
    entries = renumber(eras(moves.layers, model.change) * len(moves.layers) + moves.outcomes)
    most = 1 if model.cells.partition == Exact() else _NOISY_SAMPLES
    steps = np.flatnonzero(rank_within(entries) < most)
    counts = np.bincount(entries)[entries[steps]]
    return moves.pairs[steps], steps, counts / np.minimum(counts, most)


def _environments(recording: Recording, kinds: Array, horizon: int) -> PooledRewards:
    """Past the horizon a reward need not be a number. There it counts as the least."""
    layers, rewards = recording.experience.layers, recording.rewards
    if len(broken := layers[~np.isfinite(rewards) & (layers <= horizon)]):
        finite(rewards, int(broken.min()))
    known = np.isfinite(rewards)
    return PooledRewards(kinds, layers, np.where(known, rewards, rewards[known].min()))


def by_row(store: Store, last: int, reward: Reward | None) -> Callable[[int], tuple[Array, Array]]:
    """For each layer, its mended rows' rewards, and whether their episodes ended there."""
    spaces, layers = store.description.environment.spaces, store.layers(last)
    lend = _lender(store, last) if not reward and any(layer.borrowed for layer in layers) else None

    def at(h: int) -> tuple[Array, Array]:
        data = store.learned_rows(h)
        amounts = paid(reward, spaces, h, data) if reward else finite(store.rewards(h), h)
        if lend and len(amounts) < len(data):
            amounts = lend(h, amounts, data)
        if h == last or layers[h].mending is None:
            return amounts, data.next_observations.ended
        recording = store.recording(h + 1, only=True)
        experience = recording.experience
        steps = np.flatnonzero(experience.layers == h)
        if reward:
            more = paid(reward, spaces, h, experience.rows(steps))
        else:
            more = finite(recording.rewards[steps], h)
        return np.r_[amounts, more], np.r_[data.next_observations.ended, experience.ends[steps]]

    return at


def _lender(store: Store, last: int) -> Callable[[int, Array, Transitions], Array]:
    """Extends a layer's own rewards to the rows that it borrowed."""
    if store.format_version == 1:
        lent = BorrowedRewards()
        for h in range(1, last + 1):
            lent.note(store.transitions(h), finite(store.rewards(h), h))
        return lambda layer, own, data: lent.extend(own, data)
    recording, count = store.recording(last), store.description.environment.spaces.actions.count
    kinds = moves_in(recording.experience, Exact(), count).outcomes
    rewards = _environments(recording, kinds, last)

    def extend(layer: int, own: Array, data: Transitions) -> Array:
        steps = store.borrowed_steps(layer)
        return np.append(own, np.where(steps < 0, 0.0, rewards.at(layer)[kinds[steps]]))

    return extend
