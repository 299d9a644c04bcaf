"""What an explorer returns."""

from collections.abc import Sequence
from dataclasses import dataclass

from vox_lib.arrays import Array
from vox_lib.policies.per_layer import Rules


@dataclass(frozen=True)
class Selection:
    policies: list[Rules]
    weights: Array | None = None  # None leaves them to `cover.weights`.
    directions: Array | None = None  # The theta that found each policy.
    vectors: Array | None = None  # What LinEst gave for each policy.
    growth: Sequence[float] = ()  # The log-determinant after each step.
    swaps: int = 0
    capped: bool = False  # It stopped at its step limit, without its certificate.
