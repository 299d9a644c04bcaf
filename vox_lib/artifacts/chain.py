"""A run's files. Nothing is read without checking that it belongs to this run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

from vox_lib.artifacts import checkpoint, description_format, hdf5
from vox_lib.artifacts.description_format import Description
from vox_lib.artifacts.files import sha256, write_whole
from vox_lib.artifacts.hdf5 import Content, DamagedError, Provenance
from vox_lib.artifacts.lineage import Lineage
from vox_lib.artifacts.names import ENVIRONMENT, Name, chain, place_of
from vox_lib.data.arrays import Array
from vox_lib.errors import VoxError

Kept = TypeVar("Kept")
_RECENT_FILES = 6  # A layer's stages read its files and the last layer's again and again.
# Bytes up to which a dataset stays in memory. That spares a read, and costs memory.
SMALL = 1_000_000
_LARGE = 32_000_000  # Bytes past which not even a recent file's dataset does.


class Chain:
    """Each artifact records a digest of the results that it was made from, back to the start."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._checked: list[dict[str, Any]] = []  # Attributes, for the start of the chain.
        self._lineage: list[Lineage] = []  # For each of those, with all before it.
        self._recent: dict[str, dict[str, Array]] = {}  # By the file's digest, oldest first.
        self._kept: dict[tuple[int, Any], Any] = {}
        self._latest: tuple[str, Any] | None = None
        self._at_work = 0  # The group whose stage is running, if one is.

    @cached_property
    def description(self) -> Description:
        return description_format.read(self.root)

    @cached_property
    def chain(self) -> list[Name]:
        return chain(self.description.groups)

    @cached_property
    def _places(self) -> dict[Name, int]:
        return {name: place for place, name in enumerate(self.chain)}

    def inputs_of(self, name: Name) -> dict[str, str]:
        """What `name` would be made from now."""
        if place := self._place(name):
            self.attrs(previous := self.chain[place - 1])
            return {str(previous): self._lineage[place - 1].input_of(name.kind)}
        return {ENVIRONMENT: self.description.digest}

    def attrs(self, name: Name) -> dict[str, Any]:
        for item in self.chain[len(self._checked) : self._place(name) + 1]:
            inputs = self.inputs_of(item)
            with self.refusing(item):
                attrs = hdf5.read_attrs(self.root / str(item), str(item))
                self._check(item, attrs, inputs)
            before = self._lineage[-1] if self._lineage else Lineage.of(self.description.digest)
            self._checked.append(attrs)
            self._lineage.append(before.then(attrs))
        return self._checked[self._place(name)]

    def read(self, name: Name, only: tuple[str, ...] = ("",)) -> Content:
        """The datasets whose names begin with one of `only`. They are shared, so read-only."""
        attrs = self.attrs(name)
        known = self._known(attrs["digest"])

        def wanted(key: str) -> bool:
            return key.startswith(only) and key not in known

        if "datasets" not in attrs or any(map(wanted, attrs["datasets"])):
            with self.refusing(name):
                known |= hdf5.read_arrays(self.root / str(name), str(name), attrs, wanted)
        for array in known.values():
            array.flags.writeable = False
        arrays = {key: known[key] for key in sorted(known) if key.startswith(only)}
        for key in [key for key, array in known.items() if array.nbytes > _LARGE]:
            del known[key]
        return Content(arrays, attrs)

    def check_whole(self, name: Name) -> None:
        """Raises if the file is damaged anywhere, also where nothing has read it yet."""
        with self.refusing(name):
            hdf5.check_whole(self.root / str(name), str(name))

    def write(
        self, provenance: Provenance, content: Content, companions: dict[str, bytes] | None = None
    ) -> None:
        """The HDF5 file comes last and vouches for the stage's other files, its `companions`."""
        name = Name(provenance.kind, provenance.layer)
        for path, raw in (companions or {}).items():
            write_whole(self.root / path, raw)
        vouched = {"companions": {path: sha256(raw) for path, raw in (companions or {}).items()}}
        digest = hdf5.write(
            self.root / str(name), provenance, Content(content.arrays, content.attrs | vouched)
        )
        self.forget(name)
        self._known(digest).update(
            {key: array.copy() for key, array in content.arrays.items() if array.nbytes < SMALL}
        )

    def forget(self, name: Name) -> None:
        """The artifact's file has been replaced."""
        del self._checked[self._place(name) :], self._lineage[self._place(name) :]
        self._kept = {key: kept for key, kept in self._kept.items() if key[0] < self._place(name)}

    def before(self, name: Name) -> list[dict[str, Any]]:
        """The attributes of every artifact that comes before `name`."""
        self.inputs_of(name)
        return self._checked[: self._place(name)]

    @contextmanager
    def working_on(self, group: int) -> Iterator[None]:
        """Meanwhile, layers stand for the groups that its stages see. 0 is for the whole run."""
        earlier, self._at_work = self._at_work, group
        try:
            yield
        finally:
            self._at_work = earlier

    @property
    def extension(self) -> int:
        """That of the group at work, or else the last. It is 0 in a run's first pass."""
        about = self.description
        return place_of(self._at_work, about.horizon)[0] if self._at_work else len(about.extend_to)

    def has_group_before(self, layer: int) -> bool:
        return layer > 1 or self.extension > 0

    def group_of(self, layer: int) -> int:
        """The newest group that works on `layer`. Layer 0 is the last before the extension."""
        horizon, stride = self.description.horizon, self.description.stride
        extension, layer = (self.extension, layer) if layer else (self.extension - 1, horizon)
        if layer > horizon:
            raise VoxError(f"There is no layer {layer}: the horizon is {horizon}.")
        group = extension * horizon + layer - (layer - 1) % stride
        while group > horizon and group != self._at_work and self.is_idle(group):
            group -= horizon
        return group

    def is_idle(self, group: int) -> bool:
        """Whether it is of an extension, and left its layers as they were."""
        return bool(self.attrs(Name("transitions", group)).get("idle"))

    def name(self, kind: str, layer: int) -> Name:
        """The newest artifact of that kind for the layer."""
        return Name(kind, self.group_of(layer))

    def _known(self, digest: str) -> dict[str, Array]:
        """The datasets in memory of the file with this digest, which becomes the most recent."""
        known = self._recent[digest] = self._recent.pop(digest, {})
        if len(self._recent) > _RECENT_FILES:
            del self._recent[next(iter(self._recent))]
        return known

    def keep(self, name: Name, what: Any, make: Callable[[], Kept]) -> Kept:
        """What `make` gives, made once while the artifact `name` stands."""
        if (key := (self._place(name), what)) not in self._kept:
            self._kept[key] = make()
        return cast(Kept, self._kept[key])

    def keep_latest(self, name: Name, make: Callable[[], Kept]) -> Kept:
        """Like `keep`, for what is too large to keep of more than one artifact."""
        digest = self.attrs(name)["digest"]
        if self._latest is None or self._latest[0] != digest:
            self._latest = digest, make()
        return cast(Kept, self._latest[1])

    def _place(self, name: Name) -> int:
        if name not in self._places:
            raise VoxError(
                f"There is no layer {name.layer}: the horizon is {self.description.horizon}."
            )
        return self._places[name]

    def _check(self, name: Name, attrs: dict[str, Any], inputs: dict[str, str]) -> None:
        if (attrs["kind"], attrs["layer"]) != (name.kind, name.layer):
            raise DamagedError(f"{name} holds the {attrs['kind']} of layer {attrs['layer']}.")
        by_file = {key: earlier["digest"] for key in inputs for earlier in self._checked[-1:]}
        if attrs["inputs"] not in (inputs, by_file or inputs):  # Format 1 goes by the whole file.
            raise DamagedError(
                f"{name} was not made from the present {next(iter(inputs))}: one of the two is "
                "stale or from another run."
            )
        for path, digest in attrs.get("companions", {}).items():
            if not (self.root / path).is_file():
                raise DamagedError(f"{path} is missing.")
            if sha256((self.root / path).read_bytes()) != digest:
                if path.endswith(".pt"):
                    checkpoint.read(self.root / path, path)  # It may have a better reason.
                raise DamagedError(f"{path} is truncated, changed or from another run or layer.")

    @contextmanager
    def refusing(self, name: Name) -> Iterator[None]:
        """Adds the remedy to the error of a damaged file."""
        try:
            yield
        except DamagedError as error:
            fix = f"Rebuild it with `dvc repro {name.stage}` or `vox run`."
            raise DamagedError(f"{error} {fix}") from error.__cause__


def headers(root: Path) -> Iterator[dict[str, Any]]:
    for path in (*root.glob("data/layer_*/*.h5"), *root.glob("data/*.h5")):
        with suppress(DamagedError):
            attrs = hdf5.read_attrs(path, name := path.relative_to(root).as_posix())
            if name == str(Name(attrs["kind"], attrs["layer"])):
                yield attrs | {"companions": attrs.get("companions", {})}
