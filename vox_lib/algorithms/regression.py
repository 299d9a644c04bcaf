"""Fitting one layer's greedy rule to returns, for PSDP and fitted Q-iteration."""

import numpy as np

from vox_lib.arrays import Array, Observations, Rng
from vox_lib.features.classes import FeatureClass
from vox_lib.features.maps import FeatureMap, mix
from vox_lib.features.ridge import RIDGE, ridge_weights
from vox_lib.policies import Rule


def linear_rule(
    features: FeatureMap, basis: Array, actions: Array, parts: list[Array], offsets: bool
) -> tuple[Rule, float]:
    """The rule for the sum of `parts`, each (n,), and the constant that its Q leaves out.

    The constant is the least target. An untried (x, a) has zero features, so it gets that value.
    With `offsets`, what each part leaves unexplained is fitted per cell and action.
    """
    rows = features.from_basis(basis, actions)
    floors = [float(part.min()) for part in parts]
    targets = np.column_stack(parts) - floors
    weights = ridge_weights(rows, targets)
    if not offsets:
        return Rule(features, weights.sum(axis=1)), sum(floors)
    tables = [
        _shrunk_means(features, basis, actions, rest) for rest in (targets - rows @ weights).T
    ]
    return Rule(features, weights.sum(axis=1), np.sum(tables, axis=0)), sum(floors)


def _shrunk_means(features: FeatureMap, basis: Array, actions: Array, residuals: Array) -> Array:
    """Residuals per cell and action, shrunk as far as they look like noise (empirical Bayes)."""
    table, sizes = _per_action(features, basis, actions, residuals, RIDGE)
    fitted = mix(basis, table)[np.arange(len(actions)), actions]
    used = np.count_nonzero(sizes > 0.5)
    within = np.sum((residuals - fitted) ** 2) / max(len(actions) - used, 1)
    between = (np.sum(fitted**2) - used * within) / len(actions)
    ridge = min(within / between, 1e3) if between > 0 else 1e3
    return _per_action(features, basis, actions, residuals, max(ridge, RIDGE))[0]


def _per_action(
    features: FeatureMap, basis: Array, actions: Array, targets: Array, ridge: float
) -> tuple[Array, Array]:
    """Ridge regression on psi for each action: the table (K, A), and each entry's samples."""
    table, sizes = np.zeros((2, *features.table.shape[:2]))
    if basis.ndim == 1:
        np.add.at(sizes, (basis, actions), 1)
        np.add.at(table, (basis, actions), targets)
        return table / (sizes + ridge), sizes
    for action in np.unique(actions):
        rows = basis[actions == action].astype(float)
        gram = rows.T @ rows + ridge * np.eye(rows.shape[1])
        table[:, action] = np.linalg.solve(gram, rows.T @ targets[actions == action])
        sizes[:, action] = np.abs(rows).sum(axis=0)
    return table, sizes


def class_rule(
    feature_class: FeatureClass,
    observations: Observations,
    actions: Array,
    returns: Array,
    rng: Rng,
) -> Rule:
    """Least squares over the paper's G = {phi . w}: a map of its own, and its weights."""
    features = feature_class.fit(observations, actions, returns[:, None], rng)
    return linear_rule(features, features.encoder(observations), actions, [returns], False)[0]
