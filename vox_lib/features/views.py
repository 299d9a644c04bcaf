"""Linear views of observations: a few directions in which to look for states."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from vox_lib.arrays import Array, mean_by

WIDEST_VIEW = 64
_MOST_COMPONENTS = 256
_MOST_ROWS = 1500  # Of wide data, for the eigenproblem.
_EDGE_MARGIN = 1.05
_BAND_GAP = 1.8


@dataclass(frozen=True, eq=False)
class View:
    """z = (inputs - centre) @ directions. `noise` is a floor on the noise's deviation in z."""

    centre: Array
    directions: Array
    noise: float = 0.0

    def __call__(self, inputs: Array) -> Array:
        points: Array = inputs @ self.directions - self.centre @ self.directions
        return points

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
        cuts = np.flatnonzero(sizes[:-1] > _BAND_GAP * sizes[1:])[:4] + 1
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
    kept = np.flatnonzero(squares > max(1e-7 * squares[-1], 1e-18))[::-1]
    if not len(kept):
        return Components(centre, np.zeros((len(centre), 1)), np.ones(1), 0, 0.0, 0.0)
    singular = np.sqrt(squares[kept])
    axes = vectors[:, kept[:_MOST_COMPONENTS]]
    if wide:
        axes = rows.T @ axes / singular[:_MOST_COMPONENTS]
    short = len(kept)
    long = rows.shape[1] if wide and short >= len(rows) - 1 else max(len(rows) - 1, short)
    noise = float(np.median(singular) / np.sqrt(long * _median_eigenvalue(round(short / long, 3))))
    edge = noise * (np.sqrt(short) + np.sqrt(long))
    strong = min(int(np.sum(singular > _EDGE_MARGIN * edge)), _MOST_COMPONENTS)
    deviations = singular[:_MOST_COMPONENTS] / np.sqrt(len(rows))
    return Components(centre, axes, deviations, strong, noise, float(singular[0] / edge))


@lru_cache
def _median_eigenvalue(ratio: float) -> float:
    """The median of the Marchenko-Pastur law."""
    if ratio < 0.005:
        return 1.0
    low, high = (1 - ratio**0.5) ** 2, (1 + ratio**0.5) ** 2
    grid = low + (high - low) * (np.arange(1000) + 0.5) / 1000
    mass = np.cumsum(np.sqrt((high - grid) * (grid - low)) / grid)
    return float(grid[np.searchsorted(mass, mass[-1] / 2)])


def predictive_directions(before: Array, actions: Array, after: Array) -> tuple[Array, Array]:
    """Directions of whitened x that predict x' under some action, and of x' that are predicted.

    This is canonical correlation, per action. Under independence the scaled cross-moments are
    standard normal, so only singular values above a Gaussian matrix's largest are kept.
    """
    padded = np.c_[before, np.ones(len(before))]
    moments = np.stack(
        [
            padded[actions == action].T
            @ after[actions == action]
            / np.sqrt(np.sum(actions == action))
            for action in np.unique(actions)
        ]
    )
    predicted = _significant(moments.reshape(-1, after.shape[1]))
    relevant = moments[:, :-1] @ (predicted / np.linalg.norm(predicted, axis=0))
    return _significant(relevant.transpose(0, 2, 1).reshape(-1, before.shape[1])), predicted


def _significant(matrix: Array) -> Array:
    """The right singular vectors above the noise (at least one), weighted by their strength."""
    _, singular, right = np.linalg.svd(matrix, full_matrices=False)
    edge = _EDGE_MARGIN * np.sqrt(matrix.shape).sum()
    count = max(int(np.sum(singular > edge)), 1)
    weighted: Array = right[:count].T * np.sqrt((singular[:count] + 1e-9) / (singular[0] + 1e-9))
    return weighted


def separating_directions(points: Array, labels: Array) -> Array:
    """Fisher's discriminant directions for labelled, whitened points."""
    centres = mean_by(labels, points, labels.max() + 1)[labels]
    between, axes = np.linalg.eigh(centres.T @ centres / len(points))
    count = max(min(int(labels.max()), int(np.sum(between > 0.25))), 1)
    directions: Array = axes[:, -count:] / np.sqrt(np.maximum(1 - between[-count:], 0.01))
    return directions
