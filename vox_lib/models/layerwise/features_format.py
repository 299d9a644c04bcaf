"""features.h5 and features.pt, for a layer with features of its own."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vox_lib.artifacts import checkpoint
from vox_lib.artifacts.hdf5 import Content, below
from vox_lib.artifacts.names import Name, checkpoint_name
from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import Array, Observations, Transitions
from vox_lib.models.layerwise import NAME
from vox_lib.models.layerwise.features.maps import FeatureMap, is_network
from vox_lib.models.layerwise.planning.stored_layer import StoredLayer
from vox_lib.models.stored import model_at


@dataclass(frozen=True)
class NextCells:
    """The K' cells of a layer's next observations."""

    labels: Array  # (n,) Each row's next cell.
    targets: Array  # (K', d) Row z turns a mean feature into the chance of next cell z.
    idle: Array  # (K',) The cells that some state leads to whatever the action.
    ended: Array  # (K',) The cells in which episodes have ended.


@dataclass(frozen=True)
class LearnedLayer:
    """A layer with features of its own, and the run's steps that it learned from."""

    stored: StoredLayer
    next_cells: NextCells
    borrowed: Transitions  # Rows beyond those of its transitions.h5,
    steps: Array  # and their places among the run's steps; -1 for an ended episode's.
    gaps: Array
    thresholds: Array
    attrs: dict[str, Any]


def encode_features(learned: LearnedLayer, with_network: bool = False) -> Content:
    """A network's weights are left to features.pt; a map without one needs no torch to load."""
    layer, borrowed = learned.stored, learned.borrowed
    spec, state = layer.features.state()
    with_network |= not is_network(spec.get("body"))
    own_features = layer.features.from_basis(layer.basis[layer.own], layer.actions[layer.own])
    arrays = {
        "features": own_features.astype("f4"),
        "basis": layer.basis,
        "actions": layer.actions,
        "arrivals": layer.arrivals,
        "replearn/gaps": learned.gaps,
        "replearn/thresholds": learned.thresholds,
        **{f"next_cells/{name}": array for name, array in vars(learned.next_cells).items()},
        **{f"map/{key}": array for key, array in state.items() if with_network or "/" not in key},
    }
    if layer.mending is not None:
        arrays["mending/basis"], arrays["mending/actions"] = layer.mending
    if len(borrowed):
        both = Observations.join([borrowed.observations, borrowed.next_observations])
        first, labels = both.distinct()
        arrays["borrowed/states"], arrays["borrowed/ended"] = both.values[first], both.ended[first]
        before, after = labels[: len(borrowed)], labels[len(borrowed) :]
        arrays["borrowed/rows"] = np.c_[before, borrowed.actions, after]
        arrays["borrowed/steps"] = learned.steps
    sizes = {"dim": layer.features.dim, "cells": len(layer.features.table) - 1}
    return Content(arrays, {"maps": spec, "gap": learned.gaps[-1], **sizes, **learned.attrs})


def with_earlier(content: Content, earlier: dict[int, LearnedLayer]) -> Content:
    """Add features for earlier layers whose own files hold another model."""
    arrays, specs = dict(content.arrays), {}
    for layer, learned in earlier.items():
        part = encode_features(learned, with_network=True)
        arrays |= {f"earlier/{layer}/{name}": array for name, array in part.arrays.items()}
        specs[str(layer)] = part.attrs["maps"]
    return Content(arrays, content.attrs | ({"earlier": specs} if specs else {}))


def _decode_features(content: Content, features: FeatureMap) -> tuple[StoredLayer, NextCells]:
    arrays = content.arrays
    mending = None
    if "mending/basis" in arrays:
        mending = arrays["mending/basis"], arrays["mending/actions"]
    layer = StoredLayer(
        features,
        arrays["basis"],
        arrays["actions"],
        arrays["arrivals"],
        borrowed=len(arrays.get("borrowed/rows", ())),
        mending=mending,
    )
    return layer, NextCells(**below(arrays, "next_cells/"))


def stored_layers(store: Store, last: int) -> list[StoredLayer]:
    """Layers 1 to `last`."""
    if not last:
        return []

    def chained() -> list[StoredLayer]:
        return [_read_layer(store, h)[0] for h in range(1, last + 1)]

    return list(store.keep(_file_holding(store, last), ("up to", last), chained))


def feature_maps(store: Store, last: int) -> list[FeatureMap]:
    return [layer.features for layer in stored_layers(store, last)]


def next_cells(store: Store, layer: int) -> NextCells:
    return _read_layer(store, layer)[1]


def learned_rows(store: Store, layer: int) -> Transitions:
    """The rows that the layer's features were learned from: its own, then any borrowed."""
    own = store.transitions(layer)
    if not _read_layer(store, layer)[0].borrowed:
        return own
    arrays = _read(store, layer, "borrowed/").arrays
    states = Observations(arrays["borrowed/states"], arrays["borrowed/ended"])
    before, actions, after = arrays["borrowed/rows"].T
    return Transitions.join([own, Transitions(states[before], actions, states[after])])


def borrowed_places(store: Store, layer: int) -> Array:
    """Where the borrowed rows are among the run's steps."""
    return _read(store, layer, "borrowed/steps").arrays["borrowed/steps"]


def _file_holding(store: Store, layer: int) -> Name:
    """The file that has this layer's features: its own, unless that holds another model."""
    while model_at(store, layer) != NAME:
        layer += 1
    return store.name("features", layer)


def _read(store: Store, layer: int, only: str = "") -> Content:
    host = _file_holding(store, layer)
    if host.layer == store.group_of(layer):
        return store.read(host, (only,))
    content = store.read(host, (f"earlier/{layer}/{only}",))
    arrays = below(content.arrays, f"earlier/{layer}/")
    return Content(arrays, {"maps": content.attrs["earlier"][str(layer)]})


def _read_layer(store: Store, layer: int) -> tuple[StoredLayer, NextCells]:
    host = _file_holding(store, layer)

    def decoded() -> tuple[StoredLayer, NextCells]:
        content = _read(store, layer)
        spec, state = content.attrs["maps"], below(content.arrays, "map/")
        if is_network(spec.get("body")) and host.layer == store.group_of(layer):
            name = checkpoint_name(host.layer)
            with store.refusing(host):
                state = checkpoint.read(store.root / name, name)[1]
        return _decode_features(content, FeatureMap.from_state(spec, state, store.allow_import))

    return store.keep(host, layer, decoded)
