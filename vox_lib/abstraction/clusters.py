"""Clusters of points: the ones that stand apart by themselves, and finer ones to choose from."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vox_lib.abstraction.views import WIDEST_VIEW, Components, View, principal_components
from vox_lib.arrays import Array, mean_by, renumber

_SEPARATION = 6.0  # Deviations between two clusters. Halves of one lump are at most 3.5 apart.
_LINKED = 700  # The most points that are linked pair by pair.
_MOST_NATURAL = 200
_RUNGS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
_NOISE_PEAK = 1.25  # Times the Marchenko-Pastur edge, which pure noise passes by a few per cent.
_FEWEST_DIRECTIONS = 6  # From which noise can be told by the shape of its spectrum.


@dataclass(eq=False)
class Side:
    """The scaled observations of one side, x or x'."""

    inputs: Array

    @cached_property
    def components(self) -> Components:
        return principal_components(self.inputs)

    @cached_property
    def natural(self) -> tuple[View, Array]:
        return natural_clusters(self.inputs, self.components)

    @cached_property
    def labels(self) -> Array:
        view, centres = self.natural
        return nearest(view(self.inputs), centres)

    def leaves_noise(self) -> bool:
        """Whether the natural clusters leave nothing but noise, alike in many directions."""
        rest = self._rest
        isotropic = rest.peak < _NOISE_PEAK and len(rest.deviations) >= _FEWEST_DIRECTIONS
        return isotropic or rest.peak == 0

    def is_clean(self) -> bool:
        """Whether they are the states. One lump of noise may as well be a continuous state."""
        return self.leaves_noise() and (len(self.natural[1]) > 1 or self._rest.peak == 0)

    @cached_property
    def _rest(self) -> Components:
        means = mean_by(self.labels, self.inputs, len(self.natural[1]))
        return principal_components(self.inputs - means[self.labels])


def nearest(points: Array, centres: Array) -> Array:
    labels: Array = np.argmax(points @ centres.T - 0.5 * np.sum(centres**2, axis=1), axis=1)
    return labels


def natural_labels(inputs: Array) -> Array:
    """Labels of the clusters that stand apart in scaled observations."""
    return Side(inputs).labels


def natural_clusters(inputs: Array, components: Components) -> tuple[View, Array]:
    """Where most directions carry signal, the noise cannot be told by size: then try them all."""
    views = [components.denoised()]
    if components.strong < len(components.deviations) <= min(WIDEST_VIEW, len(inputs) / 4):
        views.append(components.leading(WIDEST_VIEW))
    found = [(view, natural_centres(view(inputs), view.noise)) for view in views]
    if all(len(centres) == 1 for _, centres in found):
        found += [(view, natural_centres(view(inputs), 0.0)) for view in components.bands()]
    return max(found, key=lambda pair: len(pair[1]))


def natural_centres(points: Array, noise: float) -> Array:
    """The finest clustering in which a gap parts every two clusters; else one cluster.

    Linking by distance between centres, with no regard to size, keeps a state seen once.
    """
    from scipy.cluster.hierarchy import linkage

    sample = points[_spread_sample(points)]
    count, dims = sample.shape
    if count > 1 and np.ptp(sample) > 0:
        merges = linkage(sample, "centroid")
        sizes = np.r_[np.ones(count), merges[:, 3]][merges[:, :2].astype(int)]
        uncertainty = np.sum(1 / sizes, axis=1)
        done = np.arange(count - 1)
        scatter = np.r_[0, np.cumsum(merges[:, 2] ** 2 / uncertainty)[:-1]]
        variance = np.maximum(scatter / np.maximum(done * dims, 1), noise**2)
        gap = np.minimum.accumulate(merges[::-1, 2] ** 2)[::-1]
        chance = (dims + 4 * np.sqrt(2 * dims)) * uncertainty  # A far tail of chi-squared.
        apart = gap > (_SEPARATION**2 + chance) * variance
        most = min(_MOST_NATURAL, count if noise else max(count // 5, min(count // 2, 8)))
        while len(levels := np.flatnonzero(apart & (count - done <= most))):
            labels = _labels_after(merges, levels[0])
            centres = mean_by(labels, sample, labels.max() + 1)
            if _stand_apart(sample, labels, centres, noise):
                return _settle(points, centres, 1)
            most = min(int(0.8 * len(centres)), len(centres) - 1)
    return np.asarray(points.mean(axis=0, keepdims=True))


def _spread_sample(points: Array) -> Array:
    """Evenly spaced rows, and the farthest from them, so that rare states are among them."""
    if len(points) <= _LINKED:
        return np.arange(len(points))
    rows = np.linspace(0, len(points) - 1, _LINKED - 100).astype(int)
    distance = np.concatenate(
        [
            np.sum((part - points[rows[nearest(part, points[rows])]]) ** 2, axis=1)
            for part in np.array_split(points, -(-len(points) // 4096))
        ]
    )
    return np.union1d(rows, np.argsort(distance)[-100:])


def _labels_after(merges: Array, done: int) -> Array:
    count = len(merges) + 1
    root = list(range(count + done))
    for step, (left, right) in reversed(list(enumerate(merges[:done, :2].astype(int).tolist()))):
        root[left] = root[right] = root[count + step]
    return renumber(np.array(root[:count]))


def _stand_apart(points: Array, labels: Array, centres: Array, noise: float) -> bool:
    """Whether every pair is far apart beside the scatter along the line that joins it."""
    residuals = points - centres[labels]
    within = residuals.T @ residuals / max(len(points) - len(centres), 1)
    first, second = np.triu_indices(len(centres), 1)
    lines = centres[first] - centres[second]
    squared = np.sum(lines**2, axis=1)
    scatter = np.maximum(np.sum(lines @ within * lines, axis=1), noise**2 * squared)
    return bool(np.all(squared**2 > _SEPARATION**2 * scatter))


def _settle(points: Array, centres: Array, rounds: int) -> Array:
    """Lloyd's iterations."""
    for _ in range(rounds):
        labels = renumber(nearest(points, centres))
        centres = mean_by(labels, points, labels.max() + 1)
    return centres


def finer_centres(points: Array, centres: Array, most: int) -> Iterator[Array]:
    """Ever finer k-means clusterings, each from splitting the widest clusters of the last."""
    points = points[:: -(-len(points) // 4000)]
    for rung in _RUNGS:
        if not len(centres) < rung <= most:
            continue
        labels = nearest(points, centres)
        residuals = points - centres[labels]
        scatter = np.bincount(labels, np.sum(residuals**2, axis=1), len(centres))
        widest = [k for k in np.argsort(-scatter)[: rung - len(centres)] if scatter[k] > 1e-12]
        if not widest:
            return
        centres = np.concatenate([centres, centres[widest]])
        for place, k in enumerate(widest):
            members = residuals[labels == k]
            variances, axes = np.linalg.eigh(members.T @ members / len(members))
            step = 0.8 * np.sqrt(variances[-1]) * axes[:, -1]
            centres[k] += step
            centres[place - len(widest)] -= step
        centres = _settle(points, centres, 6)
        yield centres
