"""RepLearn's search for a discriminator and a rival, where no class can be searched exactly.

The discriminators are linear in a basis of functions of x'. A rival has the current features and
its own predictions of that basis, so it is never the worse of the two. For a given
rival, the gap is a quadratic form in the discriminator, and its eigenvectors are the widest.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vox_lib.abstraction.views import principal_components
from vox_lib.algorithms.replearn import Challenge
from vox_lib.algorithms.ridge import ridge_weights
from vox_lib.arrays import Array, Rng, Transitions
from vox_lib.models.layerwise.cells.cell_learners import FEWEST_FOR_A_NETWORK

_MOST_DIRECTIONS = 16  # Of x' in the basis, and of x for the linear rival.
_MOST_FOUND = 4  # Discriminators at once.
_SIGNIFICANT = 25.0  # Chi-squared of a gap, for a discriminator after the first.
_OTHERS = 0.4
_DEVIATION = 0.5  # Of a discriminator, as of an even coin. Its values are clipped to [-1, 1].


def leading_directions(inputs: Array) -> Array:
    """Whitened principal components: those above the noise, or all where none stands out."""
    parts = principal_components(inputs)
    few = parts.strong if parts.strong and len(parts.deviations) > _MOST_DIRECTIONS else len(inputs)
    return parts.whitened(min(few, _MOST_DIRECTIONS))(inputs)


@dataclass(frozen=True, eq=False)
class Search:
    """If `passive` is excused, only what depends on the action can refute a map."""

    inputs: Array  # Scaled x, for the network.
    leading: Array  # A few directions of it, for the linear rival.
    anchors: Array  # Indicators of the next cells, which come first in the basis,
    others: Array  # and other functions of x'.
    steps: int
    device: str
    excuse_passive: bool

    def __call__(self, features: Array, data: Transitions, train: Array, rng: Rng) -> Challenge:
        basis = self._basis
        fitted, aimed = np.split(train, [len(train) * 3 // 4 or 1])
        aimed = aimed if len(aimed) else fitted
        predictions = [self._linear(data.actions, basis, fitted)]
        if len(data) >= FEWEST_FOR_A_NETWORK:
            from vox_lib.models.layerwise.features.neural import rival_predictions

            rows = self.inputs, data.actions, basis, fitted
            predictions.append(rival_predictions(*rows, self.steps, self.device, rng))
        every = np.stack(predictions, axis=-1)  # (n, A, basis, rivals)
        taken = every[np.arange(len(data)), data.actions]
        passive = every.mean(axis=1) * self.excuse_passive
        granted = np.c_[features, np.ones(len(data)), passive[:, :, -1]]
        thetas = _widest(basis[aimed], granted[aimed], taken[aimed].mean(axis=2))
        thetas = _DEVIATION * thetas / np.maximum((basis @ thetas).std(axis=0), 1e-9)
        values = np.clip(basis @ thetas, -1, 1)
        excused, rival = (np.einsum("nbr,b->nr", part, thetas[:, 0]) for part in (passive, taken))
        return Challenge(values, np.c_[features, excused], np.c_[features, excused, rival], aimed)

    @cached_property
    def _basis(self) -> Array:
        """Most of the other functions is noise that would drown a rival, so they count for less."""
        known = np.c_[self.anchors, np.ones(len(self.others))]
        parts = self.anchors, self.others - known @ np.linalg.lstsq(known, self.others)[0]
        whitened = [principal_components(p).whitened(p.shape[1])(p) for p in parts if p.size]
        return np.hstack([whitened[0], *(_OTHERS * part for part in whitened[1:])])

    def _linear(self, actions: Array, targets: Array, train: Array) -> Array:
        """Ridge regression on x for each action, shrunk by one row per direction."""
        inputs = np.c_[self.leading, np.ones(len(actions))]
        weights = np.zeros((actions.max() + 1, inputs.shape[1], targets.shape[1]))
        for action in np.unique(actions[train]):
            rows = train[actions[train] == action]
            gram = inputs[rows].T @ inputs[rows] + inputs.shape[1] * np.eye(inputs.shape[1])
            weights[action] = np.linalg.solve(gram, inputs[rows].T @ targets[rows])
        return np.asarray(np.einsum("ni,aib->nab", inputs, weights))


def _widest(basis: Array, granted: Array, predicted: Array) -> Array:
    """The directions in which the predictions best match what `granted` leaves unexplained."""
    gain, rest = (part - granted @ ridge_weights(granted, part) for part in (predicted, basis))
    form = gain.T @ rest
    thetas = np.linalg.eigh(form + form.T)[1][:, ::-1][:, :_MOST_FOUND]
    products = (gain @ thetas) * (rest @ thetas)
    strong = np.maximum(products.sum(axis=0), 0) ** 2 > _SIGNIFICANT * np.sum(products**2, axis=0)
    return np.asarray(thetas[:, strong | (np.arange(len(strong)) == 0)])
