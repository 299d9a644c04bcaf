"""The Python interface to a finished run and to saved policies."""

import json
import operator
import os
import warnings
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from vox_lib.arrays import Array, Observations, Rng
from vox_lib.artifacts.names import METRICS, Name
from vox_lib.artifacts.policy_format import PolicySpec
from vox_lib.artifacts.store import Store
from vox_lib.envs import masks
from vox_lib.envs.making import GymEnv, adopted, make
from vox_lib.errors import VoxError
from vox_lib.evaluation.overview import verdict_of
from vox_lib.models import stored
from vox_lib.models.rewards import Reward
from vox_lib.pipeline.plan import planned
from vox_lib.policies.protocol import Memory, PolicySet, sole
from vox_lib.settings.parsing import parse_yaml
from vox_lib.settings.schema import Env, Settings
from vox_lib.user_code import add_to_import_path
from vox_lib.workspace.workspace import Workspace, stream


class Policy:
    """It plays the layers that it was made for, and is uniform after them."""

    def __init__(self, policies: PolicySet, spec: PolicySpec, *place: int) -> None:
        """`place` is a cover's layer and the policy's number there. Without it, there is one."""
        self._policies, self._spec, self._place = policies, spec, place
        self._memories: dict[int, Memory] = {}  # What `act` left, by the layer that is to follow.
        self._has_warned = False

    @cached_property
    def _alone(self) -> PolicySet:
        """A cover's policy may take work to build, so that waits until it is needed."""
        return self._policies.subset(np.array(self._place[-1:] or [0]))

    @cached_property
    def _rng(self) -> Rng:
        return stream(self._spec.seed, "act", *self._place)

    def act(self, observation: Any, layer: int, action_mask: Any = None) -> Any:
        """The action for one observation as the environment returned it. Layers count from 1."""
        _check_layer(layer, self._spec.horizon)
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
        spaces, policy = self._spec.spaces, sole(self._alone)
        given = masks.offered(None, observation, None) if mask is None else mask
        rows = None if given is None else [given]
        seen = self._masked(values, rows, asked=mask is not None)
        if layer == 1:
            self._memories.clear()
        memory = self._recalled(layer, policy.reset(1))
        [number], self._memories[layer + 1] = policy.act(seen, np.array([layer]), memory, rng)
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


@dataclass(frozen=True)
class Cover:
    """Policies that together reach a layer's states, and the probability of each."""

    policies: list[Policy]
    weights: Array


class Run:
    """A project's stored results. Get one from `load` or `explore`."""

    def __init__(self, root: Path, allow_import: bool) -> None:
        self._adopted: dict[str, Any] = {}  # `explore`'s environment, if it has no import path.
        self._store, self._allow_import = Store(root, allow_import), allow_import
        self.horizon = self._store.description.horizon

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy, as for another process, reads the files anew."""
        return partial(load, allow_import=self._allow_import), (self._store.root,)

    @property
    def metrics(self) -> dict[str, Any]:
        """data/metrics.json."""
        self._store.attrs(Name("evaluation"))  # It vouches for that file.
        found: dict[str, Any] = json.loads((self._store.root / METRICS).read_bytes())
        return found

    @property
    def verdict(self) -> str:
        """What the policy earns, and any warnings with their remedy."""
        if self._store.format_version == 1:
            raise VoxError("This run is in format 1, which has no verdict. Run the project again.")
        return "\n".join(verdict_of(self._store).lines)

    def cover(self, layer: int) -> Cover:
        """The policies that reach x_layer, for layers 1 ... H+1."""
        _check_layer(layer, self.horizon + 1)
        found, spec = stored.read_cover(self._store, layer), self._store.description.policy_spec
        policies = [Policy(found.policies, spec, layer, i) for i in range(len(found.policies))]
        return Cover(policies, found.weights.copy())

    def plan(
        self,
        reward: Reward | None = None,
        *,
        method: str = "fqi",
        episodes: int | None = None,
        steps: int = 0,
    ) -> Policy:
        """A policy for `reward(layer, observations, actions, next_observations)`.

        With no reward, for the environment's own. "fqi" plans from the stored steps, and from up
        to `steps` new ones. "psdp" plays `episodes` per layer (by default, plan.episodes in
        params.yaml). The environment is made only to play.
        """
        root, about = self._store.root, self._store.description
        plays = method.lower() == "psdp" or operator.index(steps) > 0
        adopted.update(self._adopted)  # A later `explore` may have given the name to another.
        opened = Workspace.open(root) if plays else Workspace(root, Settings())
        with opened as workspace:
            workspace.store = self._store
            policy = planned(workspace, reward, method, episodes, steps)[0].policy
        return Policy(policy, about.policy_spec)


def load(project_dir: str | os.PathLike[str], *, allow_import: bool = False) -> Run:
    """Open a run. No code is unpickled; a user's feature class is imported only if allowed."""
    root = Path(project_dir).resolve()
    if allow_import:
        add_to_import_path(root)
    return Run(root, allow_import)


def load_policy(path: str | os.PathLike[str], *, allow_import: bool = False) -> Policy:
    """Open a saved policy. It needs no project, environment or DVC."""
    return Policy(*stored.load_policy(Path(path), allow_import))


def remake_environment(recipe: dict[str, Any] | str, **kwargs: Any) -> GymEnv:
    """The entry point that exported Minari datasets name. It must stay here for their sake."""
    values = parse_yaml(recipe, "The dataset's recipe") if isinstance(recipe, str) else recipe
    return make(Env(**values | {"kwargs": values["kwargs"] | kwargs}))


def _check_layer(layer: int, last: int) -> None:
    if not 1 <= operator.index(layer) <= last:
        raise VoxError(f"There is no layer {layer}: layers count from 1 to {last} here.")
