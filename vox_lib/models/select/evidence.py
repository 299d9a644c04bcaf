"""What a model is picked by: the kind of states that the steps so far show, and the settings."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from vox_lib.artifacts.store import Store
from vox_lib.data.experience import Experience
from vox_lib.errors import VoxError
from vox_lib.models.collection import Collection
from vox_lib.models.select.history import helpful_history
from vox_lib.models.select.kind_of_state import Diagnosis, Kind
from vox_lib.models.select.too_many_states import starts_wanted, too_many_to_list
from vox_lib.workspace.workspace import Workspace

# Values of features.h5's `kind_of_state`, beside those of `Kind`.
NO_SHARED_STATES = "layered"
UNLISTED = "unlisted"  # The network's. Nothing that it plays shows whether a list would do.
# Times the steps at the last diagnosis. Growing by a share keeps diagnosing a share of the cost.
_GROWTH_TO_REDIAGNOSE = 1.25
_NO_TABLE = (
    "features.model is tabular, but the observations neither repeat, nor fall into clusters that "
    "layers share, nor are a few smooth numbers. So no table can hold them. "
    "Set features.model=auto."
)


@dataclass(frozen=True, eq=False)
class Evidence:
    stage: Literal["collect", "learn"]
    diagnosis: Diagnosis | None  # None where earlier layers have already settled the kind.
    kind: Kind | None  # Of the states that layers share, or None if they share none.
    stride: int
    # `Settings.across_stages`. The stage's file notes those that are read.
    context: Mapping[str, Any]
    settled: str = ""  # The model that the run has turned to for good, if it has.

    @cached_property
    def needs_generalising(self) -> bool:
        return self.diagnosis is not None and too_many_to_list(self.diagnosis, self.stride)

    @cached_property
    def history(self) -> int:
        """The earlier steps that a policy should see, as far as the diagnosis shows."""
        diagnosis = self.diagnosis if self.kind == "exact" else None
        if not diagnosis or not (helpful := helpful_history(diagnosis.experience)):
            return 0
        return helpful if self.context["history"] == "auto" else 0


def _earlier(store: Store, layer: int) -> dict[str, Any]:
    """The attributes of the `learn` stage before `layer`."""
    return store.attrs(store.name("features", layer - 1)) if store.has_group_before(layer) else {}


def states_recur(store: Store, layer: int) -> bool:
    """Whether the `learn` stage before `layer` found states that layers share."""
    return bool(_earlier(store, layer).get("kind_of_state", NO_SHARED_STATES) != NO_SHARED_STATES)


def states_are_endless(store: Store, layer: int) -> bool:
    """Whether that stage found states which no number of steps would finish."""
    return _earlier(store, layer).get("kind_of_state") in ("continuous", UNLISTED)


def _settled(store: Store, layer: int, context: Mapping[str, Any]) -> str:
    is_network = _earlier(store, layer).get("kind_of_state") == UNLISTED
    is_network |= not store.description.environment.spaces.actions.are_listed
    return "network" if is_network or context["model"] == "network" else ""


def for_learning(workspace: Workspace, layer: int, of_stage: Mapping[str, Any]) -> Evidence:
    store, settings = workspace.store, workspace.settings
    spaces, stride = store.description.environment.spaces, store.description.stride
    own = {"borrow": settings.replearn.borrow, "model": settings.forced_model}
    context: Mapping[str, Any] = ChainMap(own, of_stage)  # type: ignore[arg-type]
    collected_by = store.attrs(store.name("transitions", layer)).get("model")
    if collected_by == "network" or _settled(store, layer, context):
        if not settings.allows_network:  # The stage is being rerun alone.
            stage = store.name("features", layer).stage
            raise VoxError(
                f"The episodes up to {stage} were played for the network, which the settings now "
                f"rule out. Rerun from describe and collect@1 on: `dvc repro {stage}`, without -s."
            )
        return Evidence("learn", None, None, stride, context, "network")
    if layer > 1 and not states_recur(store, layer):
        # The newest episodes are enough to see that this goes on.
        newest = Diagnosis.of(store.experience(layer, only=True), spaces)
        if not len(newest.experience) or newest.kind is None:
            return Evidence("learn", newest, None, stride, context)
    diagnosis = Diagnosis.of(store.experience(layer), spaces)
    kind = "exact" if settings.features.kind == "tabular" else _kind(diagnosis, stride)
    if kind is None and context["model"] == "tabular":
        raise VoxError(_NO_TABLE)
    return Evidence("learn", diagnosis, kind, stride, context)


class GrowingEvidence:
    """The evidence during `collect`, which every batch of episodes adds to."""

    def __init__(self, store: Store, collection: Collection) -> None:
        self._store, self._collection = store, collection
        self._experience: Experience | None = None
        self._batches_joined = 0
        self._diagnosed: Evidence | None = None
        self._steps_diagnosed = 0

    def experience(self) -> Experience:
        """The given steps, those of all earlier stages, and this one's so far."""
        layer, store = self._collection.config.first, self._store
        if self._experience is None and (store.has_group_before(layer) or len(store.given.seeds)):
            self._experience = store.experience(layer - 1)
        for batch in self._collection.batches[self._batches_joined :]:
            assert batch.whole
            new = batch.whole.experience
            if self._experience is not None:
                new = Experience.join([self._experience, new.beside(self._experience.keys)])
            self._experience = new
            self._batches_joined += 1
        if self._experience is None:
            return self._collection.recording().experience  # It is empty.
        return self._experience

    @property
    def settled(self) -> str:
        return _settled(self._store, self._collection.config.first, self._collection.context)

    def starts_wanted(self) -> int:
        diagnosis = self.current().diagnosis if self._collection.is_open else None
        return starts_wanted(diagnosis) if diagnosis else 0

    def current(self) -> Evidence:
        """The same object, until the steps have grown enough for a new diagnosis."""
        config, context = self._collection.config, self._collection.context
        if self.settled or (config.first > 1 and not states_recur(self._store, config.first)):
            return Evidence("collect", None, None, config.stride, context, self.settled)
        experience = self.experience()
        grown = len(experience) > _GROWTH_TO_REDIAGNOSE * self._steps_diagnosed
        if self._diagnosed is None or grown:
            diagnosis = Diagnosis.of(experience, self._collection.spaces)
            kind = _kind(diagnosis, config.stride)
            if kind is None and context["model"] == "tabular":
                if not diagnosis.recurs:
                    raise VoxError(_NO_TABLE)
                kind = diagnosis.forced_kind  # More steps may show clusters. `learn` will judge.
            self._diagnosed = Evidence("collect", diagnosis, kind, config.stride, context)
            self._steps_diagnosed = len(experience)
            if kind == "continuous":
                self._collection.share_the_cap()
        return self._diagnosed


def _kind(diagnosis: Diagnosis, stride: int) -> Kind | None:
    """The layers of a stride have one set of stages, so they must share their states somehow."""
    return diagnosis.forced_kind if stride > 1 else diagnosis.kind
