"""What kind of states the episodes show, and so which cells all layers can share."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal, Self

import numpy as np

from vox_lib.abstraction.clusters import Side, nearest
from vox_lib.abstraction.distractors import distractors
from vox_lib.abstraction.partitions import Centres, blanked
from vox_lib.abstraction.scaling import Scaler
from vox_lib.arrays import Array, mean_by, renumber
from vox_lib.envs.description import Spaces
from vox_lib.experience import Experience

Kind = Literal["exact", "clusters", "continuous"]
# Noise repeats no observation, though a start or a dead end may be plain. A finite task repeats
# far more than this share within its first episodes.
_REPEATED = 0.05
_FEWEST_RETRIED = 10  # Pairs, before their outcomes count as evidence.
_RETRACED = 0.1  # Share of retried pairs that repeated an outcome; a third on a slippery lake.
_RETRACED_NUMBERS = 0.25  # The same, where the observation holds quantities, which mix in noise.
_MERGED = 0.25  # Share of observations with two ways in: most on a grid, a few at a wall.
_MANY = 300  # Distinct observations. Fewer are cheap to keep apart, whatever they are.
_RECURRING = 0.2  # Share of observations whose nearest is in another layer; 0 if time shows.
_SMOOTH = 0.75  # The share of the variance of x' that a linear map must explain.
_CARRIED = 0.2  # The share of the variance within clusters; noise gives columns / rows.
_WIDEST_STATE = 12  # Numbers. No affordable set of cells fills more dimensions.
_FEWEST_CLUSTERS = 8  # Fewer states are cheap to learn at each layer, which assumes less.
_PLAIN_VIEW = 6  # In fewer dimensions no state can hide from the clustering.
_SAMPLE = 500
_MOST_NUMBERS = 10_000_000
_MARGIN = 1.25  # Times the farthest member: where a cluster is taken to end.
_WORSE_ACROSS = 4.0  # Times the squared error, if another layer's step stands in for a layer's own.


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
        if self._repeats:
            return "continuous" if self._branches and self._smooth else "exact"
        if not self.recurs:
            return None
        if self._many_clusters:
            return "clusters"
        return "continuous" if self._smooth and self.steady else None

    @property
    def forced_kind(self) -> Kind:
        """The best that can be done when there must be shared cells."""
        return self.kind or ("continuous" if self._smooth else "clusters")

    @cached_property
    def recurs(self) -> bool:
        """Whether layers see the same observations, as far as noise lets one tell."""
        steps = self._sample
        values = self.experience.values(self.experience.after[steps])
        points = Scaler.fit(values, self.spaces.observations.categorical)(values)
        layers = self.experience.layers[steps]
        closest = _squared_distances(points).argmin(axis=1)
        return bool(np.mean(layers[closest] != layers) >= _RECURRING)

    @cached_property
    def steady(self) -> bool:
        """Of a continuous state: whether a step is as like its neighbours in other layers."""
        steps, (before, after) = self._sample, self._scaled
        actions, layers = self.experience.actions[steps], self.experience.layers[steps]
        distances = np.where(actions[:, None] == actions, _squared_distances(before), np.inf)
        same = layers[:, None] == layers
        own, other = (np.where(mask, distances, np.inf) for mask in (same, ~same))
        fair = (other.min(axis=1) <= _WORSE_ACROSS * own.min(axis=1)) & (own.min(axis=1) < np.inf)
        moved = after - before
        errors = [np.sum((moved - moved[d.argmin(axis=1)])[fair] ** 2) for d in (own, other)]
        return bool(fair.sum() < _FEWEST_RETRIED or errors[1] <= _WORSE_ACROSS * errors[0])

    @cached_property
    def clusters(self) -> Centres:
        scaler, side = self._side
        view, centres = side.natural
        points = view(side.inputs)
        spread = np.linalg.norm(points - centres[nearest(points, centres)], axis=1).max()
        shifted = centres + view.centre @ view.directions
        return Centres(scaler, view.directions, shifted, _MARGIN * float(spread) + 1e-9)

    @cached_property
    def _side(self) -> tuple[Scaler, Side]:
        layout = self.spaces.observations
        stride = len(self.experience.visits) * layout.size // _MOST_NUMBERS + 1
        values = self.experience.values(self.experience.visits[::stride])
        scaler = Scaler.fit(values, layout.categorical)
        return scaler, Side(scaler(values))

    @property
    def _many_clusters(self) -> bool:
        side = self._side[1]
        plain = side.inputs.shape[1] < _PLAIN_VIEW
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
    def _repeats(self) -> bool:
        pairs, _, counts = self._outcomes
        retried, retraced = np.bincount(pairs, counts) > 1, np.bincount(pairs, counts > 1) > 0
        layout = self.spaces.observations
        if layout.size == 1 and layout.categorical.all():
            return True
        least = _RETRACED if layout.categorical.all() else _RETRACED_NUMBERS
        if retried.sum() >= _FEWEST_RETRIED and retraced[retried].mean() < least:
            return False
        repeated = np.mean(np.bincount(self.experience.visits) > 1)
        return bool(layout.categorical.all() or repeated >= _REPEATED)

    @property
    def _branches(self) -> bool:
        """Real numbers that repeat only after a fixed start and the same actions, or at a bound."""
        layout = self.spaces.observations
        if np.dtype(layout.dtype).kind != "f" or layout.size - len(self.ignored) > _WIDEST_STATE:
            return False
        merged = np.mean(np.bincount(self._outcomes[1], minlength=len(self.experience.keys)) > 1)
        return bool(
            merged < _MERGED
            and len(self.experience.keys) > _MANY
            and (self.experience.values() % 1).any()
        )

    @cached_property
    def _sample(self) -> Array:
        count = len(self.experience)
        return np.sort(np.random.default_rng(0).choice(count, min(count, _SAMPLE), replace=False))

    @cached_property
    def _scaled(self) -> tuple[Array, Array]:
        rows = self.experience.rows(self._sample)
        both = np.array([rows.observations.values, rows.next_observations.values], dtype=float)
        varies = np.ptp(both, axis=(0, 1)) > 0
        both = both[:, :, varies]
        before, after = (both - both.mean(axis=(0, 1))) / both.std(axis=(0, 1))
        return before, after

    @cached_property
    def _smooth(self) -> bool:
        before, after = self._scaled
        actions = renumber(self.experience.actions[self._sample])
        inputs = np.c_[before, np.eye(actions.max() + 1)[actions]]
        if not 0 < before.shape[1] <= _WIDEST_STATE or len(inputs) < 4 * inputs.shape[1]:
            return False
        errors = after - inputs @ np.linalg.lstsq(inputs, after)[0]
        linear = errors.var(axis=0).sum() <= (1 - _SMOOTH) * after.var(axis=0).sum()
        return bool(linear and not self._only_noise_within)

    @property
    def _only_noise_within(self) -> bool:
        """Whether clusters stand apart, and the place within one says nothing of the next place."""
        rows = self.experience.rows(self._sample)
        both = np.concatenate([rows.observations.values, rows.next_observations.values])
        side = Side(Scaler.fit(both, self.spaces.observations.categorical)(both))
        if (count := len(side.natural[1])) == 1:
            return False
        before, after = np.split(
            side.inputs - mean_by(side.labels, side.inputs, count)[side.labels], 2
        )
        fitted = before @ np.linalg.lstsq(before, after)[0]
        return bool(np.sum(fitted**2) < _CARRIED * np.sum(after**2))


def _squared_distances(points: Array) -> Array:
    """Between every two points; infinite from a point to itself."""
    norms = np.sum(points**2, axis=1)
    distances: Array = np.maximum(norms[:, None] + norms - 2 * points @ points.T, 0)
    np.fill_diagonal(distances, np.inf)
    return distances
