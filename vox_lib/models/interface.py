"""The parts that every model has: one module each, with the names of the protocol below.

A model is modules and not one class, because a stage's revision covers all the files that it
imports. An edit to a planner then replays no episode.
"""

import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol, overload

from vox_lib.algorithms.psdp import Objective
from vox_lib.artifacts.checkpoint import State
from vox_lib.artifacts.hdf5 import Content
from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import Array, Observations, Rng
from vox_lib.data.experience import Recording
from vox_lib.envs.description import Spaces
from vox_lib.models.collection import Collection
from vox_lib.models.rewards import Reward
from vox_lib.models.select import choice
from vox_lib.models.select.evidence import Evidence, GrowingEvidence
from vox_lib.policies.protocol import Mixture, PolicySet
from vox_lib.rollouts.collector import RolloutCollector
from vox_lib.workspace.workspace import Workspace

Attrs = dict[str, Any]  # The attributes of a stored file.
Row = dict[str, Any]  # One group of stages, as `vox inspect` shows it.
PICTURES = 4  # States that the report shows: as many as fit side by side.


@dataclass(frozen=True, eq=False)
class StoredCover(Mixture):
    origins: Array  # (policies, 2) The layer whose spanner each policy is from, and its place.
    serves_next: bool  # Its policies may stand in the next cover too, under the same origins.


class Prediction(NamedTuple):
    """What a model expects a policy to earn over the horizon."""

    mean: float
    error: float = 0.0  # The standard error, if it was sampled.


@dataclass(frozen=True, eq=False)
class Plan:
    policy: PolicySet  # It holds just one.
    predict: Callable[[], Prediction]  # It may take work, which not every caller needs.
    played: Recording | None = None  # Any extra steps, if the verdict is to count their tries.
    took: Attrs = field(default_factory=dict)  # The values of any `plan` settings that it read.


@dataclass(frozen=True)
class ModelSummary:
    """What the verdict on a run goes by."""

    judged: list[Attrs]  # The features.h5 that speak for the run's states.
    where: str  # Where their untried pairs are. `{layer}` is the first that has too many.
    notes: list[str]  # What the model assumed, or left out.
    # It keeps no table. So it plays for as long as it may, and can err where its steps are plain.
    generalises: bool = False
    counted: str = "state"  # What to call one of its `cells`.


class CollectPart(Protocol):
    def collect(
        self, workspace: Workspace, collection: Collection, evidence: GrowingEvidence
    ) -> bool:
        """Play the stage's episodes. False if it stopped since another model now suits them."""


class FitPart(Protocol):
    def fit(self, workspace: Workspace, layer: int, evidence: Evidence) -> tuple[Content, State]:
        """features.h5 and features.pt. docs/formats.md lists the attributes that all must have."""


class SpannerPart(Protocol):
    def choose(
        self, workspace: Workspace, layer: int, collector: RolloutCollector, rng: Rng
    ) -> Content:
        """spanner.h5, with `policy_count`, `swaps` and `capped`."""


class CoverPart(Protocol):
    def emit(self, workspace: Workspace, layer: int) -> Content:
        """cover.h5, with `policy_count`, for each layer that the group's steps arrive at."""


class PlanPart(Protocol):
    def by_fqi(self, workspace: Workspace, reward: Reward | None) -> Plan:
        """One policy, from the stored steps. With no `reward`, for the environment's own."""

    def by_playing(
        self,
        workspace: Workspace,
        reward: Reward | None,
        collector: RolloutCollector,
        steps: int,
        rng: Rng,
    ) -> Plan:
        """The same, after up to `steps` more that start from the covers and seek the reward."""

    def by_psdp(
        self,
        workspace: Workspace,
        covers: Sequence[Mixture],
        objective: Objective,
        collector: RolloutCollector,
        count: int,
        rng: Rng,
    ) -> PolicySet:
        """One policy, from `count` new episodes at each layer."""

    def on_half(self, workspace: Workspace, reward: Reward | None, rng: Rng) -> PolicySet | None:
        """For the verdict: `by_fqi`'s policy, had the features been learned from half the steps.

        None if `by_playing` refits all that a plan rests on, since its dry run then tells more.
        """


class FormatPart(Protocol):
    def read_cover(self, store: Store, layer: int) -> StoredCover:
        """The cover for `layer`, from the cover.h5 of the layer before it."""

    def encode_policy(self, policy: PolicySet) -> Content | None:
        """One policy, so that it stands alone. None if it is not of this model."""

    def decode_policy(self, content: Content, spaces: Spaces, allow_import: bool) -> PolicySet:
        """The reverse of `encode_policy`."""


class StatesPart(Protocol):
    def encode(self, store: Store, rows: Array, layer: int) -> Array:
        """(n, k) The learned embedding of packed observations."""

    def cells(self, store: Store, observations: Observations, layer: int) -> Array:
        """(n,) A number for each one's state, or -1 if that is unknown."""

    def reach(self, workspace: Workspace, target: Array) -> PolicySet:
        """One policy, that goes to a packed observation and stays. It plays no episode."""


class SummaryPart(Protocol):
    POOLS_LAYERS: bool  # What `vox inspect --json` gives as `pooled`.
    UNUSED_COLUMNS: set[str]  # Of `vox inspect`'s table: those that say nothing for this model.
    DISCOVERY_CAPTION: str

    def summarise(self, learned: list[Attrs], stride: int) -> ModelSummary:
        """`learned` has every features.h5 of the run. The last is this model's."""

    def first_lost(self, rows: list[Row]) -> Row | None:
        """The first of these finished layers that looks lost, with its `sign` and `advice`."""

    def discoveries(self, store: Store, rows: list[Row]) -> tuple[Array, Array]:
        """Steps played, and the states that had been found by then."""

    def hardest_steps(self, store: Store) -> tuple[Recording, dict[int, int]]:
        """Up to `PICTURES` steps of a recording, each with the steps that it takes to get there."""

    def anchors(self, store: Store) -> Array:
        """Some of the run's steps, at whose ends the last cover's policies aim. It may be empty."""

    def charts(self, store: Store, rows: list[Row]) -> dict[str, tuple[Any, ...]]:
        """For its own rows: functions in `report.figures` by name, with their arguments."""


@overload
def part(model: str, name: Literal["collect"]) -> CollectPart: ...
@overload
def part(model: str, name: Literal["fit"]) -> FitPart: ...
@overload
def part(model: str, name: Literal["spanner"]) -> SpannerPart: ...
@overload
def part(model: str, name: Literal["cover"]) -> CoverPart: ...
@overload
def part(model: str, name: Literal["plan"]) -> PlanPart: ...
@overload
def part(model: str, name: Literal["format"]) -> FormatPart: ...
@overload
def part(model: str, name: Literal["states"]) -> StatesPart: ...
@overload
def part(model: str, name: Literal["summary"]) -> SummaryPart: ...
def part(model: str, name: str) -> Any:
    """It is imported when first needed, so that each stage loads only what it uses."""
    return importlib.import_module(f"{choice.MODELS[model].package}.{name}")
