"""One test of conditional independence between labels, which may be repeated as data grow."""

import numpy as np

from vox_lib.data.arrays import Array, renumber

# Log odds against independence. Were it to hold, chance would give these odds in about one run of
# 8,000, however often they were tested (Ville's inequality).
DECISIVE = 9.0
# Of the Dirichlet prior around the pooled chances, in rows. A small one detects groups that differ
# sharply, and a large one groups that differ slightly. The best of the three counts.
_CONCENTRATIONS = (0.3, 3.0, 30.0)


def depends(outcomes: Array, groups: Array, given: Array) -> bool:
    """Whether outcomes differ by group, within one of the classes `given` or over them all."""
    return log_odds(outcomes, groups, given) > DECISIVE


def log_odds(outcomes: Array, groups: Array, given: Array) -> float:
    """A Bayes factor: each group has Dirichlet chances of its own, or all share their class's."""
    from scipy.special import gammaln

    if not len(outcomes):
        return 0.0
    outcomes = renumber(given * (outcomes.max() + 1) + outcomes)
    class_of = np.zeros(outcomes.max() + 1, dtype=int)
    class_of[outcomes] = given
    varied = np.bincount(class_of)[given] > 1
    if not varied.any():
        return 0.0
    classes, outcomes, groups = renumber(given[varied]), outcomes[varied], groups[varied]
    span = groups.max() + 1
    chance = np.bincount(outcomes)[outcomes] / np.bincount(classes)[classes]
    _, group, sizes = np.unique(classes * span + groups, return_index=True, return_counts=True)
    _, entry, counts = np.unique(outcomes * span + groups, return_index=True, return_counts=True)
    most = 0.0
    for concentration in _CONCENTRATIONS:
        prior = concentration * chance[entry]
        own = gammaln(prior + counts) - gammaln(prior) - counts * np.log(chance[entry])
        odds = np.bincount(classes[entry], own)
        odds += np.bincount(classes[group], gammaln(concentration) - gammaln(concentration + sizes))
        in_all_classes = odds.sum()
        in_one_class = odds.max() - np.log(len(odds))  # Corrected for the choice of the class.
        most = max(most, in_all_classes, in_one_class)
    return most
