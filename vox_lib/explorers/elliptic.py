"""The elliptical-bonus planner: the idea behind MOFFLE and FLAMBE, not their authors' code."""

import numpy as np

from vox_lib.algorithms.oracles import Oracles
from vox_lib.algorithms.rewards import quadratic_reward
from vox_lib.explorers.selection import Selection
from vox_lib.policies.per_layer import Rules
from vox_lib.settings.schema import Spanner


def explore(oracles: Oracles, settings: Spanner) -> Selection:
    """Add the policy with the largest E[phi^T Sigma^-1 phi] until that is at most `bonus`.

    Sigma is gamma I plus the second moments of the policies added so far.
    """
    covariance = settings.ridge * np.eye(oracles.dim)
    policies: list[Rules] = []
    growth: list[float] = []
    # Each step adds log(1 + bonus) to log det Sigma, which exact oracles cannot keep up for long.
    most = int(2 * oracles.dim * np.log1p(100 / settings.ridge) / np.log1p(settings.bonus)) + 1
    for _ in range(most):
        inverse = np.linalg.inv(covariance)
        [policy] = oracles.maximise([quadratic_reward(inverse)])
        moment = oracles.estimate([policy])[0].second_moment()
        if policies and np.sum(inverse * moment) <= settings.bonus:
            return Selection(policies, growth=growth)
        covariance = covariance + moment
        policies.append(policy)
        growth.append(float(np.linalg.slogdet(covariance)[1]))
    return Selection(policies, growth=growth, capped=True)
