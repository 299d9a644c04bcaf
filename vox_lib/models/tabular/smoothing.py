"""Cells for a continuous state, and transitions between them that keep small movements.

Most steps stay inside a cell, and counted as self-loops they would blur every plan. So each centre
borrows the nearest steps of each action, moved to start at the centre itself by a local linear
fit, and each arrival is shared among the centres around it.
"""

from dataclasses import replace

import numpy as np

from vox_lib.cells.cell_steps import CellSteps
from vox_lib.cells.partitions import Centres
from vox_lib.cells.scaling import Scaler
from vox_lib.data.arrays import Array, mean_by, renumber
from vox_lib.data.experience import Experience
from vox_lib.models.tabular.counts import CountModel
from vox_lib.models.tabular.shared_cells import Boxes

# Sets how fine the cells are. With 3, MountainCar's return gains under 1 and the run is 50% longer.
_STEPS_PER_PAIR = 8
_MOST_CELLS = 20_000  # Bounds the time of planning and the spanner, which has a policy per cell.
_STEPS_BORROWED_PER_PAIR = 3  # More would average out noise, but come from farther away.
_SLOPE_STEPS_PER_DIM = 6  # Neighbours for a local slope. Fewer fit noise; more are less local.
# The penalty on a local slope and on interpolation weights, in squared cell widths. It keeps both
# stable where the neighbours lie nearly on a line; more would bias them.
_RIDGE = 0.1
_JITTER = 1e-6  # Keeps the interpolation solvable for a point that lies exactly on a centre.
_SMALLEST_SHARE = 0.02  # Smaller interpolation weights are dropped, to keep the kernel sparse.
_MAX_BINS = 4096  # Along one column. It ends the search for a grid where values are few.
_BINS_TOLERANCE = 1.05  # That search stops within 5%, since each round bins every observation.
_MAX_BORROW_DISTANCE = 3.0  # In cell widths. With no step this near, a pair counts as untried.
_NUMBERS_AT_ONCE = 1_000_000  # Bounds the memory of the local regressions.


def grid(values: Array, most_cells: float, most_bins: int = _MAX_BINS) -> Boxes:
    """The finest grid, alike along every number's range, with that many occupied boxes or fewer."""
    low, span = values.min(axis=0).astype(float), np.ptp(values.astype(float), axis=0)
    span[span == 0] = 1
    fewest, most = 1, most_bins
    while most > _BINS_TOLERANCE * fewest + 1:  # Bisection, on a log scale.
        bins = max(round((fewest * most) ** 0.5), fewest + 1)
        fits = len(np.unique(Boxes(low, span / bins).names(values))) <= most_cells
        fewest, most = (bins, most) if fits else (fewest, bins)
    return Boxes(low, span * (1 + 1e-9) / fewest)  # Widened, so the maximum is in the last box.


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
    """(pairs, steps): each pair, as cell * A + action, with the nearest steps of its action."""
    from scipy.spatial import cKDTree

    partition = model.cells.partition
    assert isinstance(partition, Centres)
    points, cells = partition.points(experience.values()), np.flatnonzero(~model.ended)
    centres = partition.centres[model.cells.names[cells]]
    pairs, steps = [], []
    for action in np.unique(experience.actions):
        taken = np.flatnonzero(experience.actions == action)
        tree = cKDTree(points[experience.before[taken]], balanced_tree=False)
        distances, found = tree.query(
            centres, _STEPS_BORROWED_PER_PAIR, distance_upper_bound=_MAX_BORROW_DISTANCE
        )
        near = np.isfinite(distances)
        pairs.append(cells[np.nonzero(near)[0]] * model.action_count + action)
        steps.append(taken[found[near]])
    return np.concatenate(pairs), np.concatenate(steps)


def smoothed(model: CountModel, cell_steps: CellSteps, experience: Experience) -> CountModel:
    """The model with its counts replaced by borrowed steps, as the module's docstring says."""
    partition = model.cells.partition
    assert isinstance(partition, Centres)
    points, running = partition.points(experience.values()), np.flatnonzero(~model.ended)
    before, after = points[experience.before], points[experience.after]
    centres = partition.centres[model.cells.names[running]]
    pairs, steps = borrowed_steps(model, experience)
    places = np.searchsorted(running, pairs // model.action_count)
    slopes = _slopes(centres, before, experience.actions, after)
    shifts = np.einsum("ni,nij->nj", centres[places] - before[steps], slopes[places])
    neighbours, shares = _interpolation_weights(after[steps] + shifts, centres)
    nexts, ends = running[neighbours], model.ended[cell_steps.after[steps]]
    nexts[ends] = cell_steps.after[steps[ends], None]  # An ending is not interpolated.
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
    one_hot = np.eye(actions.max() + 1)
    global_slope = np.linalg.lstsq(np.c_[before, one_hot[actions]], after)[0][:size]
    count = min(_SLOPE_STEPS_PER_DIM * size + len(one_hot), len(before))
    near = cKDTree(before, balanced_tree=False).query(centres, [*range(1, count + 1)])[1]
    residuals = after - before @ global_slope
    parts = []
    for rows in np.array_split(near, near.size * len(one_hot) // _NUMBERS_AT_ONCE + 1):
        # Centre the neighbours within each action, so that every action has its own intercept.
        taken = one_hot[actions[rows]]
        averaging = (taken / np.maximum(taken.sum(axis=1, keepdims=True), 1)).transpose(0, 2, 1)
        x, y = (v - taken @ (averaging @ v) for v in (before[rows], residuals[rows]))
        gram = x.transpose(0, 2, 1) @ x + _RIDGE * np.eye(size)
        parts.append(global_slope + np.linalg.solve(gram, x.transpose(0, 2, 1) @ y))
    return np.concatenate(parts)


def _interpolation_weights(points: Array, centres: Array) -> tuple[Array, Array]:
    """Weights on the nearest centres whose mean is as close to each point as they allow."""
    from scipy.spatial import cKDTree

    count = min(centres.shape[1] + 2, len(centres))  # A simplex's corners, and one to spare.
    distances, near = cKDTree(centres).query(points, [*range(1, count + 1)])
    offsets = centres[near] - points[:, None]
    gram = offsets @ offsets.transpose(0, 2, 1)
    gram += np.eye(count) * (_RIDGE * distances**2 + _JITTER)[:, None]
    unconstrained = np.linalg.solve(gram, np.ones((len(points), count, 1)))[:, :, 0]
    shares = np.maximum(unconstrained, 0)
    shares /= shares.sum(axis=1, keepdims=True)
    shares[shares < _SMALLEST_SHARE] = 0
    return near, shares / shares.sum(axis=1, keepdims=True)
