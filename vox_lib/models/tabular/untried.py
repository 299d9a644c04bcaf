"""What is left to try, by the cells that `learn` found. The verdict on a run comes from this."""

from collections.abc import Callable

import numpy as np

from vox_lib.cells.cell_steps import CellSteps, Masks
from vox_lib.cells.partitions import names_in
from vox_lib.data.arrays import Array, renumber
from vox_lib.models.select.kind_of_state import Diagnosis
from vox_lib.models.tabular.counting import coarse_partition
from vox_lib.models.tabular.counts import CountModel
from vox_lib.models.tries import CONFIRMED, Untried


def of_model(model: CountModel, cell_steps: CellSteps, last: int) -> Untried:
    """What lacks tries in layers 1 ... `last`, and the best chance of any policy to meet it."""

    def lacking(layer: int) -> Array:
        return np.asarray(model.open_tries(layer) < CONFIRMED)

    fewest = np.full((model.size, model.action_count), np.inf)
    for layer in range(1, last + 1):
        here = model.reachable(layer)
        fewest[here] = np.minimum(fewest[here], model.open_tries(layer)[here])
    visits = np.bincount(cell_steps.before, minlength=model.size)
    new_start_chance = float(np.mean(visits[cell_steps.starts] == 1))  # Good-Turing.
    chance = max(_chance_of_meeting(model, last, lacking), new_start_chance)
    return Untried(int(np.sum(fewest == 0)), int(np.sum(fewest == 1)), chance)


def of_continuum(diagnosis: Diagnosis, last: int) -> Untried:
    """A continuous state always has finer cells to try, so this is by `collect`'s coarse ones.

    The chance is Good and Turing's: the share of episodes that took a pair which no other step did.
    """
    experience, count = diagnosis.experience, diagnosis.spaces.actions.count
    boxes = renumber(names_in(coarse_partition(diagnosis, "continuous"), experience))
    before, early = boxes[experience.before], experience.layers <= last
    pairs = before * count + experience.actions
    tries = np.bincount(pairs, minlength=(boxes.max() + 1) * count)
    seen = tries.reshape(-1, count).copy()
    if masks := Masks.of(experience, boxes[experience.visits], count):
        seen[masks.never(masks.cells)] = CONFIRMED
    seen = seen[np.unique(before[early])]
    novel_episodes = np.unique(experience.episodes[early & (tries[pairs] == 1)])
    chance = len(novel_episodes) / len(experience.lengths)
    return Untried(int(np.sum(seen == 0)), int(np.sum(seen == 1)), chance)


def _chance_of_meeting(model: CountModel, horizon: int, wanted: Callable[[int], Array]) -> float:
    """The best chance of any policy to take a pair in `wanted(h)`, (K, A), within the horizon."""
    values = np.zeros(model.size)
    for layer in range(horizon, 0, -1):
        scores = (model.kernel(layer) @ values).reshape(model.size, -1)
        values = np.where(wanted(layer), 1.0, scores).max(axis=1)
    return float(model.start @ values)
