"""A sample of the stored steps with their points, from which rare states are drawn more often."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import torch

from vox_lib.data.arrays import Array, Rng
from vox_lib.data.experience import Experience
from vox_lib.models.network.embedding import Embedding
from vox_lib.nets.torch_state import own_settings

_BATCHES = 64  # The sample's size. A state with one step in 5,000 is then likely to be in it.
# A step's weight goes by its distance to the 8th nearest of 512 others. The farthest 1% count as
# one, so that a stray reading does not become the usual state.
_OTHERS, _NEIGHBOURS, _FARTHEST = 512, 8, 0.99


@dataclass(frozen=True, eq=False)
class Sample:
    steps: Array  # In a random order.
    points: Array  # Of the observation after each.

    @classmethod
    def of(cls, embedding: Embedding, experience: Experience, rng: Rng) -> Self:
        size = min(_BATCHES * embedding.start.hyperparameters.batch, len(experience))
        steps = rng.choice(len(experience), size, replace=False)
        places, of_step = np.unique(experience.after[steps], return_inverse=True)
        return cls(steps, embedding.at_places(experience, places)[of_step])

    def draw(self, count: int | tuple[int, int], power: int, rng: Rng) -> Array:
        """Places in the sample. A `power` of 1 evens out the states of a line, and 2 of a plane."""
        weights = self._apart**power
        return np.asarray(rng.choice(len(self.steps), count, p=weights / weights.sum()))

    @cached_property
    @own_settings()
    def _apart(self) -> Array:
        points = torch.from_numpy(self.points)
        distances = torch.cdist(points, points[:_OTHERS])
        apart = distances.topk(min(_NEIGHBOURS, len(points)), largest=False).values[:, -1].numpy()
        # A state that repeats is at no distance from itself. It counts as one step away.
        return np.asarray(np.clip(apart, 1, max(np.quantile(apart, _FARTHEST), 1)), dtype=float)
