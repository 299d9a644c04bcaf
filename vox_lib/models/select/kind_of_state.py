"""What kind of states the episodes show, and so which cells all layers can share."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal, Self

import numpy as np

from vox_lib.cells.clusters import PointCloud, nearest
from vox_lib.cells.partitions import Centres, blanked
from vox_lib.cells.scaling import Scaler
from vox_lib.data.arrays import Array, mean_by, renumber
from vox_lib.data.experience import Experience
from vox_lib.envs.description import Spaces
from vox_lib.models.select.distractors import distractors
from vox_lib.stats.held_out import is_clear

Kind = Literal["exact", "clusters", "continuous"]
# Noise repeats no observation, though a start or a dead end may be plain. A finite task repeats
# far more than this share within its first episodes.
_MIN_REPEATED_SHARE = 0.05
_FEWEST_RETRIED = 10  # Pairs or steps. A share or an error taken over fewer is mostly luck.
# The share of retried pairs that must have repeated an outcome, for observations to count as exact.
# It is a third on a slippery lake, and near 0 under noise.
_MIN_SAME_OUTCOME = 0.1
# The share of observations that two different pairs lead to: most on a grid, but in a continuous
# state only a few, at a wall.
_MAX_MERGING_SHARE = 0.25
FEW_OBSERVATIONS = 300  # Up to this many distinct ones are cheap to keep apart, whatever they are.
# The share of observations whose nearest neighbour is in another layer; 0 if they show the time.
_MIN_RECURRING_SHARE = 0.2
# The share of the variance of x' that a linear map must explain. A rough choice: lower lets in
# states that jump, which smoothing would blur, and higher shuts out curved or noisy dynamics.
_MIN_LINEAR_R2 = 0.75
_ROWS_PER_COEFFICIENT = 4  # With fewer, that map would explain much of the variance by overfitting.
# The same share within clusters, below which they hold only noise. Noise gives columns / rows.
_MAX_NOISE_R2 = 0.2
_MAX_STATE_DIMS = 12  # No affordable set of cells fills more dimensions.
_FEWEST_CLUSTERS = 8  # Fewer states are cheap to learn at each layer, which assumes less.
_LOW_DIMS = 6  # In fewer dimensions no state can hide from the clustering.
_SAMPLED_STEPS = 500  # The tests compare every two steps, so their cost is the square of this.
_MOST_NUMBERS = 10_000_000  # In the observations that are clustered: 80 MB once scaled.
# A cluster ends at this times the distance of the farthest member. Less would take noise for new
# states, and more would take new states for known ones.
_RADIUS_MARGIN = 1.25
# How much worse, in squared error, another layer's step may predict than one of the layer's own:
# twice the distance. It leaves room for noise, at the price of missing a slight change in dynamics.
_MAX_ERROR_RATIO = 4.0


@dataclass(frozen=True, eq=False)
class Diagnosis:
    experience: Experience
    spaces: Spaces
    ignored: tuple[int, ...] = ()  # Columns that `experience` shows as 0.

    @classmethod
    def of(cls, experience: Experience, spaces: Spaces) -> Self:
        """Without the distractors' columns, if what is left is then a plain state."""
        whole = cls(experience, spaces)
        if spaces.observations.size == 1 or not len(experience):
            return whole
        if not (ignored := tuple(distractors(experience, spaces.observations.size).tolist())):
            return whole
        rest = cls(experience.mapped(partial(blanked, columns=ignored)), spaces, ignored)
        return rest if rest.kind in ("exact", "continuous") else whole

    @cached_property
    def kind(self) -> Kind | None:
        """None where each layer is better learned alone."""
        if self._observations_repeat:
            return "continuous" if self._looks_real_valued and self._nearly_linear else "exact"
        if not self.recurs:
            return None
        if self._many_clusters:
            return "clusters"
        return "continuous" if self._nearly_linear and self.steady else None

    @property
    def forced_kind(self) -> Kind:
        """The best that can be done when there must be shared cells."""
        return self.kind or ("continuous" if self._nearly_linear else "clusters")

    @cached_property
    def recurs(self) -> bool:
        """Whether layers see the same observations, as far as noise lets one tell."""
        steps = self._sample
        values = self.experience.values(self.experience.after[steps])
        points = Scaler.fit(values, self.spaces.observations.categorical)(values)
        layers = self.experience.layers[steps]
        closest = _squared_distances(points).argmin(axis=1)
        return bool(np.mean(layers[closest] != layers) >= _MIN_RECURRING_SHARE)

    @cached_property
    def steady(self) -> bool:
        """Whether a continuous state moves alike at all layers.

        Each step is predicted by its nearest neighbour with the same action, once from its own
        layer and once from the others. The second must not be clearly much worse.
        """
        steps, (before, after) = self._sample, self._scaled
        actions, layers = self.experience.actions[steps], self.experience.layers[steps]
        distances = np.where(actions[:, None] == actions, _squared_distances(before), np.inf)
        same = layers[:, None] == layers
        own, other = (np.where(mask, distances, np.inf) for mask in (same, ~same))
        to_own, to_other = own.min(axis=1), other.min(axis=1)
        comparable = (to_other <= _MAX_ERROR_RATIO * to_own) & (to_own < np.inf)
        moved = after - before
        own_errors, other_errors = (
            np.sum((moved - moved[d.argmin(axis=1)])[comparable] ** 2, axis=1) for d in (own, other)
        )
        # A step's neighbours at its own layer are other episodes', so this is held out.
        excess = other_errors - _MAX_ERROR_RATIO * own_errors
        return not is_clear(excess, self.experience.episodes[steps][comparable])

    @cached_property
    def clusters(self) -> Centres:
        scaler, side = self._side
        view, centres = side.natural
        points = view(side.inputs)
        spread = np.linalg.norm(points - centres[nearest(points, centres)], axis=1).max()
        shifted = centres + view.centre @ view.directions
        return Centres(scaler, view.directions, shifted, _RADIUS_MARGIN * float(spread) + 1e-9)

    @cached_property
    def _side(self) -> tuple[Scaler, PointCloud]:
        layout = self.spaces.observations
        stride = len(self.experience.visits) * layout.size // _MOST_NUMBERS + 1
        values = self.experience.values(self.experience.visits[::stride])
        scaler = Scaler.fit(values, layout.categorical)
        return scaler, PointCloud(scaler(values))

    @property
    def _many_clusters(self) -> bool:
        side = self._side[1]
        plain = side.inputs.shape[1] < _LOW_DIMS
        return len(side.natural[1]) >= _FEWEST_CLUSTERS and (plain or side.is_clean())

    @cached_property
    def _outcomes(self) -> tuple[Array, Array, Array]:
        """For each distinct (x, a, x'): its pair, its x' and its count."""
        found = self.experience
        pairs = renumber(found.before * self.spaces.actions.count + found.actions)
        steps = pairs * len(found.keys) + found.after
        _, first, counts = np.unique(steps, return_index=True, return_counts=True)
        return pairs[first], found.after[first], counts

    @property
    def _observations_repeat(self) -> bool:
        pairs, _, counts = self._outcomes
        retried = np.bincount(pairs, counts) > 1
        same_outcome = np.bincount(pairs, counts > 1) > 0
        layout = self.spaces.observations
        if layout.size == 1 and layout.categorical.all():
            return True
        if retried.sum() >= _FEWEST_RETRIED and same_outcome[retried].mean() < _MIN_SAME_OUTCOME:
            return False
        repeated = np.mean(np.bincount(self.experience.visits) > 1)
        return bool(layout.categorical.all() or repeated >= _MIN_REPEATED_SHARE)

    @property
    def _looks_real_valued(self) -> bool:
        """Whether the state is continuous, although observations repeat.

        Real numbers repeat only after a fixed start and the same actions, or at a bound. So there
        are many of them, and different paths seldom lead to the same one.
        """
        layout = self.spaces.observations
        if np.dtype(layout.dtype).kind != "f" or layout.size - len(self.ignored) > _MAX_STATE_DIMS:
            return False
        distinct = len(self.experience.keys)
        ways_in = np.bincount(self._outcomes[1], minlength=distinct)
        paths_seldom_merge = np.mean(ways_in > 1) < _MAX_MERGING_SHARE
        if not paths_seldom_merge or distinct <= FEW_OBSERVATIONS:
            return False
        return bool((self.experience.values() % 1).any())

    @cached_property
    def _sample(self) -> Array:
        count = len(self.experience)
        return np.sort(
            np.random.default_rng(0).choice(count, min(count, _SAMPLED_STEPS), replace=False)
        )

    @cached_property
    def _scaled(self) -> tuple[Array, Array]:
        rows = self.experience.rows(self._sample)
        both = np.array([rows.observations.values, rows.next_observations.values], dtype=float)
        varies = np.ptp(both, axis=(0, 1)) > 0
        both = both[:, :, varies]
        before, after = (both - both.mean(axis=(0, 1))) / both.std(axis=(0, 1))
        return before, after

    @cached_property
    def _nearly_linear(self) -> bool:
        before, after = self._scaled
        actions = renumber(self.experience.actions[self._sample])
        inputs = np.c_[before, np.eye(actions.max() + 1)[actions]]
        too_few_rows = len(inputs) < _ROWS_PER_COEFFICIENT * inputs.shape[1]
        if not 0 < before.shape[1] <= _MAX_STATE_DIMS or too_few_rows:
            return False
        errors = after - inputs @ np.linalg.lstsq(inputs, after)[0]
        linear = errors.var(axis=0).sum() <= (1 - _MIN_LINEAR_R2) * after.var(axis=0).sum()
        return bool(linear and not self._only_noise_within)

    @property
    def _only_noise_within(self) -> bool:
        """Whether clusters stand apart, and the place within one says nothing of the next place."""
        rows = self.experience.rows(self._sample)
        both = np.concatenate([rows.observations.values, rows.next_observations.values])
        side = PointCloud(Scaler.fit(both, self.spaces.observations.categorical)(both))
        if (count := len(side.natural[1])) == 1:
            return False
        residuals = side.inputs - mean_by(side.labels, side.inputs, count)[side.labels]
        before, after = np.split(residuals, 2)
        fitted = before @ np.linalg.lstsq(before, after)[0]
        return bool(np.sum(fitted**2) < _MAX_NOISE_R2 * np.sum(after**2))


def _squared_distances(points: Array) -> Array:
    """Between every two points; infinite from a point to itself."""
    norms = np.sum(points**2, axis=1)
    distances: Array = np.maximum(norms[:, None] + norms - 2 * points @ points.T, 0)
    np.fill_diagonal(distances, np.inf)
    return distances
