"""The clusters of observations that stand apart by themselves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vox_lib.cells.pca import MOST_DIRECTIONS, Components, Projection, principal_components
from vox_lib.data.arrays import Array, mean_by, renumber

_SEPARATION = 6.0  # Deviations between two clusters. Halves of one lump are at most 3.5 apart.
_MAX_LINKAGE_POINTS = 700  # Hierarchical clustering costs their square, so more are sampled.
_OUTLIERS_SAMPLED = 100  # Of those, the places kept for far points, which may be rare states.
_ROWS_AT_ONCE = 4096  # Bounds the memory of the distances to that sample.
_MAX_CLUSTERS = 200  # With more, that sample has too few points in each to show its scatter.
_CHI_SQUARED_DEVIATIONS = 4  # Far enough into the tail that noise alone rarely makes such a gap.
# With no known noise level the scatter must come from the clusters, so they need this many points
# on average. A small sample may still have up to _SMALL_SAMPLE_CLUSTERS, of two points each.
_POINTS_PER_CLUSTER = 5
_SMALL_SAMPLE_CLUSTERS = 8
_BACKOFF = 0.8  # Of the clusters, after a cut fails. Nearer 1 skips fewer cuts but tests more.
_ROWS_PER_DIRECTION = 4  # To cluster in all directions. With fewer rows, gaps appear by chance.
_NOISE_PEAK = 1.25  # Times the Marchenko-Pastur edge, which pure noise passes by a few per cent.
_FEWEST_DIRECTIONS = 6  # With fewer, the shape of the spectrum cannot tell noise from signal.


@dataclass(eq=False)
class PointCloud:
    """The scaled observations of one side, x or x'."""

    inputs: Array

    @cached_property
    def components(self) -> Components:
        return principal_components(self.inputs)

    @cached_property
    def natural(self) -> tuple[Projection, Array]:
        return natural_clusters(self.inputs, self.components)

    @cached_property
    def labels(self) -> Array:
        view, centres = self.natural
        return nearest(view(self.inputs), centres)

    def leaves_noise(self) -> bool:
        """Whether the natural clusters leave nothing but noise, alike in many directions."""
        rest = self._residual_components
        isotropic = rest.peak < _NOISE_PEAK and len(rest.deviations) >= _FEWEST_DIRECTIONS
        return isotropic or rest.peak == 0

    def is_clean(self) -> bool:
        """Whether the natural clusters are the states. A single noisy one may be a continuum."""
        return self.leaves_noise() and (
            len(self.natural[1]) > 1 or self._residual_components.peak == 0
        )

    @cached_property
    def _residual_components(self) -> Components:
        means = mean_by(self.labels, self.inputs, len(self.natural[1]))
        return principal_components(self.inputs - means[self.labels])


def nearest(points: Array, centres: Array) -> Array:
    labels: Array = np.argmax(points @ centres.T - 0.5 * np.sum(centres**2, axis=1), axis=1)
    return labels


def natural_labels(inputs: Array) -> Array:
    """Labels of the clusters that stand apart in scaled observations."""
    return PointCloud(inputs).labels


def natural_clusters(inputs: Array, components: Components) -> tuple[Projection, Array]:
    """The view that shows the most well separated clusters, and their centres in it.

    Where most directions carry signal, size cannot tell noise from it, so all are tried too.
    """
    views = [components.denoised()]
    most_directions = min(MOST_DIRECTIONS, len(inputs) / _ROWS_PER_DIRECTION)
    if components.strong < len(components.deviations) <= most_directions:
        views.append(components.leading(MOST_DIRECTIONS))
    found = [(view, natural_centres(view(inputs), view.noise)) for view in views]
    if all(len(centres) == 1 for _, centres in found):
        found += [(view, natural_centres(view(inputs), 0.0)) for view in components.bands()]
    return max(found, key=lambda pair: len(pair[1]))


def natural_centres(points: Array, noise: float) -> Array:
    """The finest clustering in which a gap parts every two clusters; else one cluster.

    Linking by distance between centres, with no regard to size, keeps a state seen once.
    """
    from scipy.cluster.hierarchy import linkage

    sample = points[_linkage_sample(points)]
    count, dims = sample.shape
    if count > 1 and np.ptp(sample) > 0:
        merges = linkage(sample, "centroid")
        # Each array below has one entry per merge, for the clustering just before that merge.
        cluster_sizes = np.r_[np.ones(count), merges[:, 3]]
        merged_sizes = cluster_sizes[merges[:, :2].astype(int)]
        uncertainty = np.sum(1 / merged_sizes, axis=1)  # Variance of a difference of two means.
        done = np.arange(count - 1)
        scatter = np.r_[0, np.cumsum(merges[:, 2] ** 2 / uncertainty)[:-1]]  # Within clusters.
        variance = np.maximum(scatter / np.maximum(done * dims, 1), noise**2)
        gap = np.minimum.accumulate(merges[::-1, 2] ** 2)[::-1]  # The least of any later merge.
        gap_by_chance = (dims + _CHI_SQUARED_DEVIATIONS * np.sqrt(2 * dims)) * uncertainty
        apart = gap > (_SEPARATION**2 + gap_by_chance) * variance
        supported = max(count // _POINTS_PER_CLUSTER, min(count // 2, _SMALL_SAMPLE_CLUSTERS))
        most = min(_MAX_CLUSTERS, count if noise else supported)
        while len(levels := np.flatnonzero(apart & (count - done <= most))):
            labels = _labels_after(merges, levels[0])
            centres = mean_by(labels, sample, labels.max() + 1)
            if _well_separated(sample, labels, centres, noise):
                return lloyd(points, centres, 1)
            most = min(int(_BACKOFF * len(centres)), len(centres) - 1)
    return np.asarray(points.mean(axis=0, keepdims=True))


def _linkage_sample(points: Array) -> Array:
    """Evenly spaced rows, and the farthest from them, so that rare states are among them."""
    if len(points) <= _MAX_LINKAGE_POINTS:
        return np.arange(len(points))
    rows = np.linspace(0, len(points) - 1, _MAX_LINKAGE_POINTS - _OUTLIERS_SAMPLED).astype(int)
    distances = []
    for part in np.array_split(points, -(-len(points) // _ROWS_AT_ONCE)):
        closest = points[rows[nearest(part, points[rows])]]
        distances.append(np.sum((part - closest) ** 2, axis=1))
    farthest = np.argsort(np.concatenate(distances))[-_OUTLIERS_SAMPLED:]
    return np.union1d(rows, farthest)


def _labels_after(merges: Array, done: int) -> Array:
    """Each point's cluster after the first `done` merges of a linkage."""
    count = len(merges) + 1
    root = list(range(count + done))
    for step, (left, right) in reversed(list(enumerate(merges[:done, :2].astype(int).tolist()))):
        root[left] = root[right] = root[count + step]
    return renumber(np.array(root[:count]))


def _well_separated(points: Array, labels: Array, centres: Array, noise: float) -> bool:
    """Whether every pair is far apart beside the scatter along the line that joins it."""
    residuals = points - centres[labels]
    within = residuals.T @ residuals / max(len(points) - len(centres), 1)
    first, second = np.triu_indices(len(centres), 1)
    lines = centres[first] - centres[second]
    squared = np.sum(lines**2, axis=1)
    scatter = np.maximum(np.sum(lines @ within * lines, axis=1), noise**2 * squared)
    return bool(np.all(squared**2 > _SEPARATION**2 * scatter))


def lloyd(points: Array, centres: Array, rounds: int) -> Array:
    """Lloyd's iterations."""
    for _ in range(rounds):
        labels = renumber(nearest(points, centres))
        centres = mean_by(labels, points, labels.max() + 1)
    return centres
