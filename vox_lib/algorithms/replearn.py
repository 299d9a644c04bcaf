"""RepLearn (`alg:newreplearn`): features in which every discriminator's mean is linear."""

from dataclasses import dataclass

import numpy as np

from vox_lib.arrays import Array, Rng, Transitions
from vox_lib.features.classes import FeatureClass
from vox_lib.features.evidence import clearly_better
from vox_lib.features.maps import FeatureMap
from vox_lib.features.ridge import hold_out, ridge_errors, ridge_loss


@dataclass(frozen=True)
class Learned:
    features: FeatureMap
    gaps: Array  # Each iteration's adversarial gap, on held-out rows.
    thresholds: Array
    converged: bool


def rep_learn(
    data: Transitions,
    feature_class: FeatureClass,
    first: FeatureMap,
    anchors: Array,
    tolerance: float,
    iterations: int,
    rng: Rng,
) -> Learned:
    """Alternate discriminator selection and feature selection, starting from `first`.

    The loop stops when the gap is at most 16 d t eps_stat^2, with eps_stat^2 = tolerance / n.
    Losses are means, as that threshold needs. They are judged on held-out rows, since on its
    own rows a rich class always finds a gap. `anchors` (n, k) are functions of x' that count as
    earlier discriminators, so that feature selection keeps what a warm start has found.
    """
    train, held = hold_out(len(data), rng)
    best, features = first, first.at(data.observations, data.actions)
    discriminators = anchors
    gaps, thresholds = [], []
    for t in range(1, iterations + 1):
        values, rival = feature_class.challenge(features, data, train, rng)
        gaps.append(
            ridge_loss(features, values, train, held) - ridge_loss(rival, values, train, held)
        )
        thresholds.append(16 * first.dim * t * tolerance / len(data))
        if gaps[-1] <= thresholds[-1] or t == iterations:
            break
        discriminators = np.c_[discriminators, values]
        found = feature_class.fit(
            data.observations[train], data.actions[train], discriminators[train], rng
        )
        # The search may be inexact, and the current map is in the class too.
        rows = found.at(data.observations, data.actions)
        new, old = (ridge_errors(item, discriminators, train, held) for item in (rows, features))
        # On few rows a worse map can win by luck, so a warm start yields only to a clear win.
        if clearly_better(-new, -old) if anchors.size else new.sum() < old.sum():
            best, features = found, rows
    return Learned(best, np.array(gaps), np.array(thresholds), gaps[-1] <= thresholds[-1])
