"""What a network sees at a step: the observation, its layer, and any earlier steps."""

from dataclasses import dataclass

import numpy as np

from vox_lib.data.arrays import Array, Observations
from vox_lib.policies.protocol import Memory

BLANK = -1  # The action of an earlier step that did not happen.


@dataclass(frozen=True, eq=False)
class Views:
    frames: Array  # (n, 1 + history, D) Packed observations, the present one first.
    actions: Array  # (n, history) The action that followed each earlier frame.
    layers: Array

    def __len__(self) -> int:
        return len(self.layers)

    def __getitem__(self, rows: slice | Array) -> "Views":
        return Views(self.frames[rows], self.actions[rows], self.layers[rows])


def blank_memory(count: int, history: int, size: int) -> Memory:
    """Earlier frames and actions, the newest first. Without history it is empty."""
    return (np.zeros((count, history, size)), np.full((count, history), BLANK)) if history else ()


def views_of(observations: Observations, layers: Array, memory: Memory) -> Views:
    present = observations.values[:, None]
    if not memory:
        return Views(present, np.zeros((len(layers), 0), dtype=int), layers)
    frames, actions = memory
    return Views(np.concatenate([present, frames.astype(present.dtype)], axis=1), actions, layers)


def remembered(views: Views, actions: Array) -> Memory:
    """The memory for the next step."""
    if not views.actions.shape[1]:
        return ()
    return views.frames[:, :-1].astype(float), np.c_[actions, views.actions[:, :-1]]
