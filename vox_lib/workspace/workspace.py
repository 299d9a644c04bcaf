"""What every stage works with: the settings, the store, random streams and collectors."""

import json
import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack, chdir, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np
from threadpoolctl import threadpool_limits

from vox_lib.artifacts.chain import headers
from vox_lib.artifacts.description_format import Description
from vox_lib.artifacts.files import sha256
from vox_lib.artifacts.hdf5 import DamagedError, Provenance
from vox_lib.artifacts.names import STAGE_OF, Name
from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import Array, Rng
from vox_lib.data.experience import Recording
from vox_lib.envs import instances
from vox_lib.envs.loaded_files import LoadedFiles
from vox_lib.envs.making import has_native_vector
from vox_lib.project import origin
from vox_lib.project.code import digests
from vox_lib.project.code.revisions import revision
from vox_lib.project.code.sources import Sources
from vox_lib.project.dvc_cache import Cache
from vox_lib.project.dvc_file import Added, added_by_hand
from vox_lib.project.stages import STAGES
from vox_lib.rollouts.chunks import Episodes
from vox_lib.rollouts.collector import Backend, Inline, RolloutCollector
from vox_lib.rollouts.scores import Scores
from vox_lib.rollouts.sightings import Tally
from vox_lib.settings.combinations import used_by
from vox_lib.settings.parsing import read_settings
from vox_lib.settings.schema import Settings
from vox_lib.user_code.importing import add_to_import_path
from vox_lib.workspace import replays
from vox_lib.workspace.context import StageContext
from vox_lib.workspace.streams import Stream

Notify = Callable[[str], None]
LOADED = "(loaded)"  # In environment.yaml's `code`: one digest for all that the trial loaded.


class Show(Protocol):
    def __call__(self, doing: str, done: float | None = None, /) -> None:
        """`done` is the share of that work, where it is known."""


def _ignore(text: str, done: float | None = None) -> None:
    return None


def _usable_cores() -> int:
    """A scheduler or a container may allow fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass
class Workspace:
    """Use it as a context manager. `say` gets notices, and `show` what is going on just now."""

    root: Path
    settings: Settings
    say: Notify = _ignore
    show: Show = _ignore
    home: Path | None = None  # The current folder meanwhile, for an environment's relative paths.
    before_playing: Callable[[], None] | None = None  # Called once, before the next episodes.
    is_in_doubt: bool = False  # The caller has seen a sign that the environment may have changed.
    tally: Tally = field(default_factory=Tally)  # Of the present stage's episodes.
    _manifests: dict[str, str] = field(default_factory=dict)
    _exits: ExitStack = field(default_factory=ExitStack)

    def __post_init__(self) -> None:
        self.sources = Sources(self.root)

    @classmethod
    def open(cls, folder: Path, say: Notify = _ignore, show: Show = _ignore) -> Self:
        """The project in `folder`, whose modules become importable."""
        root = folder.resolve()
        settings = read_settings(root)
        add_to_import_path(root)
        return cls(root, settings, say, show, origin.restore(root, settings.env))

    def __enter__(self) -> Self:
        # The matrices are small, and sums must not depend on the number of threads.
        self._exits.enter_context(threadpool_limits(1, "blas"))
        if self.home:
            self._exits.enter_context(chdir(self.home))
            self._exits.callback(instances.close_all)
        return self

    def __exit__(self, *error: object) -> None:
        with self._exits:
            if "_backend" in vars(self):
                vars(self).pop("_backend").close()

    @cached_property
    def cache(self) -> Cache:
        return Cache(self.root, self.settings.env.id)

    @cached_property
    def environment_code(self) -> dict[str, str]:
        added = self._added.get("describe", Added())
        _ = self._environment_files
        return digests.environment_code(self.settings.env, self.root, added)

    @cached_property
    def _environment_files(self) -> list[Path]:
        """Those of `environment_code`. Later, the environment may have added to `sys.path`."""
        return digests.environment_files(self.settings.env, self.root)

    def is_of_this_code(self, about: Description) -> bool:
        """Whether the environment's code and files are those that were described."""
        read = {name: digest for name, digest in about.code.items() if name != LOADED}
        return read == self.environment_code and self.sources.are_as(about.sources)

    def loaded(self, loads: LoadedFiles, known: Iterable[str]) -> dict[str, str]:
        """The digests of what the environment loaded, beyond the `known` and its own source."""
        if self.home and self.home != self.root:
            loads = loads.from_folder(self.root, self.home)
        return self.sources.of_loads(loads, self._environment_files, known)

    def loaded_late(self, name: Name, loads: LoadedFiles) -> dict[str, Any]:
        """Attributes for a stage's file, if the environment loaded what it had not before."""
        if not (loads.executed or loads.read):
            return {}
        found = self.loaded(loads, self._source_names(self.store.before(name)))
        return {"sources": found} if found else {}

    def check_replays(self, name: Name) -> None:
        """Raises if the environment no longer plays as in the episodes stored before `name`."""
        about, before = self.store.description, self.store.before(name)
        layers = [attrs["layer"] for attrs in before if attrs["kind"] == "transitions"]
        if layers and about.repeats and not has_native_vector(about.environment):
            replays.check(self.store.recording_up_to(layers[-1]), self.replay, about.horizon)

    def replay(self, episodes: Recording) -> tuple[Recording, Array]:
        """Their seeds and actions again, up to the horizon, and which of them did not fail.

        No collector counts them.
        """
        about = self.store.description
        chunk = replays.chunk_of(episodes, about.horizon, about.environment.spaces.actions)
        single = replace(about.environment, vector=False)  # A vector form takes only one seed.
        backend = Inline(single) if has_native_vector(about.environment) else self._backend
        [played] = backend.play([chunk])
        assert played.whole
        return played.whole, played.kept

    @cached_property
    def description_recipe(self) -> str:
        """The digest of all that `describe` goes by."""
        asked = self.settings.model_dump(include={"seed", "horizon", "env"})
        others = self.settings.for_describing
        parts = asked, others, self.environment_code, revision("describe")
        return sha256(json.dumps(parts, default=str).encode())

    @cached_property
    def store(self) -> Store:
        return Store(self.root, allow_import=True)

    def rng(self, stream: Stream, *place: int) -> Rng:
        return stream.of(self.settings.seed, *place)

    def collector(
        self, rng: Rng, allowance: float = np.inf, scores: Scores | None = None
    ) -> RolloutCollector:
        def advance(collector: RolloutCollector, part: Episodes) -> None:
            doing = f"{collector.episodes:,} episodes and {collector.steps:,} steps played"
            if scores:
                scores.add(part, collector.steps, collector.episodes)
                doing += scores.latest
            self.show(doing, collector.done)

        environment = self.store.description.environment
        drops = self.settings.rollouts.on_error == "drop"
        return RolloutCollector(
            environment, self._ready_backend, rng, advance, allowance, drops, self.tally
        )

    def context(self, name: Name) -> StageContext:
        stride, before = self.store.description.stride, self.store.before(name)
        return StageContext(self.settings, stride, before, name.layer, self.sources)

    def would_write(self, name: Name) -> bool:
        """Whether the stored artifact is what its stage would write now."""
        attrs = self.store.attrs(name)
        same = attrs["recipe"] == self.provenance(name).recipe
        return bool(same and self.context(name).match(attrs))

    def has_outdated_shares(self) -> bool:
        """Whether a stored group shared the cap as it would not now."""
        with suppress(DamagedError):
            for name in self.store.chain:
                attrs = self.store.attrs(name)
                if attrs.get("shared") and not self.context(name).matches_shares(attrs):
                    return True
        return False

    def manifest(self, stage: str) -> str:
        if stage not in self._manifests:
            added = self._added.get(stage, Added())
            self._manifests[stage] = digests.stage_code(stage, self.settings, self.root, added)
        return self._manifests[stage]

    def provenance(self, name: Name) -> Provenance:
        """What `name` would be made from, were it made now."""
        stage = STAGE_OF[name.kind]
        settings = used_by(self.settings, stage, STAGES[stage].settings)
        digest = sha256(self.manifest(stage).encode())
        return Provenance(name.kind, name.layer, settings, digest, self.store.inputs_of(name))

    def _source_names(self, artifacts: Iterable[dict[str, Any]]) -> list[str]:
        late = (name for attrs in artifacts for name in attrs.get("sources", ()))
        return [*self.store.description.sources, *late]

    def _ready_backend(self) -> Backend:
        check, self.before_playing = self.before_playing, None
        if check:
            check()
        return self._backend

    @cached_property
    def _added(self) -> dict[str, Added]:
        return added_by_hand(self.root)

    @cached_property
    def _backend(self) -> Backend:
        environment, where = self.store.description.environment, self.settings.rollouts
        workers = where.workers or _usable_cores()
        if where.backend == "processes":
            from vox_lib.rollouts.workers import Processes

            return Processes(environment, workers)
        if where.backend == "ray":
            from vox_lib.rollouts.cluster import Cluster

            loaded = self.sources.project_files(self._source_names(headers(self.root)))
            shipment = digests.shipment(self.settings, self.root, loaded)
            return Cluster(environment, shipment, self.home or self.root, where.address, workers)
        return Inline(environment)
