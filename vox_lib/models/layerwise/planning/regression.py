"""Fitting one layer's greedy rule to returns, for PSDP and fitted Q-iteration."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from vox_lib.algorithms.ridge import RIDGE, ridge_weights
from vox_lib.data.arrays import Array, Observations, Rng, sum_by
from vox_lib.models.extra_steps import shares_of
from vox_lib.models.layerwise.features.classes import FeatureClass
from vox_lib.models.layerwise.features.maps import FeatureMap, mix
from vox_lib.models.layerwise.rules import GreedyRule

# A pair counts as a fitted parameter if n / (n + 1) exceeds this, for its n rows. One whole row
# gives 0.5 and passes; a sliver of soft membership does not.
_MIN_OCCUPANCY = 0.3
_MAX_RIDGE = 1e3  # In rows. It shrinks effects that look like pure noise to almost nothing.
_WHOLE_ROW = 0.5  # Soft memberships that add up to more than this round to a row.
_SIGNIFICANT = 2.0  # Standard errors: the usual bar, which noise passes about once in 20.

# (features, basis, actions, parts) -> a rule with offsets, and the constant that its Q leaves out.
Regression = Callable[[FeatureMap, Array, Array, list[Array]], tuple[GreedyRule, float]]


def linear_rule(
    features: FeatureMap, basis: Array, actions: Array, parts: list[Array], offsets: bool
) -> tuple[GreedyRule, float]:
    """The rule for the sum of `parts`, each (n,), and the constant that its Q leaves out.

    The constant is the least target. An untried (x, a) has zero features, so it gets that value.
    With `offsets`, each part may also depend on the cell and action in ways that phi does not.
    """
    rows = features.from_basis(basis, actions)
    floor = sum(float(part.min()) for part in parts)
    parts = [part - part.min() for part in parts]
    if not offsets:
        return GreedyRule(features, ridge_weights(rows, np.sum(parts, axis=0))), floor
    weights, table = np.zeros(features.dim), np.zeros(features.table.shape[:2])
    for part in parts:
        own, by_cell = _with_cell_effects(rows, basis, len(table), part)
        residuals = part - rows @ own - mix(basis, by_cell)
        weights += own
        table += by_cell[:, None] + _interactions(table.shape, basis, actions, residuals)
    return GreedyRule(features, weights, table * features.tried), floor


def rule_with_offsets(
    features: FeatureMap, basis: Array, actions: Array, parts: list[Array]
) -> tuple[GreedyRule, float]:
    return linear_rule(features, basis, actions, parts, offsets=True)


def refined_rule(
    features: FeatureMap, basis: Array, actions: Array, parts: list[Array]
) -> tuple[GreedyRule, float]:
    """For rows that the features were not learned from: some pairs get their own, unshrunk means.

    Those are the pairs that phi has never seen, and those whose own rows refute the fit. Shrinkage
    takes all pairs to be equally noisy, so one with a rare, large cost would blur the others.
    """
    rule, floor = rule_with_offsets(features, basis, actions, parts)
    assert rule.offsets is not None
    fitted = features.from_basis(basis, actions) @ rule.weights
    fitted += mix(basis, rule.offsets)[np.arange(len(actions)), actions]
    residuals = np.sum(parts, axis=0) - floor - fitted
    rows = sum_by_pair(features, basis, actions, np.ones(len(actions)))
    is_new = ~features.tried & (rows > _WHOLE_ROW)
    stands_alone = is_new | _refuted(features, basis, actions, residuals, rows)
    offsets = rule.offsets.copy()
    for action, cells in enumerate(stands_alone.T):
        taken = actions == action
        seen = basis[taken] if basis.ndim == 1 else basis[taken] * cells
        corrections = _on_cells(seen, len(cells), residuals[taken, None], RIDGE)
        offsets[cells, action] += corrections[cells, 0]
    return replace(rule, offsets=offsets), floor


def _refuted(
    features: FeatureMap, basis: Array, actions: Array, residuals: Array, rows: Array
) -> Array:
    """(K, A) The pairs whose mean residual is not 0, by a t-test on their own `rows`."""
    divisors = np.maximum(rows, _WHOLE_ROW)
    means = sum_by_pair(features, basis, actions, residuals) / divisors
    variances = sum_by_pair(features, basis, actions, residuals**2) / divisors - means**2
    freedom = rows - 1
    is_significant = means**2 * freedom > _SIGNIFICANT**2 * variances
    return np.asarray((freedom > _WHOLE_ROW) & is_significant)


def sum_by_pair(features: FeatureMap, basis: Array, actions: Array, numbers: Array) -> Array:
    """(K, A) The sum of `numbers` (n,). A row in several cells is shared among them."""
    cells, action_count = features.table.shape[:2]
    if basis.ndim == 1:
        pairs = basis.astype(int) * action_count + actions
        return np.bincount(pairs, numbers, cells * action_count).reshape(cells, action_count)
    return sum_by(actions, shares_of(basis) * numbers[:, None], action_count).T


def _with_cell_effects(
    rows: Array, basis: Array, cells: int, targets: Array
) -> tuple[Array, Array]:
    """Least squares on phi and psi together: the weights on each.

    The cells' values are not shrunk. A small bias there would be paid at every layer, and over a
    long horizon outweigh the goal.
    """
    means = _on_cells(basis, cells, np.c_[rows, targets], RIDGE)
    centred = np.c_[rows, targets] - mix(basis, means)
    weights = ridge_weights(centred[:, :-1], centred[:, -1])
    return weights, means[:, -1] - means[:, :-1] @ weights


def _interactions(shape: tuple[int, ...], basis: Array, actions: Array, residuals: Array) -> Array:
    """Residuals per cell and action, shrunk as far as they look like noise (empirical Bayes)."""

    def per_action(targets: Array, ridge: float) -> Array:
        chosen = (actions == action for action in range(shape[1]))
        return np.hstack([_on_cells(basis[i], shape[0], targets[i, None], ridge) for i in chosen])

    fitted = mix(basis, per_action(residuals, RIDGE))[np.arange(len(actions)), actions]
    occupancy = per_action(np.ones(len(actions)), 1.0)
    parameters = np.count_nonzero(occupancy > _MIN_OCCUPANCY)
    noise_variance = np.sum((residuals - fitted) ** 2) / max(len(actions) - parameters, 1)
    effect_variance = (np.sum(fitted**2) - parameters * noise_variance) / len(actions)
    if effect_variance > 0:
        return per_action(residuals, np.clip(noise_variance / effect_variance, RIDGE, _MAX_RIDGE))
    return per_action(residuals, _MAX_RIDGE)


def _on_cells(basis: Array, cells: int, targets: Array, ridge: float) -> Array:
    """Ridge regression of targets (n, t) on psi: (K, t)."""
    if basis.ndim == 1:
        sizes = np.bincount(basis, minlength=cells)[:, None]
        return np.asarray(sum_by(basis, targets, cells) / (sizes + ridge))
    rows = basis.astype(float)
    return np.linalg.solve(rows.T @ rows + ridge * np.eye(cells), rows.T @ targets)


def class_rule(
    feature_class: FeatureClass,
    observations: Observations,
    actions: Array,
    returns: Array,
    rng: Rng,
) -> GreedyRule:
    """Least squares over the paper's G = {phi . w}: a map of its own, and its weights."""
    features = feature_class.fit(observations, actions, returns[:, None], rng)
    return linear_rule(features, features.encoder(observations), actions, [returns], False)[0]
