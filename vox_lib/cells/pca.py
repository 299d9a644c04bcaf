"""Principal components, and the projections on them in which to look for states."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from vox_lib.data.arrays import Array

MOST_DIRECTIONS = (
    64  # Directions. More may hold more signal, but each adds noise to every distance.
)
_MOST_COMPONENTS = 256  # Bounds the memory of the axes, each as long as an observation.
_MOST_ROWS = 1500  # Wide data is thinned to these, because the eigenproblem costs their cube.
EDGE_MARGIN = 1.05  # Times the Marchenko-Pastur edge, which pure noise passes by a few per cent.
# The ratio of successive deviations at which a new band begins. Lower would cut a smooth spectrum
# at random, and higher would leave a quiet signal in one band with loud noise.
_BAND_GAP = 1.8
_MOST_BAND_CUTS = 4  # Each band costs a clustering, so only the first gaps are used.
# An eigenvalue below this share of the largest, or below the floor, is taken for rounding error.
_RANK_TOLERANCE, _EIGENVALUE_FLOOR = 1e-7, 1e-18
_NARROW_RATIO = 0.005  # Below this aspect ratio the Marchenko-Pastur median is within 0.2% of 1.
_QUADRATURE_POINTS = 1000  # Puts that median within a thousandth of the law's range.


@dataclass(frozen=True, eq=False)
class Projection:
    """z = (inputs - centre) @ directions. `noise` is a floor on the noise's deviation in z."""

    centre: Array
    directions: Array
    noise: float = 0.0

    def __call__(self, inputs: Array) -> Array:
        points: Array = inputs @ self.directions - self.centre @ self.directions
        return points

    def after(self, skipped: int) -> "Projection":
        """The same view, of inputs that have `skipped` more columns in front."""
        padding = (skipped, 0)
        return Projection(np.pad(self.centre, padding), np.pad(self.directions, (padding, (0, 0))))

    def then(self, matrix: Array) -> "Projection":
        return Projection(self.centre, self.directions @ matrix)


@dataclass(frozen=True, eq=False)
class Components:
    """Principal components. The first `strong` stand above the noise, of deviation `noise`."""

    centre: Array
    axes: Array
    deviations: Array
    strong: int
    noise: float
    peak: float  # The top component over the largest that noise alone would give.

    def leading(self, count: int) -> Projection:
        return Projection(self.centre, self.axes[:, :count])

    def denoised(self) -> Projection:
        return Projection(
            self.centre, self.axes[:, : max(self.strong, 1)], self.noise * (self.strong > 0)
        )

    def bands(self) -> list[Projection]:
        """Runs of components of like size, which part loud noise from a quieter signal."""
        sizes = self.deviations
        cuts = np.flatnonzero(sizes[:-1] > _BAND_GAP * sizes[1:])[:_MOST_BAND_CUTS] + 1
        runs = [run for run in np.split(self.axes, cuts, axis=1) if run.shape[1] <= MOST_DIRECTIONS]
        return [Projection(self.centre, run) for run in runs] if len(cuts) else []

    def whitened(self, count: int) -> Projection:
        return Projection(self.centre, self.axes[:, :count] / self.deviations[:count])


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
    strong = min(int(np.sum(singular > EDGE_MARGIN * edge)), _MOST_COMPONENTS)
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
