"""Ridge regression: the closed-form minimum over w in every loss of the paper."""

import numpy as np

from vox_lib.arrays import Array

RIDGE = 1e-3  # In samples. Small enough that a pair seen once keeps its value.


def inverse_gram(features: Array) -> Array:
    return np.linalg.inv(features.T @ features + RIDGE * np.eye(features.shape[1]))


def ridge_weights(features: Array, targets: Array) -> Array:
    """argmin_w ||features w - targets||^2 + RIDGE ||w||^2, for targets (n,) or (n, t)."""
    weights: Array = inverse_gram(features) @ (features.T @ targets)
    return weights


def ridge_errors(features: Array, targets: Array, fit: Array, judge: Array) -> Array:
    """The squared error on each of the rows `judge` of the fit to the rows `fit`, summed over t."""
    errors = features[judge] @ ridge_weights(features[fit], targets[fit]) - targets[judge]
    return np.asarray(np.sum(errors.reshape(len(judge), -1) ** 2, axis=1))


def ridge_loss(features: Array, targets: Array, fit: Array, judge: Array) -> float:
    return float(ridge_errors(features, targets, fit, judge).mean())


def hold_out(count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Training rows, and a quarter held out. Too few rows to split serve as both."""
    order = rng.permutation(count)
    return (order[count // 4 :], order[: count // 4]) if count >= 4 else (order, order)
