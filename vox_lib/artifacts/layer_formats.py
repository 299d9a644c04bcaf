"""The layout of a layer's four HDF5 files, on the way in. `Store` reads them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vox_lib.algorithms.stored_layer import StoredLayer
from vox_lib.arrays import Array, Observations, Transitions
from vox_lib.artifacts import policy_format
from vox_lib.artifacts.hdf5 import Content
from vox_lib.features.maps import FeatureMap
from vox_lib.policies import Mixture, Rules


@dataclass(frozen=True)
class NextCells:
    labels: Array
    targets: Array
    idle: Array
    ended: Array


@dataclass(frozen=True)
class Chosen:
    """A spanner stage's policies, with their mean features and the explorer's own weights."""

    policies: list[Rules]
    means: Array
    weights: Array | None


def encode_transitions(data: Transitions, rewards: Array, roll_in: Array, **attrs: Any) -> Content:
    arrays = {
        "observations": data.observations.values,
        "ended": data.observations.ended,
        "actions": data.actions,
        "rewards": rewards,
        "next_observations": data.next_observations.values,
        "next_ended": data.next_observations.ended,
        "roll_in": roll_in,
    }
    return Content(arrays, attrs)


def decode_transitions(content: Content) -> Transitions:
    arrays = content.arrays
    return Transitions(
        Observations(arrays["observations"], arrays["ended"]),
        arrays["actions"],
        Observations(arrays["next_observations"], arrays["next_ended"]),
    )


def encode_features(
    layer: StoredLayer,
    borrowed: Transitions,
    next_cells: NextCells,
    gaps: Array,
    thresholds: Array,
    **attrs: Any,
) -> Content:
    """A network's weights are left to features.pt; a map without one needs no torch to load."""
    spec, state = layer.features.state()
    arrays = {
        "features": layer.features.from_basis(
            layer.basis[layer.own], layer.actions[layer.own]
        ).astype("f4"),
        "basis": layer.basis,
        "actions": layer.actions,
        "arrivals": layer.arrivals,
        "replearn/gaps": gaps,
        "replearn/thresholds": thresholds,
        **{f"next_cells/{name}": array for name, array in vars(next_cells).items()},
        **{f"map/{name}": array for name, array in state.items() if "/" not in name},
    }
    if len(borrowed):
        both = Observations.join([borrowed.observations, borrowed.next_observations])
        first, labels = both.distinct()
        arrays["borrowed/states"], arrays["borrowed/ended"] = both.values[first], both.ended[first]
        arrays["borrowed/rows"] = np.c_[
            labels[: len(borrowed)], borrowed.actions, labels[len(borrowed) :]
        ]
    sizes = {"dim": layer.features.dim, "cells": len(layer.features.table) - 1}
    return Content(arrays, {"maps": spec, "gap": gaps[-1], **sizes, **attrs})


def decode_features(content: Content, features: FeatureMap) -> tuple[StoredLayer, NextCells]:
    arrays = content.arrays
    borrowed = len(arrays.get("borrowed/rows", ()))
    layer = StoredLayer(features, arrays["basis"], arrays["actions"], arrays["arrivals"], borrowed)
    return layer, NextCells(**policy_format.below(arrays, "next_cells/"))


def with_borrowed(data: Transitions, features: Content) -> Transitions:
    """A layer's own rows, followed by those that its `learn` stage borrowed."""
    states = Observations(features.arrays["borrowed/states"], features.arrays["borrowed/ended"])
    before, actions, after = features.arrays["borrowed/rows"].T
    return Transitions.join([data, Transitions(states[before], actions, states[after])])


def encode_spanner(
    chosen: Chosen, maps: Sequence[FeatureMap], extras: dict[str, Array | None], **attrs: Any
) -> Content:
    content = policy_format.encode(chosen.policies, maps)
    named = {"means": chosen.means, "weights": chosen.weights, **extras}
    arrays = {name: array for name, array in named.items() if array is not None}
    return Content(content.arrays | arrays, content.attrs | attrs)


def encode_cover(cover: Mixture, origins: Array, maps: Sequence[FeatureMap]) -> Content:
    content = policy_format.encode(cover.policies, maps)
    return Content(content.arrays | {"weights": cover.weights, "origins": origins}, content.attrs)
