"""The values by which a network is trained. They are stored with its weights."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from vox_lib.data.frames import Image

SETTINGS = ("width", "learning_rate", "batch", "updates")  # Those that `features` can set.
# A discount looks 1 / (1 - discount) steps ahead. Fewer than 5 miss even near goals, and a value
# over more than 100 hardly differs between actions.
_SHORTEST_VIEW, _LONGEST_VIEW = 5, 100
_IMAGE_BATCH = 64  # A row with an image costs as much as several without.
_SMALL_IMAGE = 4096  # Numbers. Larger images get fewer updates, since each costs more.


def discount_for(horizon: int, share: float = 1 / 5) -> float:
    """It looks over that share of the horizon. A longer view is slow to learn."""
    return 1 - 1 / min(max(share * horizon, _SHORTEST_VIEW), _LONGEST_VIEW)


@dataclass(frozen=True)
class Hyperparameters:
    """The defaults are for exploring with listed actions. `planner.py` changes some."""

    width: int = 128  # Of each hidden layer. Time goes by its square.
    learning_rate: float = 1e-3  # Adam's usual one, which LayerNorm makes safe for values too.
    weight_decay: float = 0.05  # Under LayerNorm, growing weights would slow a long run's learning.
    batch: int = 256  # With fewer rows, a gradient step's time is mostly torch's own overhead.
    updates: float = 24 / 256  # For each step played. Most of a run's time goes by it.
    discount: float = 0.8
    trace: float = 0.8  # Lambda. The returns of older policies count for a few steps.
    recent: float = 0.25  # Of a batch, from steps that are new to it. They teach the most.
    # An actor's pull toward the stored actions, and toward 0, where its tanh has a slope. Both are
    # beside its critic's pull, whose size is 1.
    cloning: float = 0.0
    slack: float = 0.002
    # The weight of a critic's loss in predicting how the observation moves, beside that of its
    # values. One number a step is too little to learn a robot's dynamics from.
    prediction: float = 0.0

    @classmethod
    def for_task(cls, horizon: int, images: tuple[Image, ...], has_actor: bool) -> Self:
        found = cls(discount=discount_for(horizon))
        if has_actor:  # Each of its gradient steps costs twice as much.
            found = replace(found, updates=found.updates / 2)
        if not images:
            return found
        numbers = sum(math.prod(image.shape) for image in images)
        updates = found.updates * math.sqrt(min(_SMALL_IMAGE / numbers, 1))
        return replace(found, batch=_IMAGE_BATCH, updates=updates)

    def set_by(self, features: Mapping[str, Any]) -> Self:
        """With those of `SETTINGS` that are not `auto`."""
        asked = {key: features.get(key, "auto") for key in SETTINGS}
        return replace(self, **{key: value for key, value in asked.items() if value != "auto"})
