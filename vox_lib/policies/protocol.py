"""The one protocol by which every policy is played."""

from dataclasses import dataclass
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np

from vox_lib.data.arrays import Array, Observations, Rng
from vox_lib.envs.actions import Actions
from vox_lib.envs.description import Spaces

# What a policy carries from step to step. For a policy that can be saved it is a tuple of arrays
# of shape (episodes, earlier steps, ...), the newest step first. The tuple is empty if the policy
# looks at the present observation alone.
Memory = Any
# In place of an action: the policy has nothing left to try. A look-ahead then stops, and an
# episode that must go on takes a uniform action. Where an action is a row, NaNs stand for it.
STOP = -1


def stops(actions: Array) -> Array:
    return np.asarray(actions == STOP if actions.ndim == 1 else np.isnan(actions[:, 0]))


class BatchPolicy(Protocol):
    """Acts in a batch of episodes. It is plain data, so that it can be sent to a worker."""

    def reset(self, count: int, memory: Memory = None) -> Memory:
        """The memory for `count` new episodes. `memory` is what the episodes before them left."""

    def act(
        self, observations: Observations, layers: Array, memory: Memory, rng: Rng
    ) -> tuple[Array, Memory]:
        """An action for each episode, within the masks `observations.allowed`."""


class PolicySet(Protocol):
    """Numbered policies, such as a cover's, which are cheaper to play together than one by one."""

    def __len__(self) -> int: ...

    def subset(self, places: Array, length: int | None = None) -> "PolicySet":
        """Those policies alone, ready to play. Only their first `length` steps will be played."""

    def assign(self, members: Array) -> BatchPolicy:
        """The policy that plays episode i by number `members[i]`, or all episodes by one number."""


@runtime_checkable
class Portable(Protocol):
    """A set of one that may be of use outside its run: past the horizon, or outside Python."""

    def at_any_layer(self, horizon: int) -> PolicySet | None:
        """The same with no last layer, or None if it reads the layer or earlier steps."""

    def to_onnx(self, spaces: Spaces, horizon: int) -> bytes: ...


def sole(policies: PolicySet) -> BatchPolicy:
    """The policy of a set that holds just one."""
    return policies.assign(np.array(0))


@dataclass(frozen=True, eq=False)
class Mixture:
    """A distribution over policies: the paper's P."""

    policies: PolicySet
    weights: Array


@dataclass(frozen=True)
class UniformPolicy:
    """It is its own set of one."""

    actions: Actions

    def __len__(self) -> int:
        return 1

    def subset(self, places: Array, length: int | None = None) -> Self:
        return self

    def assign(self, members: Array) -> BatchPolicy:
        return self

    def reset(self, count: int, memory: Memory = None) -> Memory:
        return ()

    def act(
        self, observations: Observations, layers: Array, memory: Memory, rng: Rng
    ) -> tuple[Array, Memory]:
        return self.actions.uniform(observations, rng), memory
