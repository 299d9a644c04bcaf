"""Running the explorer that the settings name, and checking what a user's own returns."""

from dataclasses import replace

import numpy as np

from vox_lib.algorithms.oracles import Oracles
from vox_lib.errors import VoxError
from vox_lib.explorers.selection import Selection
from vox_lib.settings.schema import EXPLORERS, SpannerSettings
from vox_lib.user_code.calling import users_code
from vox_lib.user_code.importing import import_object


def run_explorer(name: str, oracles: Oracles, settings: SpannerSettings) -> Selection:
    if name in EXPLORERS:
        explore = import_object(f"vox_lib.explorers.{name}:explore", "explorer")
        own: Selection = explore(oracles, settings)
        return own
    with users_code(f"The explorer {name}"):
        selection = import_object(name, "explorer")(oracles, settings)
    if not isinstance(selection, Selection) or not selection.policies:
        raise VoxError(f"The explorer {name} must return a Selection with at least one policy.")
    if selection.weights is None:
        return selection
    weights = np.asarray(selection.weights, dtype=float)
    one_each = weights.shape == (len(selection.policies),)
    if not (one_each and weights.min() >= 0 and 0 < weights.sum() < np.inf):
        raise VoxError(
            f"The explorer {name} must give one weight per policy: none negative, not all 0."
        )
    return replace(selection, weights=weights)
