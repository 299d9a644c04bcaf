"""Where a layer's episodes arrived, against where the earlier layers said that they would."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vox_lib.data.arrays import Array
from vox_lib.models.layerwise.features.maps import mix
from vox_lib.models.layerwise.planning.estimates import offline_masses
from vox_lib.models.layerwise.planning.stored_layer import StoredLayer
from vox_lib.models.layerwise.rules import GreedyRules


@dataclass(frozen=True)
class Forecast:
    predicted: Array  # The mean feature, over uniform actions.
    observed: Array
    drift: float  # Their total variation on the cells, in which both are linear.


def forecast(
    layers: Sequence[StoredLayer], policies: Sequence[GreedyRules], weights: Array
) -> Forecast | None:
    """None where the cover's policies have features of their own, which the data do not hold."""
    last = layers[-1]
    if len(last.actions) == last.borrowed:
        return None
    for policy in policies:
        by_layer = zip(policy, layers, strict=False)
        if any(rule and rule.features is not layer.features for rule, layer in by_layer):
            return None
    cells, table = np.eye(len(last.features.table)), last.features.table.mean(axis=1)
    mass = offline_masses(layers, policies).sum(axis=1) @ weights
    predicted = mass @ mix(last.points, cells)
    if (basis := last.basis[last.own]).ndim == 1:
        observed = np.bincount(basis, minlength=len(cells)) / len(basis)
    else:
        observed = basis.mean(axis=0)
    total_variation = np.abs(predicted - observed).sum() / 2
    # A network's basis is its features for every action, which can sum to more than 1.
    drift = float(total_variation / max(np.abs(observed).sum(), 1))
    return Forecast(predicted @ table, observed @ table, drift)
