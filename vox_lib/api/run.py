"""A finished run: its covers, its verdict, and a plan for any reward."""

import json
import operator
import os
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from vox_lib.api.finding import Finding, finding_of
from vox_lib.api.policy import Policy, check_layer
from vox_lib.artifacts.names import METRICS, Name
from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import Array
from vox_lib.envs.making import DefinedElsewhereError, adopted
from vox_lib.errors import VoxError
from vox_lib.findings import listing
from vox_lib.findings.reproducer import read_findings
from vox_lib.models import stored
from vox_lib.models.interface import part
from vox_lib.models.nearness import is_unlike_any
from vox_lib.models.rewards import Reward
from vox_lib.pipeline.plan import planned
from vox_lib.settings.parsing import read_settings
from vox_lib.settings.schema import Settings
from vox_lib.user_code.calling import own_arguments
from vox_lib.user_code.importing import add_to_import_path
from vox_lib.verdict.overview import verdict_of
from vox_lib.verdict.own_reward import examined, planning_of
from vox_lib.workspace.workspace import Workspace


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

    @property
    def findings(self) -> list[Finding]:
        """The errors, rare flags and rare endings that it met: the gravest, then the rarest."""
        space = self._store.description.environment.spaces.actions
        return [finding_of(found, space) for found in read_findings(self._store)]

    def find(self, where: Callable[[Any], Any]) -> Finding | None:
        """A short way to an observation for which `where(batch)` holds, if a stored one does."""
        store = self._store
        if store.format_version == 1:
            raise VoxError("This run is in format 1, which stores no episodes. Run it again.")
        adopted.update(self._adopted)
        try:
            with self._opened() as workspace:
                found = listing.matching(workspace, where)
        except DefinedElsewhereError:
            with self._offline() as workspace:
                found = listing.matching(workspace, where)
        return finding_of(found, store.description.environment.spaces.actions) if found else None

    def extend(self, max_steps: int) -> "Run":
        """Explore on, until the run has played so many steps in all. No stored step is replayed."""
        from vox_lib.api.running import run_project  # A program that only acts needs none of that.

        root = self._store.root
        adopted.update(self._adopted)
        try:
            with own_arguments():
                run_project(root, max_steps)
        finally:
            self._store = Store(root, self._allow_import)
        self.horizon = self._store.description.horizon
        return self

    def cover(self, layer: int) -> Cover:
        """The policies that reach x_layer, for layers 1 ... H+1."""
        check_layer(layer, self.horizon + 1)
        found, spec = stored.newest_cover(self._store, layer), self._store.description.policy_spec
        policies = [Policy(found.policies, spec, layer, i) for i in range(len(found.policies))]
        return Cover(policies, found.weights.copy())

    def reach(self, observation: Any) -> Policy:
        """A policy that goes to this observation and stays, as near as it can."""
        store, about = self._store, self._store.description
        layout = about.environment.spaces.observations
        [target] = layout.pack(observation)
        store.attrs(store.name("cover", self.horizon))  # The run must be whole.
        if not len(experience := store.experience(self.horizon)):
            raise VoxError("This run has played no step. Extend it.")
        with self._offline() as workspace:
            policy = part(stored.last_model(store), "states").reach(workspace, target)
        if is_unlike_any(target, experience, layout):
            far = "The run stored nothing near this observation, so the policy may not get there."
            warnings.warn(far, stacklevel=2)
        return Policy(policy, about.policy_spec)

    def encode(self, observations: Any, layer: int = 1) -> Array:
        """(n, k) The learned embedding of a batch. Only the `layerwise` model reads `layer`."""
        check_layer(layer, self.horizon + 1)
        layout = self._store.description.environment.spaces.observations
        rows = layout.pack(observations, layout.count_in(observations))
        return part(stored.last_model(self._store), "states").encode(self._store, rows, layer)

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
        params.yaml). The environment is made only to play, or to ask its `compute_reward`.
        It warns of any fault that the stored steps show. No episode is played to check the policy.
        """
        plays = method.lower() == "psdp" or operator.index(steps) > 0
        adopted.update(self._adopted)  # A later `explore` may have given the name to another.
        with self._opened() if plays else self._offline() as workspace:
            plan = planned(workspace, reward, method, episodes, steps)[0]
            planning = planning_of(workspace, method, episodes, steps)
        if self._store.format_version > 1:  # That one has no whole episodes to examine.
            with self._offline() as workspace:
                if lines := examined(workspace, plan, reward, planning).lines:
                    warnings.warn("\n".join(lines), stacklevel=2)
        return Policy(plan.policy, self._store.description.policy_spec)

    def _opened(self) -> Workspace:
        workspace = Workspace.open(self._store.root)
        workspace.store = self._store
        return workspace

    def _offline(self) -> Workspace:
        """It plays nothing. It has the `plan` settings of params.yaml, but needs no such file."""
        settings = Settings.model_validate({"evaluate": {"episodes": 0}})
        with suppress(VoxError):
            settings = settings.model_copy(update={"plan": read_settings(self._store.root).plan})
        workspace = Workspace(self._store.root, settings, _warn)
        workspace.store = self._store
        return workspace


def _warn(notice: str) -> None:
    warnings.warn(notice.removeprefix("Notice: "), stacklevel=2)


def load(project_dir: str | os.PathLike[str], *, allow_import: bool = False) -> Run:
    """Open a run. No code is unpickled; a user's feature class is imported only if allowed."""
    root = Path(project_dir).resolve()
    if allow_import:
        add_to_import_path(root)
    run = Run(root, allow_import)
    for name in run._store.chain:
        if (root / str(name)).is_file():  # An unfinished run opens too.
            run._store.check_whole(name)
    return run
