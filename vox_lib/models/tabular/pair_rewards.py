"""A reward's mean for each pair (cell, action)."""

from collections.abc import Callable

import numpy as np

from vox_lib.cells.cell_steps import CellSteps, cell_steps_in, eras
from vox_lib.cells.partitions import Exact
from vox_lib.data.arrays import Array, rank_within, renumber
from vox_lib.data.experience import Recording
from vox_lib.envs.description import Spaces
from vox_lib.models.reward_model import environment_rewards
from vox_lib.models.rewards import NUMBERS_AT_ONCE, Reward, paid_at
from vox_lib.models.tabular.counts import CountModel
from vox_lib.models.tabular.smoothing import borrowed_steps

# Where a cell's observations differ, a reward is averaged on this many steps of each transition.
# More gives a better mean, and more calls of the user's reward function at every layer.
_NOISY_SAMPLES = 8


def by_pair(
    recording: Recording,
    spaces: Spaces,
    horizon: int,
    model: CountModel,
    reward: Reward | None,
    notify: Callable[[str], None],
    wary: bool,
) -> Callable[[int], Array]:
    """For each layer, the mean reward of each of the model's pairs: (K, A).

    `recording` has the steps that the model counted. If `wary`, a noisy reward counts for less.
    """
    experience = recording.experience
    cell_steps = cell_steps_in(experience, model.cells.partition, model.action_count)
    pairs, steps, weights = _sampled_steps(model, cell_steps, recording)
    era = eras(cell_steps.layers[steps], model.change)
    own = None if reward else environment_rewards(recording, cell_steps.outcomes, horizon)
    if own and own.vary and not model.change:
        notify(
            "Notice: the reward depends on time. A step that a layer never took itself counts "
            "there as the least that it ever paid."
        )

    def at(layer: int) -> Array:
        rows = np.flatnonzero(era == eras(layer, model.change))
        if own:
            amounts = own.at(layer, wary)[cell_steps.outcomes[steps[rows]]]
        else:
            assert reward
            if len(rows) * spaces.observations.size > NUMBERS_AT_ONCE:
                rows = rows[model.reachable(layer)[pairs[rows] // model.action_count]]
            amounts = paid_at(reward, spaces, experience, steps[rows], np.full(len(rows), layer))
        size = model.size * model.action_count
        totals = np.bincount(pairs[rows], weights[rows] * amounts, size)
        total_weights = np.bincount(pairs[rows], weights[rows], size)
        means = totals / np.maximum(total_weights, 1e-9)  # An untried pair gets 0.
        return np.asarray(means).reshape(model.size, -1)

    return at


def _sampled_steps(
    model: CountModel, cell_steps: CellSteps, recording: Recording
) -> tuple[Array, Array, Array]:
    """The steps on which rewards are evaluated: (pairs, steps, weights), all of one length.

    A weight is the number of stored steps that the sampled one stands for.
    """
    if model.smoothed:
        pairs, steps = borrowed_steps(model, recording.experience)
        return pairs, steps, np.ones(len(steps))
    entries = renumber(
        eras(cell_steps.layers, model.change) * len(cell_steps.layers) + cell_steps.outcomes
    )
    most = 1 if model.cells.partition == Exact() else _NOISY_SAMPLES
    steps = np.flatnonzero(rank_within(entries) < most)
    counts = np.bincount(entries)[entries[steps]]
    return cell_steps.pairs[steps], steps, counts / np.minimum(counts, most)
