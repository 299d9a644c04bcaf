"""Explorers: ways to choose a layer's policies from its two oracles.

Each is a function `explore(oracles, settings) -> Selection`, where `settings` is the `spanner`
section of params.yaml. These names are what a user's own explorer needs.
"""

from vox_lib.algorithms.feature_rewards import LinearReward
from vox_lib.algorithms.oracles import Oracles
from vox_lib.explorers.selection import Selection

__all__ = ["LinearReward", "Oracles", "Selection"]
