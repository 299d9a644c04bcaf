"""Policies that take fixed actions, whatever they see."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from vox_lib.data.arrays import Array, Observations, Rng
from vox_lib.envs.actions import Actions
from vox_lib.policies.protocol import STOP, BatchPolicy, Memory, stops


@dataclass(frozen=True, eq=False)
class Scripts:
    """Each stops after its last action. Where one is masked, it takes a uniform one."""

    actions: Array  # (policies, layers, ...)
    space: Actions

    @classmethod
    def of(cls, scripts: list[Array], space: Actions) -> Self:
        shape = len(scripts), max(map(len, scripts)), *scripts[0].shape[1:]
        actions = np.full(shape, STOP if space.are_listed else np.nan, space.none().dtype)
        for row, script in zip(actions, scripts, strict=True):
            row[: len(script)] = script
        return cls(actions, space)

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
        actions = self.actions[np.arange(len(layers)), layers - 1]
        if observations.allowed is not None:
            acting = np.flatnonzero(~stops(actions))
            masked = acting[~self.space.allows(actions[acting], observations.allowed[acting])]
            actions[masked] = self.space.uniform(observations, rng)[masked]
        return actions, memory
