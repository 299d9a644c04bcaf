"""Policies that take fixed actions, whatever they see."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from vox_lib.data.arrays import Array, Observations, Rng, uniform_actions
from vox_lib.policies.protocol import STOP, BatchPolicy, Memory


@dataclass(frozen=True, eq=False)
class Scripts:
    """Each stops after its last action. Where one is masked, it takes a uniform one."""

    actions: Array  # (policies, layers)
    action_count: int

    @classmethod
    def of(cls, scripts: list[Array], action_count: int) -> Self:
        actions = np.full((len(scripts), max(map(len, scripts))), STOP)
        for row, script in zip(actions, scripts, strict=True):
            row[: len(script)] = script
        return cls(actions, action_count)

    def __len__(self) -> int:
        return len(self.actions)

    def subset(self, places: Array, length: int | None = None) -> Self:
        return replace(self, actions=self.actions[places])

    def assign(self, members: Array) -> BatchPolicy:
        """Episode i then plays row i."""
        return self.subset(members)

    def reset(self, count: int, memory: Memory = None) -> Memory:
        return ()

    def act(
        self, observations: Observations, layers: Array, memory: Memory, rng: Rng
    ) -> tuple[Array, Memory]:
        episodes = np.arange(len(layers))
        actions = self.actions[episodes, layers - 1]
        if observations.allowed is not None:
            is_allowed = observations.allowed[episodes, actions] | (actions == STOP)
            uniform = uniform_actions(observations, self.action_count, rng)
            actions = np.where(is_allowed, actions, uniform)
        return actions, memory
