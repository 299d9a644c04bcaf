"""What is left to try, by the cells that `learn` found. The verdict on a run comes from this."""

from dataclasses import dataclass

import numpy as np

from vox_lib.algorithms.pooled_planning import chance_of_meeting
from vox_lib.arrays import Array, renumber
from vox_lib.collecting.layered import Tally
from vox_lib.collecting.pooled import coarse_partition
from vox_lib.collecting.quotas import CONFIRMED, ESSENTIAL
from vox_lib.features.model import PooledModel
from vox_lib.features.partitions import names_in
from vox_lib.learners.moves import Masks, Moves
from vox_lib.learners.survey import Survey


@dataclass(frozen=True)
class Remainder:
    untried: int  # Pairs (cell, action) in reach that were never tried.
    unconfirmed: int  # Others that have too few tries to tell where they lead.
    unexplored: float  # The chance of meeting one of either, or a start that has not been seen.


def of_layer(tally: Tally) -> Remainder:
    lack, seen = tally.lack(ESSENTIAL), tally.tries.any(axis=1, keepdims=True)
    untried = (tally.tries == 0) & seen & tally.open
    lacking = ((lack > 0) | untried).any(axis=1)[tally.cells]
    chance = float(lacking.mean()) if len(lacking) else 0.0
    return Remainder(int(untried.sum()), int(np.sum((lack > 0) & ~untried)), chance)


def of_model(model: PooledModel, moves: Moves, last: int) -> Remainder:
    """Over the layers up to `last`, for the policy that seeks those pairs out."""

    def lacking(layer: int) -> Array:
        return np.asarray(model.open_tries(layer) < CONFIRMED)

    fewest = np.full((model.size, model.action_count), np.inf)
    for layer in range(1, last + 1):
        here = model.reachable(layer)
        fewest[here] = np.minimum(fewest[here], model.open_tries(layer)[here])
    visits = np.bincount(moves.before, minlength=model.size)
    chance = max(chance_of_meeting(model, last, lacking), float(np.mean(visits[moves.starts] == 1)))
    return Remainder(int(np.sum(fewest == 0)), int(np.sum(fewest == 1)), chance)


def of_continuum(survey: Survey, last: int) -> Remainder:
    """A continuous state always has finer cells to try, so this is by `collect`'s coarse ones.

    The chance is Good and Turing's: the share of episodes that took a pair which no other step did.
    """
    experience, count = survey.experience, survey.spaces.actions.count
    boxes = renumber(names_in(coarse_partition(survey, "continuous"), experience))
    before, early = boxes[experience.before], experience.layers <= last
    pairs = before * count + experience.actions
    tries = np.bincount(pairs, minlength=(boxes.max() + 1) * count)
    seen = tries.reshape(-1, count).copy()
    if masks := Masks.of(experience, boxes[experience.visits]):
        seen[masks.never(masks.cells)] = CONFIRMED
    seen = seen[np.unique(before[early])]
    alone = len(np.unique(experience.episodes[early & (tries[pairs] == 1)]))
    return Remainder(
        int(np.sum(seen == 0)), int(np.sum(seen == 1)), alone / len(experience.lengths)
    )
