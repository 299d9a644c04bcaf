"""What an explorer returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from vox_lib.data.arrays import Array


@dataclass(frozen=True)
class Selection:
    policies: list[Any]  # As `Oracles.maximise` gave them. An empty tuple is uniform play.
    weights: Array | None = None  # None leaves them to `cover.weights`.
    directions: Array | None = None  # The theta that found each policy.
    vectors: Array | None = None  # What LinEst gave for each policy.
    growth: Sequence[float] = ()  # The log-determinant after each step.
    swaps: int = 0
    capped: bool = False  # It stopped at its step limit, without its certificate.
