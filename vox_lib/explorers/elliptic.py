"""The elliptical-bonus planner: the idea behind MOFFLE and FLAMBE, not their authors' code."""

import numpy as np

from vox_lib.algorithms.feature_rewards import quadratic_reward
from vox_lib.algorithms.oracles import Oracles
from vox_lib.explorers.selection import Selection
from vox_lib.policies.per_layer import Rules
from vox_lib.settings.schema import SpannerSettings

# These only set a generous cap on the steps, for noisy oracles that never pass the test.
_MAX_EIGENVALUE = 100  # Taken as a bound on Sigma's. It enters by its log, so it can be rough.
_CAP_SLACK = 2  # Times the steps that exact oracles could take under that bound.


def explore(oracles: Oracles, settings: SpannerSettings) -> Selection:
    """Add the policy with the largest E[phi^T Sigma^-1 phi] until that is at most `bonus`.

    Sigma is gamma I plus the second moments of the policies added so far.
    """
    covariance = settings.ridge * np.eye(oracles.dim)
    policies: list[Rules] = []
    growth: list[float] = []
    # Each step adds log(1 + bonus) to log det Sigma, which exact oracles cannot keep up for long.
    max_log_det_gain = oracles.dim * np.log1p(_MAX_EIGENVALUE / settings.ridge)
    max_steps = int(_CAP_SLACK * max_log_det_gain / np.log1p(settings.bonus)) + 1
    for _ in range(max_steps):
        inverse = np.linalg.inv(covariance)
        [policy] = oracles.maximise([quadratic_reward(inverse)])
        moment = oracles.estimate([policy])[0].second_moment()
        best_bonus = np.sum(inverse * moment)  # E[phi^T Sigma^-1 phi]
        if policies and best_bonus <= settings.bonus:
            return Selection(policies, growth=growth)
        covariance = covariance + moment
        policies.append(policy)
        growth.append(float(np.linalg.slogdet(covariance)[1]))
    return Selection(policies, growth=growth, capped=True)
