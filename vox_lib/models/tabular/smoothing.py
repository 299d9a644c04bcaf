"""Cells for a continuous state, and transitions between them that keep small movements.

Most steps stay inside a cell, and counted as self-loops they would blur every plan. So each centre
borrows the nearest steps of each action, moved to start at the centre itself by a local linear
fit, and each arrival is shared among the centres around it.
"""

from dataclasses import replace

import numpy as np

from vox_lib.abstraction.cell_steps import CellSteps
from vox_lib.abstraction.partitions import Boxes, Centres
from vox_lib.abstraction.scaling import Scaler
from vox_lib.arrays import Array, mean_by, renumber
from vox_lib.experience import Experience
from vox_lib.models.tabular.counts import CountModel

_STEPS_PER_PAIR = 8  # With 3, the mountain car's return gains under 1 and the run takes half again.
_MOST_CELLS = 20_000
_BORROWED = 3  # Steps per pair.
_FITTED = 6  # Steps per dimension, for a local slope.
_SHRINKAGE = 0.1  # Of a local slope and of the weights on centres, in squared cell widths.
_SMALLEST_SHARE = 0.02
_FINEST = 4096  # Boxes along one number.
_NEAR = 3.0  # Times the distance between centres: how far away a step still speaks for a centre.


def grid(values: Array, most_cells: float, most_bins: int = _FINEST) -> Boxes:
    """The finest grid, alike along every number's range, with that many occupied boxes or fewer."""
    low, span = values.min(axis=0).astype(float), np.ptp(values.astype(float), axis=0)
    span[span == 0] = 1
    fewest, most = 1, most_bins
    while most > 1.05 * fewest + 1:
        bins = max(round((fewest * most) ** 0.5), fewest + 1)
        fits = len(np.unique(Boxes(low, span / bins).names(values))) <= most_cells
        fewest, most = (bins, most) if fits else (fewest, bins)
    return Boxes(low, span * (1 + 1e-9) / fewest)


def fine_centres(experience: Experience, action_count: int) -> Centres:
    """The mean of each occupied box, with as many boxes as the steps support."""
    values = experience.values()
    cells = min(len(values) / (_STEPS_PER_PAIR * action_count), _MOST_CELLS)
    boxes, size = grid(values, cells), values.shape[1]
    scaler = Scaler(np.arange(size), np.zeros(0, int), values[:0, 0], boxes.corner, boxes.widths)
    labels, points = renumber(boxes.names(values)), scaler(values)
    varying = np.eye(size)[:, np.ptp(points, axis=0) > 0]
    return Centres(scaler, varying, mean_by(labels, points @ varying, labels.max() + 1))


def borrowed_steps(model: CountModel, experience: Experience) -> tuple[Array, Array]:
    """Pairs (cell * A + action), each beside the steps that speak for it."""
    from scipy.spatial import cKDTree

    partition = model.cells.partition
    assert isinstance(partition, Centres)
    points, cells = partition.points(experience.values()), np.flatnonzero(~model.ended)
    centres = partition.centres[model.cells.names[cells]]
    pairs, steps = [], []
    for action in np.unique(experience.actions):
        taken = np.flatnonzero(experience.actions == action)
        tree = cKDTree(points[experience.before[taken]], balanced_tree=False)
        distances, found = tree.query(centres, _BORROWED, distance_upper_bound=_NEAR)
        near = np.isfinite(distances)
        pairs.append(cells[np.nonzero(near)[0]] * model.action_count + action)
        steps.append(taken[found[near]])
    return np.concatenate(pairs), np.concatenate(steps)


def smoothed(model: CountModel, cell_steps: CellSteps, experience: Experience) -> CountModel:
    partition = model.cells.partition
    assert isinstance(partition, Centres)
    points, running = partition.points(experience.values()), np.flatnonzero(~model.ended)
    before, after = points[experience.before], points[experience.after]
    centres = partition.centres[model.cells.names[running]]
    pairs, steps = borrowed_steps(model, experience)
    places = np.searchsorted(running, pairs // model.action_count)
    slopes = _slopes(centres, before, experience.actions, after)
    shifts = np.einsum("ni,nij->nj", centres[places] - before[steps], slopes[places])
    neighbours, shares = _shared_out(after[steps] + shifts, centres)
    nexts, over = running[neighbours], model.ended[cell_steps.after[steps]]
    nexts[over] = cell_steps.after[steps[over], None]
    entries, places = np.unique((pairs[:, None] * model.size + nexts).ravel(), return_inverse=True)
    counts = np.bincount(places, shares.ravel()).astype(np.float32)
    entries, counts = entries[counts > 0], counts[counts > 0]
    pairs, nexts = np.divmod(entries, model.size)
    return replace(model, pairs=pairs, nexts=nexts, counts=counts, smoothed=True)


def _slopes(centres: Array, before: Array, actions: Array, after: Array) -> Array:
    """dx'/dx near each centre, (K, D, D), shrunk towards the slope over all steps."""
    from scipy.spatial import cKDTree

    size = before.shape[1]
    actions = renumber(actions)
    effects = np.eye(actions.max() + 1)
    overall = np.linalg.lstsq(np.c_[before, effects[actions]], after)[0][:size]
    count = min(_FITTED * size + len(effects), len(before))
    near = cKDTree(before, balanced_tree=False).query(centres, [*range(1, count + 1)])[1]
    rest = after - before @ overall
    parts = []
    for rows in np.array_split(near, near.size * len(effects) // 1_000_000 + 1):
        taken = effects[actions[rows]]
        alike = taken / np.maximum(taken.sum(axis=1, keepdims=True), 1)
        x, y = (v - taken @ (alike.transpose(0, 2, 1) @ v) for v in (before[rows], rest[rows]))
        gram = x.transpose(0, 2, 1) @ x + _SHRINKAGE * np.eye(size)
        parts.append(overall + np.linalg.solve(gram, x.transpose(0, 2, 1) @ y))
    return np.concatenate(parts)


def _shared_out(points: Array, centres: Array) -> tuple[Array, Array]:
    """Weights on the nearest centres whose mean is as close to each point as they allow."""
    from scipy.spatial import cKDTree

    count = min(centres.shape[1] + 2, len(centres))
    distances, near = cKDTree(centres).query(points, [*range(1, count + 1)])
    offsets = centres[near] - points[:, None]
    gram = offsets @ offsets.transpose(0, 2, 1)
    gram += np.eye(count) * (_SHRINKAGE * distances**2 + 1e-6)[:, None]
    shares = np.maximum(np.linalg.solve(gram, np.ones((len(points), count, 1)))[:, :, 0], 0)
    shares /= shares.sum(axis=1, keepdims=True)
    shares[shares < _SMALLEST_SHARE] = 0
    return near, shares / shares.sum(axis=1, keepdims=True)
