"""A policy as users act with it, save it and load it."""

import operator
import os
import warnings
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from vox_lib.artifacts.policy_format import PolicySpec
from vox_lib.data.arrays import Array, Observations, Rng
from vox_lib.envs import masks
from vox_lib.errors import VoxError
from vox_lib.models import stored
from vox_lib.policies.protocol import Memory, PolicySet, Portable, sole
from vox_lib.workspace.streams import Stream


class Policy:
    """It plays the layers that it was made for, and is uniform after them."""

    def __init__(self, policies: PolicySet, spec: PolicySpec, *place: int) -> None:
        """`place` is a cover's layer and the policy's number there. Without it, there is one."""
        self._policies, self._spec, self._place = policies, spec, place
        self._memories: dict[int, Memory] = {}  # What `act` left, by the layer that is to follow.
        self._has_warned = False
        # In place of a layer. A stochastic policy's draws go by that, and must not repeat.
        self._calls = 0

    @cached_property
    def _alone(self) -> PolicySet:
        """A cover's policy may take work to build, so that waits until it is needed."""
        return self._policies.subset(np.array(self._place[-1:] or [0]))

    @cached_property
    def _rng(self) -> Rng:
        return Stream.ACT.of(self._spec.seed, *self._place)

    @cached_property
    def _timeless(self) -> PolicySet | None:
        own = self._alone
        return own.at_any_layer(self._spec.horizon) if isinstance(own, Portable) else None

    def act(self, observation: Any, layer: int | None = None, action_mask: Any = None) -> Any:
        """The action for one observation as the environment returned it. Layers count from 1.

        A policy that is the same at every layer needs no `layer`, and takes one past the horizon.
        """
        if layer is None and not self._timeless:
            raise VoxError("This policy depends on the layer or on earlier steps, so pass `layer`.")
        if layer is None:
            layer = self._calls = self._calls + 1
        if operator.index(layer) < 1 or not self._timeless:
            check_layer(layer, self._spec.horizon)
        values = self._spec.spaces.observations.pack(observation)
        self._warn_if_outside(values)
        return self._act(observation, values, layer, action_mask, self._rng)

    def predict(
        self,
        observations: Any,
        state: tuple[Array, ...] | None = None,
        episode_start: Array | None = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Any, tuple[Array, ...]]:
        """Stable-Baselines3's protocol, for a batch or one observation.

        `state[0]` holds each environment's next layer, which after H is 1 again. Any memory of the
        policy's follows it. `deterministic` changes nothing: a stochastic policy's draws are a
        fixed function of the observation and the layer, here as in `act`.
        """
        spaces, policy = self._spec.spaces, sole(self._alone)
        observations = spaces.observations.channels_last(observations)
        count = spaces.observations.count_in(observations)
        layers, memory = _resumed(state, episode_start, policy.reset(count or 1), count or 1)
        given = masks.offered(None, observations, None) if action_masks is None else action_masks
        if given is not None:
            given = [given] if count is None else np.reshape(given, (count, -1))
        values = spaces.observations.pack(observations, count)
        self._warn_if_outside(values)
        seen = self._masked(values, given, asked=action_masks is not None)
        numbers, memory = policy.act(seen, layers, memory, self._rng)
        actions = spaces.actions.batch(numbers if count else numbers[0])
        return actions, (layers % self._spec.horizon + 1, *memory)

    def _warn_if_outside(self, values: Array) -> None:
        layout = self._spec.spaces.observations
        if not self._has_warned and (column := layout.column_outside(values)) is not None:
            self._has_warned = True
            warnings.warn(
                f"{layout.name_of(column)} is outside the space that this policy was made for, so "
                "its action may be arbitrary. Check that the wrappers are those of the run.",
                stacklevel=3,
            )

    def _act(self, observation: Any, values: Array, layer: int, mask: Any, rng: Rng) -> Any:
        """`values` is the observation, packed."""
        spaces, policy = self._spec.spaces, sole(self._timeless or self._alone)
        given = masks.offered(None, observation, None) if mask is None else mask
        rows = None if given is None else [given]
        seen = self._masked(values, rows, asked=mask is not None)
        if layer == 1:
            self._memories.clear()
        memory = self._recalled(layer, policy.reset(1))
        [number], memory = policy.act(seen, np.array([layer]), memory, rng)
        if memory:
            self._memories[layer + 1] = memory
        return spaces.actions.single(number)

    def _recalled(self, layer: int, blank: Memory) -> Memory:
        """The newest step of the latest call for each earlier layer. One never asked is blank."""
        for lag in range(blank[0].shape[1] if blank else 0):
            for rows, left in zip(blank, self._memories.get(layer - lag, ()), strict=False):
                rows[:, lag] = left[:, 0]
        return blank

    def _masked(self, values: Array, given: Any, asked: bool) -> Observations:
        """`given` has each row's mask. One in the observation counts if the run obeyed it too."""
        spaces, allowed = self._spec.spaces, None
        if given is not None and (asked or spaces.masks):
            allowed = np.array([masks.allowed(mask, spaces) for mask in given])
            if not allowed.any(axis=1).all():
                raise VoxError("The action mask allows no action.")
        return Observations(values, np.zeros(len(values), dtype=bool), allowed)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `load_policy` opens anywhere."""
        stored.save_policy(Path(path), self._alone, self._spec)

    def export_onnx(self, path: str | os.PathLike[str]) -> None:
        """Write a model from flat `observations` and `layers` to `actions`. It needs no Python."""
        stored.export_policy(Path(path), self._alone, self._spec)


def _resumed(state: Any, episode_start: Any, blank: Memory, count: int) -> tuple[Array, Memory]:
    """`predict`'s state as layers and memory. An episode at layer 1 has the `blank` memory."""
    if state is None:
        return np.ones(count, dtype=int), blank
    has_memory = len(blank) > 0 and len(state) == 1 + len(blank)
    layers, memory = (state[0], state[1:]) if has_memory else (state, blank)
    layers = np.ravel(layers).astype(int)
    if len(layers) != count:
        raise VoxError(f"state is for {len(layers)} environments, but there are {count}.")
    if episode_start is not None:
        layers = np.where(np.ravel(episode_start), 1, layers)
    memory = tuple(np.array(rows) for rows in memory)
    for rows, blank_rows in zip(memory, blank, strict=True):
        rows[layers == 1] = blank_rows[layers == 1]
    return layers, memory


def load_policy(path: str | os.PathLike[str], *, allow_import: bool = False) -> Policy:
    """Open a saved policy. It needs no project, environment or DVC."""
    return Policy(*stored.load_policy(Path(path), allow_import))


def check_layer(layer: int, last: int) -> None:
    if not 1 <= operator.index(layer) <= last:
        raise VoxError(f"There is no layer {layer}: layers count from 1 to {last} here.")
