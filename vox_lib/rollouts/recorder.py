"""Keeping whole episodes as they are played in lockstep."""

import numpy as np

from vox_lib.data.arrays import Array, Observations, digests, joined_masks
from vox_lib.data.experience import Block, Experience, Recording


class Recorder:
    def __init__(self, first: Observations) -> None:
        self._places: dict[int, int] = {}
        self._new: list[Array] = []
        self._visits = [self._note(first.values, np.ones(len(first), dtype=bool))]
        self._masks = [(first.allowed, len(first))]
        self._actions: list[Array] = []
        self._rewards: list[Array] = []
        self._failures = [np.zeros((0, 2), "<u8")]

    def add(self, stepped: Array, actions: Array, rewards: Array, after: Observations) -> None:
        """`stepped` marks the episodes that took this step."""
        self._visits.append(self._note(after.values, stepped))
        self._masks.append((after.allowed, len(after)))
        self._actions.append(actions)
        self._rewards.append(rewards)

    def add_failures(self, values: Array, actions: Array) -> None:
        if actions.ndim == 1:
            self._failures.append(np.column_stack([digests(values), actions.astype("<u8")]))

    def finish(self, endings: Array, seeds: Array) -> Recording:
        visits = np.column_stack(self._visits)
        taken, keys = visits[:, 1:] >= 0, np.array(list(self._places), dtype="<u8")
        if (allowed := joined_masks(self._masks)) is not None:
            allowed = allowed.reshape(*visits.T.shape, -1).swapaxes(0, 1)[visits >= 0]
        experience = Experience(
            keys,
            (Block(keys, np.concatenate(self._new)),),
            taken.sum(axis=1),
            visits[visits >= 0],
            np.stack(self._actions, axis=1)[taken],
            endings,
            allowed,
            np.concatenate(self._failures),
        )
        return Recording(experience, np.column_stack(self._rewards)[taken], seeds)

    def _note(self, values: Array, rows: Array) -> Array:
        known, places, values = len(self._places), self._places, values[rows]
        visits = np.full(len(rows), -1)
        visits[rows] = [places.setdefault(key, len(places)) for key in digests(values).tolist()]
        found, first = np.unique(visits[rows], return_index=True)
        self._new.append(values[first[found >= known]])
        return visits
