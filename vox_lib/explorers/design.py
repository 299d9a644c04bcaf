"""A generalised optimal design, by Frank-Wolfe.

The paper only describes this version, so it is derived here. The objective is log det M, where
M = gamma I + E_{pi ~ P} E^pi[phi phi^T]. Its derivative towards a policy is E^pi[phi^T M^-1 phi],
less a constant, so each step plans for that reward. At the optimum no policy's value exceeds d.
"""

import numpy as np

from vox_lib.algorithms.feature_rewards import quadratic_reward
from vox_lib.algorithms.oracles import Oracles
from vox_lib.data.arrays import Array
from vox_lib.explorers.selection import Selection
from vox_lib.policies.per_layer import Rules
from vox_lib.settings.schema import SpannerSettings

# A generous cap on Frank-Wolfe steps, which grow with d. Noisy oracles may never pass the test.
_BASE_STEPS, _STEPS_PER_DIM = 50, 20
# The line search's grid: log-spaced, as late steps are small, and short of 1, which drops the rest.
_MIN_STEP_SIZE, _MAX_STEP_SIZE, _GRID_POINTS = 1e-4, 0.99, 200


def explore(oracles: Oracles, settings: SpannerSettings) -> Selection:
    """Stops when no policy's value exceeds (1 + C) d."""
    matrix = ridge = settings.ridge * np.eye(oracles.dim)
    policies: list[Rules] = []
    growth: list[float] = []
    weights = np.zeros(0)
    for _ in range(_BASE_STEPS + _STEPS_PER_DIM * oracles.dim):
        inverse = np.linalg.inv(matrix)
        [policy] = oracles.maximise([quadratic_reward(inverse)])
        moment = oracles.estimate([policy])[0].second_moment()
        best_value = np.sum(inverse * moment)  # E[phi^T M^-1 phi]
        if policies and best_value <= (1 + settings.c) * oracles.dim:
            return Selection(policies, weights, growth=growth)
        step = _best_step(matrix, ridge + moment) if policies else 1.0
        matrix = (1 - step) * matrix + step * (ridge + moment)
        policies, weights = [*policies, policy], np.r_[(1 - step) * weights, step]
        growth.append(float(np.linalg.slogdet(matrix)[1]))
    return Selection(policies, weights, growth=growth, capped=True)


def _best_step(matrix: Array, vertex: Array) -> float:
    """The s that maximises log det((1 - s) matrix + s vertex)."""
    root = np.linalg.inv(np.linalg.cholesky(matrix))
    ratios = np.linalg.eigvalsh(root @ vertex @ root.T)
    steps = np.geomspace(_MIN_STEP_SIZE, _MAX_STEP_SIZE, _GRID_POINTS)
    log_det_gains = np.log1p(np.outer(steps, ratios - 1)).sum(axis=1)
    return float(steps[log_det_gains.argmax()])
