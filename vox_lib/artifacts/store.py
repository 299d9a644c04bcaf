"""A run's data folder. Nothing is read without checking that it belongs to this run."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from vox_lib.algorithms.stored_layer import StoredLayer
from vox_lib.arrays import Array, Transitions
from vox_lib.artifacts import checkpoint, description_format, hdf5, layer_formats, policy_format
from vox_lib.artifacts.description_format import Description
from vox_lib.artifacts.files import sha256, write_whole
from vox_lib.artifacts.hdf5 import Content, DamagedError, Provenance
from vox_lib.artifacts.layer_formats import Chosen, NextCells
from vox_lib.artifacts.names import ENVIRONMENT, Name, chain, checkpoint_name
from vox_lib.errors import VoxError
from vox_lib.features.maps import FeatureMap
from vox_lib.policies import UNIFORM, Mixture, Rules


class Store:
    """Each artifact records the digest of the one before it, back to the environment's."""

    def __init__(self, root: Path, allow_import: bool) -> None:
        self.root, self._allow_import = root, allow_import
        self._checked: list[dict[str, Any]] = []  # Attributes, for the start of the chain.
        self._layers: dict[int, tuple[StoredLayer, NextCells]] = {}

    @cached_property
    def description(self) -> Description:
        return description_format.read(self.root)

    @cached_property
    def chain(self) -> list[Name]:
        return chain(self.description.horizon)

    @cached_property
    def _places(self) -> dict[Name, int]:
        return {name: place for place, name in enumerate(self.chain)}

    def inputs_of(self, name: Name) -> dict[str, str]:
        """What `name` would be made from now."""
        if place := self._place(name):
            return {str(self.chain[place - 1]): self.attrs(self.chain[place - 1])["digest"]}
        return {ENVIRONMENT: self.description.digest}

    def attrs(self, name: Name) -> dict[str, Any]:
        for item in self.chain[len(self._checked) : self._place(name) + 1]:
            inputs = self.inputs_of(item)
            with self._refusing(item):
                attrs = hdf5.read_attrs(self.root / str(item), str(item))
                self._check(item, attrs, inputs)
            self._checked.append(attrs)
        return self._checked[self._place(name)]

    def read(self, name: Name) -> Content:
        digest = self.attrs(name)["digest"]
        with self._refusing(name):
            content = hdf5.read(self.root / str(name), str(name))
        if content.attrs["digest"] != digest:
            raise VoxError(f"{name} was rebuilt after this run was opened. Load the run again.")
        return content

    def write(
        self, provenance: Provenance, content: Content, companions: dict[str, bytes] | None = None
    ) -> None:
        """The HDF5 file comes last and vouches for the stage's other files, its `companions`."""
        name = Name(provenance.kind, provenance.layer)
        for path, raw in (companions or {}).items():
            write_whole(self.root / path, raw)
        vouched = {"companions": {path: sha256(raw) for path, raw in (companions or {}).items()}}
        hdf5.write(
            self.root / str(name), provenance, Content(content.arrays, content.attrs | vouched)
        )
        del self._checked[self._place(name) :]
        self._layers = {
            h: kept
            for h, kept in self._layers.items()
            if self._place(Name("features", h)) < self._place(name)
        }

    def transitions(self, layer: int) -> Transitions:
        return layer_formats.decode_transitions(self.read(Name("transitions", layer)))

    def learned_rows(self, layer: int) -> Transitions:
        """The rows that the layer's features were learned from: its own, then any borrowed."""
        data = self.transitions(layer)
        if not self._layer(layer)[0].borrowed:
            return data
        return layer_formats.with_borrowed(data, self.read(Name("features", layer)))

    def rewards(self, layer: int) -> Array:
        """Of the layer's own rows. For planning alone: exploration never reads rewards."""
        return self.read(Name("transitions", layer)).arrays["rewards"]

    def layers(self, last: int) -> list[StoredLayer]:
        return [self._layer(h)[0] for h in range(1, last + 1)]

    def maps(self, last: int) -> list[FeatureMap]:
        return [layer.features for layer in self.layers(last)]

    def next_cells(self, layer: int) -> NextCells:
        return self._layer(layer)[1]

    def replearn_trace(self, layer: int) -> tuple[Array, Array]:
        """Each iteration's gap and threshold."""
        arrays = self.read(Name("features", layer)).arrays
        return arrays["replearn/gaps"], arrays["replearn/thresholds"]

    def chosen(self, layer: int) -> Chosen:
        content = self.read(Name("spanner", layer))
        policies = policy_format.decode(content, self.maps(layer), self._allow_import)
        return Chosen(policies, content.arrays["means"], content.arrays.get("weights"))

    def cover(self, layer: int) -> Mixture:
        """The cover for `layer`, which the layer before it emits."""
        return self.cover_with_origins(layer)[0]

    def cover_with_origins(self, layer: int) -> tuple[Mixture, Array]:
        if layer == 1:
            return UNIFORM, np.zeros((1, 2), dtype=int)
        content = self.read(Name("cover", layer - 1))
        policies = policy_format.decode(content, self.maps(layer - 1), self._allow_import)
        return Mixture(policies, content.arrays["weights"]), content.arrays["origins"]

    def policy(self) -> Rules:
        return policy_format.decode(self.read(Name("policy")), [], self._allow_import)[0]

    def _layer(self, h: int) -> tuple[StoredLayer, NextCells]:
        if h not in self._layers:
            content = self.read(Name("features", h))
            spec, state = content.attrs["maps"], policy_format.below(content.arrays, "map/")
            if "body" in spec:
                with self._refusing(Name("features", h)):
                    state = checkpoint.read(self.root / checkpoint_name(h), checkpoint_name(h))[1]
            features = FeatureMap.from_state(spec, state, self._allow_import)
            self._layers[h] = layer_formats.decode_features(content, features)
        return self._layers[h]

    def _place(self, name: Name) -> int:
        if name not in self._places:
            raise VoxError(
                f"There is no layer {name.layer}: the horizon is {self.description.horizon}."
            )
        return self._places[name]

    def _check(self, name: Name, attrs: dict[str, Any], inputs: dict[str, str]) -> None:
        if (attrs["kind"], attrs["layer"]) != (name.kind, name.layer):
            raise DamagedError(f"{name} holds the {attrs['kind']} of layer {attrs['layer']}.")
        if attrs["inputs"] != inputs:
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
    def _refusing(self, name: Name) -> Iterator[None]:
        try:
            yield
        except DamagedError as error:
            fix = f"Rebuild it with `dvc repro {name.stage}` or `vox run`."
            raise DamagedError(f"{error} {fix}") from error.__cause__
