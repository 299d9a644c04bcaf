"""PSDP's regression step, as the settings choose it."""

from vox_lib.algorithms.psdp import Regress
from vox_lib.algorithms.regression import class_rule, linear_rule
from vox_lib.arrays import Array, Observations, Rng
from vox_lib.policies import Rule
from vox_lib.workspace.layer_rows import learner_of
from vox_lib.workspace.workspace import Workspace


def regressor(
    workspace: Workspace, kind: str, last: int, offsets_from: int, rng: Rng
) -> Regress[Rule]:
    """A linear fit has offsets from the layer `offsets_from` on, where rewards are paid."""
    maps = workspace.store.maps(last)

    def regress(t: int, observations: Observations, actions: Array, returns: Array) -> Rule:
        features = maps[t - 1]
        if kind == "class":
            feature_class = learner_of(workspace).feature_class(features, observations[:2])
            return class_rule(feature_class, observations, actions, returns, rng)
        basis = features.encoder(observations)
        return linear_rule(features, basis, actions, [returns], t >= offsets_from)[0]

    return regress
