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
from vox_lib.errors import VoxError
from vox_lib.pipeline.plan import planned
from vox_lib.policies import AnyRules, Mixture, choose_actions, rule_at
from vox_lib.settings.schema import Settings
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

    def act(self, observation: Any, layer: int) -> Any:
        """The action for one observation as the environment returned it. Layers count from 1."""
        _check_layer(layer, self._footing.horizon)
        spaces = self._footing.spaces
        packed = Observations(spaces.observations.pack(observation), np.zeros(1, dtype=bool))
        rules, actions = [rule_at(self._rules, layer)], spaces.actions
        [number] = choose_actions(rules, np.zeros(1, dtype=int), packed, actions.count, self._rng)
        return actions.single(number)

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
        self._store = Store(root, allow_import)
        self.horizon = self._store.description.horizon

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


def _member(cover: Mixture, place: int) -> AnyRules:
    return cover.policies[place]


def _check_layer(layer: int, last: int) -> None:
    if not 1 <= operator.index(layer) <= last:
        raise VoxError(f"There is no layer {layer}: layers count from 1 to {last} here.")
