"""What a network sees at a step: the observation, its layer, and any earlier steps."""

from dataclasses import dataclass

import numpy as np

from vox_lib.data.arrays import Array, Observations
from vox_lib.envs.actions import Actions
from vox_lib.policies.protocol import STOP, Memory, stops


@dataclass(frozen=True, eq=False)
class Views:
    frames: Array  # (n, 1 + history, D) Packed observations, the present one first.
    actions: Array  # (n, history, ...) The action after each earlier frame, or `no_actions`.
    layers: Array
    allowed: Array | None = None  # The masks.
    extra: Array | None = None  # (n, `Shape.extra`)

    def __len__(self) -> int:
        return len(self.layers)

    def __getitem__(self, rows: slice | Array) -> "Views":
        optional = (None if own is None else own[rows] for own in (self.allowed, self.extra))
        return Views(self.frames[rows], self.actions[rows], self.layers[rows], *optional)

    @property
    def happened(self) -> Array:
        """(n, history) False for a step before the episode's start."""
        flat = self.actions.reshape(self.frames[:, 1:, 0].size, *self.actions.shape[2:])
        return ~stops(flat).reshape(self.actions.shape[:2])


def no_actions(like: Array, *shape: int) -> Array:
    """For steps that did not happen. `like` is any batch of actions."""
    return np.full((*shape, *like.shape[1:]), STOP if like.ndim == 1 else np.nan, like.dtype)


def blank_memory(count: int, history: int, size: int, actions: Actions) -> Memory:
    """Earlier frames and actions, the newest first. Without history it is empty."""
    if not history:
        return ()
    return np.zeros((count, history, size)), no_actions(actions.none(), count, history)


def views_of(observations: Observations, layers: Array, memory: Memory) -> Views:
    frames, actions = observations.values[:, None], np.zeros((len(layers), 0), dtype=int)
    if memory:
        frames, actions = (
            np.concatenate([frames, memory[0].astype(frames.dtype)], axis=1),
            memory[1],
        )
    return Views(frames, actions, layers, observations.allowed)


def remembered(views: Views, actions: Array) -> Memory:
    """The memory for the next step."""
    if not views.actions.shape[1]:
        return ()
    earlier = np.concatenate([actions[:, None], views.actions[:, :-1]], axis=1)
    return views.frames[:, :-1].astype(float), earlier
