"""The Python interface to a finished run and to saved policies."""

import operator
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from vox_lib.arrays import Array, Observations, Rng
from vox_lib.artifacts import policy_format
from vox_lib.artifacts.policy_format import Footing
from vox_lib.artifacts.store import Store
from vox_lib.envs import masks
from vox_lib.envs.making import GymEnv, make
from vox_lib.errors import VoxError
from vox_lib.pipeline.plan import planned
from vox_lib.policies import AnyRules, Mixture, choose_actions, rule_at
from vox_lib.settings.schema import Env, Settings
from vox_lib.user_code import add_to_import_path
from vox_lib.workspace.payments import Reward
from vox_lib.workspace.workspace import Workspace, stream


class Policy:
    """Greedy at the layers that it was made for, and uniform after them."""

    def __init__(self, build: Callable[[], AnyRules], footing: Footing, *place: int) -> None:
        self._build, self._footing, self._place = build, footing, place

    @cached_property
    def _rules(self) -> AnyRules:
        return self._build()

    @cached_property
    def _rng(self) -> Rng:
        return stream(self._footing.seed, "act", *self._place)

    def act(self, observation: Any, layer: int, action_mask: Any = None) -> Any:
        """The action for one observation as the environment returned it. Layers count from 1."""
        _check_layer(layer, self._footing.horizon)
        return self._act(observation, layer, action_mask, self._rng)

    def predict(
        self,
        observations: Any,
        state: tuple[Array, ...] | None = None,
        episode_start: Array | None = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Any, tuple[Array]]:
        """Stable-Baselines3's protocol, for a batch or one observation.

        `state` holds each environment's next layer, which after H is 1 again. `deterministic`
        changes nothing: a policy is greedy wherever it has a rule.
        """
        spaces, horizon = self._footing.spaces, self._footing.horizon
        count = spaces.observations.count_in(observations)
        layers = np.ones(count or 1, dtype=int) if state is None else np.ravel(state).astype(int)
        if len(layers) != (count or 1):
            raise VoxError(f"state is for {len(layers)} environments, but there are {count or 1}.")
        if episode_start is not None:
            layers = np.where(np.ravel(episode_start), 1, layers)
        given = masks.offered(None, observations, None) if action_masks is None else action_masks
        if given is not None:
            given = [given] if count is None else np.reshape(given, (count, -1))
        values = spaces.observations.pack(observations, count)
        numbers = self._choose(values, layers, given, action_masks is not None, self._rng)
        actions = spaces.actions.batch(numbers if count else numbers[0])
        return actions, (layers % horizon + 1,)

    def _act(self, observation: Any, layer: int, mask: Any, rng: Rng) -> Any:
        given = masks.offered(None, observation, None) if mask is None else mask
        values, layers = self._footing.spaces.observations.pack(observation), np.array([layer])
        rows = None if given is None else [given]
        [number] = self._choose(values, layers, rows, mask is not None, rng)
        return self._footing.spaces.actions.single(number)

    def _choose(self, values: Array, layers: Array, given: Any, asked: bool, rng: Rng) -> Array:
        """`given` has each row's mask. One in the observation counts if the run obeyed it too."""
        spaces, allowed = self._footing.spaces, None
        if given is not None and (asked or spaces.masks):
            allowed = np.array([masks.allowed(mask, spaces.actions) for mask in given])
            if not allowed.any(axis=1).all():
                raise VoxError("The action mask allows no action.")
        seen = Observations(values, np.zeros(len(values), dtype=bool), allowed)
        present, owners = np.unique(layers, return_inverse=True)
        rules = [rule_at(self._rules, layer) for layer in present.tolist()]
        return choose_actions(rules, owners, seen, spaces.actions.count, rng)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `load_policy` opens anywhere."""
        policy_format.save(Path(path), self._rules, self._footing)


@dataclass(frozen=True)
class Cover:
    """Policies that together reach a layer's states, and the probability of each."""

    policies: list[Policy]
    weights: Array


class Run:
    """A project's stored results. Get one from `load`."""

    def __init__(self, root: Path, allow_import: bool) -> None:
        self._store, self._allow_import = Store(root, allow_import), allow_import
        self.horizon = self._store.description.horizon

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy, as for another process, reads the files anew."""
        return partial(load, allow_import=self._allow_import), (self._store.root,)

    def cover(self, layer: int) -> Cover:
        """The policies that reach x_layer, for layers 1 ... H+1."""
        _check_layer(layer, self.horizon + 1)
        found, footing = self._store.cover(layer), self._store.description.footing
        policies = [
            Policy(partial(_member, found, i), footing, layer, i)
            for i in range(len(found.policies))
        ]
        return Cover(policies, found.weights.copy())

    def plan(
        self, reward: Reward | None = None, *, method: str = "fqi", episodes: int | None = None
    ) -> Policy:
        """A policy for `reward(layer, observations, actions, next_observations)`.

        With no reward, for the environment's own. "fqi" plays no episodes. "psdp" makes the
        environment, and plays `episodes` per layer (by default, plan.episodes in params.yaml).
        """
        root, about = self._store.root, self._store.description
        plays = method.lower() == "psdp"
        with Workspace.open(root) if plays else Workspace(root, Settings()) as workspace:
            workspace.store = self._store
            rules = planned(workspace, reward, method, episodes)[0]
        return Policy(partial(tuple, rules), about.footing)


def load(project_dir: str | os.PathLike[str], *, allow_import: bool = False) -> Run:
    """Open a run. No code is unpickled; a user's feature class is imported only if allowed."""
    root = Path(project_dir).resolve()
    if allow_import:
        add_to_import_path(root)
    return Run(root, allow_import)


def load_policy(path: str | os.PathLike[str], *, allow_import: bool = False) -> Policy:
    """Open a saved policy. It needs no project, environment or DVC."""
    rules, footing = policy_format.read_standalone(Path(path), allow_import)
    return Policy(partial(tuple, rules), footing)


def remake_environment(recipe: dict[str, Any], **kwargs: Any) -> GymEnv:
    """The entry point that exported Minari datasets name. It must stay here for their sake."""
    return make(Env(**recipe | {"kwargs": recipe["kwargs"] | kwargs}))


def _member(cover: Mixture, place: int) -> AnyRules:
    return cover.policies[place]


def _check_layer(layer: int, last: int) -> None:
    if not 1 <= operator.index(layer) <= last:
        raise VoxError(f"There is no layer {layer}: layers count from 1 to {last} here.")
