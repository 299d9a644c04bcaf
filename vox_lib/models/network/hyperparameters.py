"""The values by which a network is trained. They are stored with its weights."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from vox_lib.data.frames import Image

SETTINGS = ("width", "learning_rate", "batch", "updates")  # Those that `features` can set.
_SHORTEST_DISCOUNT = 0.8  # A view of five steps, however short the horizon.
_DISCOUNTS_IN_HORIZON = 5  # A longer view is slow to learn, and a shorter one misses far goals.
_LONGEST_DISCOUNT = 0.99
_IMAGE_BATCH = 64  # A row with an image costs as much as several without.
_SMALL_IMAGE = 4096  # Numbers. Larger images get fewer updates, so that a step costs no more.


def K(name: str, default: float) -> Any:
    return type(default)(os.environ.get("K_" + name, default))


@dataclass(frozen=True)
class Hyperparameters:
    width: int = 128  # Of each hidden layer. Time goes by its square.
    learning_rate: float = 1e-3  # Adam's usual one, which LayerNorm makes safe for values too.
    weight_decay: float = 0.05  # Under LayerNorm, growing weights would slow a long run's learning.
    batch: int = 256  # With fewer rows, a gradient step's time is mostly torch's own overhead.
    # Gradient steps for each step played, which replays it 24 times. Most of a run's time goes by it.
    updates: float = 24 / 256
    discount: float = _SHORTEST_DISCOUNT
    trace: float = (
        0.8  # Lambda. The data is from older policies, whose returns count for a few steps.
    )
    # An actor's pull toward the stored actions, and away from where its tanh has no slope. Both are
    # beside a critic's pull of size 1.
    cloning: float = 0.0
    slack: float = 0.002

    @classmethod
    def for_task(cls, horizon: int, images: tuple[Image, ...]) -> Self:
        discount = max(_SHORTEST_DISCOUNT, 1 - _DISCOUNTS_IN_HORIZON / horizon)
        found = cls(discount=min(discount, K("maxdisc", _LONGEST_DISCOUNT)))
        if not images:
            return found
        numbers = sum(image.columns.stop - image.start for image in images)
        updates = found.updates * min(_SMALL_IMAGE / numbers, 1) ** 0.5
        return replace(found, batch=_IMAGE_BATCH, updates=updates)

    def set_by(self, features: Mapping[str, Any]) -> Self:
        """With those of `SETTINGS` that are not `auto`."""
        asked = {key: features.get(key, "auto") for key in SETTINGS}
        return replace(self, **{key: value for key, value in asked.items() if value != "auto"})
