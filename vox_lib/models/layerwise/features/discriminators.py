"""RepLearn's search for a discriminator and a rival, where no class can be searched exactly.

The discriminators are linear in a basis of functions of x'. A rival has the current features and
its own predictions of that basis, so it is never the worse of the two. For a given
rival, the gap is a quadratic form in the discriminator, and its top eigenvectors maximise it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vox_lib.algorithms.replearn import Challenge
from vox_lib.algorithms.ridge import ridge_weights
from vox_lib.cells.pca import principal_components
from vox_lib.data.arrays import Array, Rng, Transitions
from vox_lib.models.layerwise.cells.cell_learners import FEWEST_FOR_A_NETWORK

# Of x' in the basis, and of x for the linear rival. More show fainter flaws, but need more rows.
_MAX_DIRECTIONS = 16
_MAX_DISCRIMINATORS = 4  # From one search. Several save iterations, but each may add to `auto`'s d.
# The chi-squared that a gap needs, after the first: five standard errors. It is strict because the
# directions are chosen on the rows that test them.
_SIGNIFICANT = 25.0
# The weight of the basis beyond the anchors. At 1 its noise would drown a rival; at 0 nothing
# within a cell could refute the cells.
_NON_ANCHOR_WEIGHT = 0.4
# A discriminator's standard deviation, as of a fair coin. Clipping to [-1, 1] then cuts only tails.
_DEVIATION = 0.5
_RIVAL_SHARE = 0.75  # Of the training rows. The rest choose the discriminator, on unbiased errors.


def leading_directions(inputs: Array) -> Array:
    """Whitened principal components: those above the noise, or all where none stands out."""
    parts = principal_components(inputs)
    must_choose = parts.strong and len(parts.deviations) > _MAX_DIRECTIONS
    count = parts.strong if must_choose else len(inputs)
    return parts.whitened(min(count, _MAX_DIRECTIONS))(inputs)


@dataclass(frozen=True, eq=False)
class DiscriminatorSearch:
    """RepLearn's search, as a callable.

    With `excuse_passive`, the map is also given the rivals' predictions averaged over actions. Only
    what depends on the action can then refute it, which keeps distractors out.
    """

    inputs: Array  # Scaled x, for the network.
    leading: Array  # A few directions of it, for the linear rival.
    anchors: Array  # Indicators of the next cells, which come first in the basis,
    others: Array  # and other functions of x'.
    steps: int
    device: str
    excuse_passive: bool

    def __call__(self, features: Array, data: Transitions, train: Array, rng: Rng) -> Challenge:
        basis = self._basis
        rival_rows, search_rows = np.split(train, [int(_RIVAL_SHARE * len(train)) or 1])
        search_rows = search_rows if len(search_rows) else rival_rows
        predictions = [self._linear(data.actions, basis, rival_rows)]
        if len(data) >= FEWEST_FOR_A_NETWORK:
            from vox_lib.models.layerwise.features.neural import rival_predictions

            rows = self.inputs, data.actions, basis, rival_rows
            predictions.append(rival_predictions(*rows, self.steps, self.device, rng))
        by_action = np.stack(predictions, axis=-1)  # (n, A, basis, rivals)
        taken = by_action[np.arange(len(data)), data.actions]
        passive = by_action.mean(axis=1) * self.excuse_passive
        baseline = np.c_[features, np.ones(len(data)), passive[:, :, -1]]
        predicted = taken[search_rows].mean(axis=2)
        thetas = _largest_gap_directions(basis[search_rows], baseline[search_rows], predicted)
        thetas = _DEVIATION * thetas / np.maximum((basis @ thetas).std(axis=0), 1e-9)
        values = np.clip(basis @ thetas, -1, 1)
        excused, rival = (np.einsum("nbr,b->nr", part, thetas[:, 0]) for part in (passive, taken))
        own_features, rival_features = np.c_[features, excused], np.c_[features, excused, rival]
        return Challenge(values, own_features, rival_features, search_rows)

    @cached_property
    def _basis(self) -> Array:
        """The whitened anchors, and then what they leave unexplained of the other functions."""
        known = np.c_[self.anchors, np.ones(len(self.others))]
        residuals = self.others - known @ np.linalg.lstsq(known, self.others)[0]
        parts = self.anchors, residuals
        whitened = [principal_components(p).whitened(p.shape[1])(p) for p in parts if p.size]
        return np.hstack([whitened[0], *(_NON_ANCHOR_WEIGHT * part for part in whitened[1:])])

    def _linear(self, actions: Array, targets: Array, train: Array) -> Array:
        """Ridge regression on x for each action, shrunk by one row per direction."""
        inputs = np.c_[self.leading, np.ones(len(actions))]
        weights = np.zeros((actions.max() + 1, inputs.shape[1], targets.shape[1]))
        for action in np.unique(actions[train]):
            rows = train[actions[train] == action]
            gram = inputs[rows].T @ inputs[rows] + inputs.shape[1] * np.eye(inputs.shape[1])
            weights[action] = np.linalg.solve(gram, inputs[rows].T @ targets[rows])
        return np.asarray(np.einsum("ni,aib->nab", inputs, weights))


def _largest_gap_directions(basis: Array, baseline: Array, predicted: Array) -> Array:
    """The directions in which the predictions best match what `baseline` leaves unexplained."""
    gain, rest = (part - baseline @ ridge_weights(baseline, part) for part in (predicted, basis))
    form = gain.T @ rest
    thetas = np.linalg.eigh(form + form.T)[1][:, ::-1][:, :_MAX_DISCRIMINATORS]
    products = (gain @ thetas) * (rest @ thetas)
    gaps, variances = np.maximum(products.sum(axis=0), 0), np.sum(products**2, axis=0)
    significant = gaps**2 > _SIGNIFICANT * variances
    is_first = np.arange(len(significant)) == 0
    return np.asarray(thetas[:, significant | is_first])
