"""One sparse model from every step of every layer.

Over the class of all tables on its cells, the counted chances minimise RepLearn's loss for every
discriminator at once, so its gap is zero with no search.
"""

from dataclasses import replace

import numpy as np

from vox_lib.experience import Experience
from vox_lib.features.model import PooledModel, eras
from vox_lib.features.partitions import Centres, Exact, SharedCells, names_in
from vox_lib.learners.moves import Moves
from vox_lib.learners.smoothing import fine_centres, smoothed
from vox_lib.learners.survey import Kind, Survey


def pooled_model(
    experience: Experience, survey: Survey, kind: Kind, pooling: bool
) -> tuple[PooledModel, Moves]:
    """Without `pooling`, or once layers contradict each other, each layer keeps to its own rows."""
    partition: Exact | Centres = Exact(survey.ignored)
    if kind == "clusters":
        partition = replace(survey.clusters, radius=np.inf)
    elif kind == "continuous":
        partition = fine_centres(survey.experience, survey.spaces.actions.count)
    moves = moves_in(experience, partition, survey.spaces.actions.count)
    model = _counted(moves, partition, first_change(survey, kind, moves, pooling))
    if kind == "continuous" and not model.change:
        model = smoothed(model, moves, experience)
    return model, moves


def moves_in(experience: Experience, partition: Exact | Centres, action_count: int) -> Moves:
    return Moves.of(experience, names_in(partition, experience), action_count)


def first_change(survey: Survey, kind: Kind, moves: Moves, pooling: bool) -> int:
    """A cell of a continuous state is entered at other places at other times, so it cannot tell."""
    if not pooling:
        return 1
    if kind == "continuous":
        return 0 if survey.steady else 2
    return moves.first_change()


def _counted(moves: Moves, partition: Exact | Centres, change: int) -> PooledModel:
    size = len(moves.names)
    pairs = eras(moves.layers, change) * size * moves.action_count + moves.pairs
    entries, counts = np.unique(pairs * size + moves.after, return_counts=True)
    masked = np.zeros(0, dtype=int)
    if masks := moves.masks:
        cells, actions = masks.never(eras(masks.layers, change) * size + masks.cells)
        masked = cells * moves.action_count + actions
    return PooledModel(
        SharedCells(partition, moves.names),
        moves.action_count,
        moves.ended,
        moves.examples,
        np.bincount(moves.starts, minlength=size),
        entries // size,
        entries % size,
        counts,
        change,
        moves.limit,
        masked=masked,
    )
