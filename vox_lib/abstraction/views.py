"""Linear views of observations: a few directions in which to look for states."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from vox_lib.arrays import Array, mean_by

WIDEST_VIEW = 64  # Directions. More may hold more signal, but each adds noise to every distance.
_MOST_COMPONENTS = 256  # Bounds the memory of the axes, each as long as an observation.
_MOST_ROWS = 1500  # Wide data is thinned to these, because the eigenproblem costs their cube.
_EDGE_MARGIN = 1.05  # Times the Marchenko-Pastur edge, which pure noise passes by a few per cent.
# The ratio of successive deviations at which a new band begins. Lower would cut a smooth spectrum
# at random, and higher would leave a quiet signal in one band with loud noise.
_BAND_GAP = 1.8
_MOST_BAND_CUTS = 4  # Each band costs a clustering, so only the first gaps are used.
# An eigenvalue below this share of the largest, or below the floor, is taken for rounding error.
_RANK_TOLERANCE, _EIGENVALUE_FLOOR = 1e-7, 1e-18
_NARROW_RATIO = 0.005  # Below this aspect ratio the Marchenko-Pastur median is within 0.2% of 1.
_QUADRATURE_POINTS = 1000  # Puts that median within a thousandth of the law's range.
# The share of a direction's variance that must lie between labels. A rough choice: lower keeps
# directions that part the labels by chance, and higher drops weak ones.
_MIN_BETWEEN_VARIANCE = 0.25
_MIN_WITHIN_VARIANCE = 0.01  # So that a direction with no noise is stretched tenfold at most.
_LEAST_VARIANCE = 1e-3  # Of a whitened direction, so that rounding is never blown up.
_MIN_NEW_DIRECTION = 0.5  # The singular value that two unit vectors 41 degrees apart add.


@dataclass(frozen=True, eq=False)
class View:
    """z = (inputs - centre) @ directions. `noise` is a floor on the noise's deviation in z."""

    centre: Array
    directions: Array
    noise: float = 0.0

    def __call__(self, inputs: Array) -> Array:
        points: Array = inputs @ self.directions - self.centre @ self.directions
        return points

    def after(self, skipped: int) -> "View":
        """The same view, of inputs that have `skipped` more columns in front."""
        padding = (skipped, 0)
        return View(np.pad(self.centre, padding), np.pad(self.directions, (padding, (0, 0))))

    def then(self, matrix: Array) -> "View":
        return View(self.centre, self.directions @ matrix)


@dataclass(frozen=True, eq=False)
class Components:
    """Principal components. The first `strong` stand above the noise, of deviation `noise`."""

    centre: Array
    axes: Array
    deviations: Array
    strong: int
    noise: float
    peak: float  # The top component over the largest that noise alone would give.

    def leading(self, count: int) -> View:
        return View(self.centre, self.axes[:, :count])

    def denoised(self) -> View:
        return View(
            self.centre, self.axes[:, : max(self.strong, 1)], self.noise * (self.strong > 0)
        )

    def bands(self) -> list[View]:
        """Runs of components of like size, which part loud noise from a quieter signal."""
        sizes = self.deviations
        cuts = np.flatnonzero(sizes[:-1] > _BAND_GAP * sizes[1:])[:_MOST_BAND_CUTS] + 1
        runs = [run for run in np.split(self.axes, cuts, axis=1) if run.shape[1] <= WIDEST_VIEW]
        return [View(self.centre, run) for run in runs] if len(cuts) else []

    def whitened(self, count: int) -> View:
        return View(self.centre, self.axes[:, :count] / self.deviations[:count])


def principal_components(inputs: Array) -> Components:
    """The noise level comes from the median singular value, by the Marchenko-Pastur law."""
    centre = inputs.mean(axis=0)
    stride = -(-len(inputs) // _MOST_ROWS) if inputs.shape[1] > _MOST_ROWS else 1
    rows = inputs[::stride] - centre
    wide = rows.shape[1] > len(rows)
    squares, vectors = np.linalg.eigh(rows @ rows.T if wide else rows.T @ rows)
    negligible = max(_RANK_TOLERANCE * squares[-1], _EIGENVALUE_FLOOR)
    kept = np.flatnonzero(squares > negligible)[::-1]
    if not len(kept):
        return Components(centre, np.zeros((len(centre), 1)), np.ones(1), 0, 0.0, 0.0)
    singular = np.sqrt(squares[kept])
    axes = vectors[:, kept[:_MOST_COMPONENTS]]
    if wide:
        axes = rows.T @ axes / singular[:_MOST_COMPONENTS]
    short = len(kept)  # `short` and `long` are the sides of the matrix, in degrees of freedom.
    long = rows.shape[1] if wide and short >= len(rows) - 1 else max(len(rows) - 1, short)
    aspect_ratio = round(short / long, 3)  # Rounded, so that the cache serves.
    noise = float(np.median(singular) / np.sqrt(long * _median_eigenvalue(aspect_ratio)))
    edge = noise * (np.sqrt(short) + np.sqrt(long))
    strong = min(int(np.sum(singular > _EDGE_MARGIN * edge)), _MOST_COMPONENTS)
    deviations = singular[:_MOST_COMPONENTS] / np.sqrt(len(rows))
    return Components(centre, axes, deviations, strong, noise, float(singular[0] / edge))


@lru_cache
def _median_eigenvalue(ratio: float) -> float:
    """The median of the Marchenko-Pastur law."""
    if ratio < _NARROW_RATIO:
        return 1.0
    low, high = (1 - ratio**0.5) ** 2, (1 + ratio**0.5) ** 2
    grid = low + (high - low) * (np.arange(_QUADRATURE_POINTS) + 0.5) / _QUADRATURE_POINTS
    mass = np.cumsum(np.sqrt((high - grid) * (grid - low)) / grid)
    return float(grid[np.searchsorted(mass, mass[-1] / 2)])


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
    edge = _EDGE_MARGIN * np.sqrt(matrix.shape).sum()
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
