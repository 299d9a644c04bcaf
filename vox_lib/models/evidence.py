"""What a model is picked by: the kind of states that the steps so far show, and the settings."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from vox_lib.abstraction.diagnosis import Diagnosis, Kind
from vox_lib.artifacts.names import Name
from vox_lib.artifacts.store import Store
from vox_lib.experience import Experience
from vox_lib.models.collection import Collection
from vox_lib.workspace.workspace import Workspace

NO_SHARED_STATES = "layered"  # features.h5's `kind_of_state`, where layers share no states.
# Times the steps at the last diagnosis. Growing by a share keeps diagnosing a share of the cost.
_GROWTH_TO_REDIAGNOSE = 1.25


@dataclass(frozen=True, eq=False)
class Evidence:
    stage: Literal["collect", "learn"]
    diagnosis: Diagnosis | None  # None where earlier layers have already settled the kind.
    kind: Kind | None  # Of the states that layers share, or None if they share none.
    stride: int
    facts: Mapping[str, bool]  # `Settings.facts`. The stage's file notes those that are read.


def states_recur(store: Store, layer: int) -> bool:
    """Whether the `learn` stage before `layer` found states that layers share."""
    if layer == 1:
        return False
    learned = store.attrs(Name("features", store.group_of(layer - 1)))
    return bool(learned["kind_of_state"] != NO_SHARED_STATES)


def for_learning(workspace: Workspace, layer: int, facts: Mapping[str, bool]) -> Evidence:
    store, settings = workspace.store, workspace.settings
    spaces, stride = store.description.environment.spaces, store.description.stride
    facts = ChainMap({"borrow": settings.replearn.borrow}, facts)  # type: ignore[arg-type]
    if layer > 1 and not states_recur(store, layer):
        # The newest episodes are enough to see that this goes on.
        newest = Diagnosis.of(store.experience(layer, only=True), spaces)
        if not len(newest.experience) or newest.kind is None:
            return Evidence("learn", newest, None, stride, facts)
    diagnosis = Diagnosis.of(store.experience(layer), spaces)
    kind = "exact" if settings.features.kind == "tabular" else _kind(diagnosis, stride)
    return Evidence("learn", diagnosis, kind, stride, facts)


class GrowingEvidence:
    """The evidence during `collect`, which every batch of episodes adds to."""

    def __init__(self, store: Store, collection: Collection) -> None:
        self._store, self._collection = store, collection
        self._experience: Experience | None = None
        self._batches_joined = 0
        self._diagnosed: Evidence | None = None
        self._steps_diagnosed = 0

    def experience(self) -> Experience:
        """The steps of all earlier stages, and of this one so far."""
        layer = self._collection.config.first
        if self._experience is None and layer > 1:
            self._experience = self._store.experience(layer - 1)
        for batch in self._collection.batches[self._batches_joined :]:
            assert batch.whole
            new = batch.whole.experience
            if self._experience is not None:
                new = Experience.join([self._experience, new.beside(self._experience.keys)])
            self._experience = new
            self._batches_joined += 1
        assert self._experience is not None
        return self._experience

    def current(self) -> Evidence:
        """The same object, until the steps have grown enough for a new diagnosis."""
        config, facts = self._collection.config, self._collection.facts
        if config.first > 1 and not states_recur(self._store, config.first):
            return Evidence("collect", None, None, config.stride, facts)
        experience = self.experience()
        grown = len(experience) > _GROWTH_TO_REDIAGNOSE * self._steps_diagnosed
        if self._diagnosed is None or grown:
            diagnosis = Diagnosis.of(experience, self._collection.spaces)
            kind = _kind(diagnosis, config.stride)
            self._diagnosed = Evidence("collect", diagnosis, kind, config.stride, facts)
            self._steps_diagnosed = len(experience)
        return self._diagnosed


def _kind(diagnosis: Diagnosis, stride: int) -> Kind | None:
    """The layers of a stride have one set of stages, so they must share their states somehow."""
    return diagnosis.forced_kind if stride > 1 else diagnosis.kind
