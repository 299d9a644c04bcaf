"""Supervised directions in observations: those that actions control, and that part clusters."""

import numpy as np

from vox_lib.cells.pca import EDGE_MARGIN
from vox_lib.data.arrays import Array, mean_by

# The share of a direction's variance that must lie between labels. A rough choice: lower keeps
# directions that part the labels by chance, and higher drops weak ones.
_MIN_BETWEEN_VARIANCE = 0.25
_MIN_WITHIN_VARIANCE = 0.01  # So that a direction with no noise is stretched tenfold at most.
_LEAST_VARIANCE = 1e-3  # Of a whitened direction, so that rounding is never blown up.
_MIN_NEW_DIRECTION = 0.5  # The singular value that two unit vectors 41 degrees apart add.


def controlled_directions(
    before: Array, actions: Array, after: Array, roll_in: Array
) -> tuple[Array, Array]:
    """Directions of whitened x that bear on the actions' effects, and of x' that show them.

    What x predicts whatever the action is first taken from x', and with it any distractor that
    persists. In the rest, a direction counts if its mean differs by action, or its slope on x does.
    So does one that differs by roll-in, which an earlier action must have set. Under independence
    all these scaled moments are standard normal.
    """
    padded = np.c_[before, np.ones(len(before))]
    rest = after - padded @ np.linalg.lstsq(padded, after)[0]
    variances, axes = np.linalg.eigh(rest.T @ rest / len(rest))
    whitening = axes / np.sqrt(np.maximum(variances, _LEAST_VARIANCE))
    moments = np.stack(
        [padded[rows].T @ rest[rows] / np.sqrt(len(rows)) for rows in _rows_by_label(actions)]
    )
    moments = moments @ whitening
    mean_by_action, all_moments = moments[:, -1], moments.reshape(-1, after.shape[1])
    found = [
        whitening @ _significant(mean_by_action, least=1),
        whitening @ _significant(all_moments, least=0),
    ]
    found.append(_significant(_mean_scores(after, roll_in), least=0))
    shown = _span(np.hstack([part / np.linalg.norm(part, axis=0) for part in found]))
    slopes = [_slope_scores(padded[rows], after[rows] @ shown) for rows in _rows_by_label(actions)]
    return _significant(np.vstack([*slopes, _mean_scores(before, roll_in)]), least=1), shown


def _rows_by_label(labels: Array) -> list[Array]:
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def _mean_scores(points: Array, labels: Array) -> Array:
    centred = points - points.mean(axis=0)
    return np.array(
        [centred[rows].sum(axis=0) / np.sqrt(len(rows)) for rows in _rows_by_label(labels)]
    )


def _slope_scores(padded: Array, targets: Array) -> Array:
    """(targets, directions) The t-statistics of a regression with an intercept."""
    inverse = np.linalg.inv(padded.T @ padded + np.eye(padded.shape[1]))
    targets = targets - targets.mean(axis=0)
    slopes = inverse @ (padded.T @ targets)
    freedom = max(len(padded) - padded.shape[1], 1)
    noise = np.sum((targets - padded @ slopes) ** 2, axis=0) / freedom + _LEAST_VARIANCE
    return np.asarray(slopes[:-1] / np.sqrt(np.outer(np.diag(inverse)[:-1], noise))).T


def _span(units: Array) -> Array:
    """An orthonormal basis for these unit vectors, in which nearly parallel ones count as one."""
    axes, sizes, _ = np.linalg.svd(units, full_matrices=False)
    return np.asarray(axes[:, sizes > _MIN_NEW_DIRECTION * min(sizes[0], 1)])


def _significant(matrix: Array, least: int) -> Array:
    """The right singular vectors above the noise (`least` or more), weighted by their strength."""
    _, singular, right = np.linalg.svd(matrix, full_matrices=False)
    edge = EDGE_MARGIN * np.sqrt(matrix.shape).sum()
    count = max(int(np.sum(singular > edge)), least)
    strength = (singular[:count] + 1e-9) / (singular[0] + 1e-9)  # 1 if the matrix is all zero.
    weighted: Array = right[:count].T * np.sqrt(strength)
    return weighted


def separating_directions(points: Array, labels: Array) -> Array:
    """Fisher's discriminant directions for labelled, whitened points."""
    centres = mean_by(labels, points, labels.max() + 1)[labels]
    between, axes = np.linalg.eigh(centres.T @ centres / len(points))
    separating = int(np.sum(between > _MIN_BETWEEN_VARIANCE))
    count = max(min(int(labels.max()), separating), 1)
    within = np.maximum(1 - between[-count:], _MIN_WITHIN_VARIANCE)
    directions: Array = axes[:, -count:] / np.sqrt(within)
    return directions
