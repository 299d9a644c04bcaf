"""The random streams of a run's seed. Each use of randomness has its own, by name."""

from enum import Enum, unique

import numpy as np

from vox_lib.data.arrays import Rng


@unique
class Stream(Enum):
    """A value is the stream's key, and changing one changes stored results.

    Some streams take a place, which extends their key. So no key may be the start of another.
    """

    COLLECT = (0,)  # These three have one for each layer.
    LEARN = (1,)
    SPANNER = (2,)
    PLAN = (3, 0)
    CRITIC = (3, 1)  # The network's planner.
    POLICY_RETURN = (4, 0)  # Rivals share it, to play from the same seeds as the policy.
    SAMPLED_REACH = (4, 1)
    TABLE_CHECK = (4, 2)
    RANDOM_RETURN = (4, 3)
    MORE_RANDOM_RETURN = (4, 5)
    STATES_REACHED = (4, 6)
    HALF_DATA = (4, 7)
    SHORTENING = (4, 8)
    PLAIN_RIVALS = (4, 9)
    EXPORT = (5,)  # One for each layer's cover.
    ACT = (6,)  # One for each policy of each cover.
    TIMING = (7, 0)
    DATASET_CHECK = (7, 1)
    LOOKS = (8,)  # One for each layer's drawn observations, and place 0 for the report's pictures.

    def of(self, seed: int, *place: int) -> Rng:
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(*self.value, *place)))
