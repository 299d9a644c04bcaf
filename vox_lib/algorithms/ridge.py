"""Ridge regression: the closed-form minimum over w in every loss of the paper."""

import numpy as np

from vox_lib.data.arrays import Array

RIDGE = 1e-3  # In samples. Small enough that a pair seen once keeps its value.
_HOLD_OUT_ONE_IN = 4  # A usual split: holding out more judges better, and leaves less to train on.


def inverse_gram(features: Array) -> Array:
    return np.linalg.inv(features.T @ features + RIDGE * np.eye(features.shape[1]))


def ridge_weights(features: Array, targets: Array) -> Array:
    """argmin_w ||features w - targets||^2 + RIDGE ||w||^2, for targets (n,) or (n, t)."""
    weights: Array = inverse_gram(features) @ (features.T @ targets)
    return weights


def ridge_errors(features: Array, targets: Array, fit: Array, judge: Array) -> Array:
    """Fit on the rows `fit`, and give each row of `judge` its squared error over all targets."""
    errors = features[judge] @ ridge_weights(features[fit], targets[fit]) - targets[judge]
    return np.asarray(np.sum(errors.reshape(len(judge), -1) ** 2, axis=1))


def ridge_loss(features: Array, targets: Array, fit: Array, judge: Array) -> float:
    return float(ridge_errors(features, targets, fit, judge).mean())


def hold_out(count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Training rows, and a quarter held out. Too few rows to split serve as both."""
    order = rng.permutation(count)
    held = count // _HOLD_OUT_ONE_IN
    return (order[held:], order[:held]) if held else (order, order)
