"""The layout of a layer's four HDF5 files, on the way in. `Store` reads them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vox_lib.algorithms.stored_layer import StoredLayer
from vox_lib.arrays import Array, Observations, Transitions
from vox_lib.artifacts import policy_format
from vox_lib.artifacts.hdf5 import Content
from vox_lib.features.maps import FeatureMap, is_network
from vox_lib.policies import Mixture, Rules, linear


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
    arrays = {
        "features": layer.features.from_basis(
            layer.basis[layer.own], layer.actions[layer.own]
        ).astype("f4"),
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
        arrays["borrowed/rows"] = np.c_[
            labels[: len(borrowed)], borrowed.actions, labels[len(borrowed) :]
        ]
        arrays["borrowed/steps"] = learned.steps
    sizes = {"dim": layer.features.dim, "cells": len(layer.features.table) - 1}
    return Content(arrays, {"maps": spec, "gap": learned.gaps[-1], **sizes, **learned.attrs})


def with_earlier(content: Content, earlier: dict[int, LearnedLayer]) -> Content:
    """Add features for earlier layers whose own files hold a pooled model."""
    arrays, specs = dict(content.arrays), {}
    for layer, learned in earlier.items():
        part = encode_features(learned, with_network=True)
        arrays |= {f"earlier/{layer}/{name}": array for name, array in part.arrays.items()}
        specs[str(layer)] = part.attrs["maps"]
    return Content(arrays, content.attrs | ({"earlier": specs} if specs else {}))


def earlier_part(content: Content, layer: int) -> Content:
    arrays = policy_format.below(content.arrays, f"earlier/{layer}/")
    return Content(arrays, {"maps": content.attrs["earlier"][str(layer)]})


def decode_features(content: Content, features: FeatureMap) -> tuple[StoredLayer, NextCells]:
    arrays = content.arrays
    layer = StoredLayer(
        features,
        arrays["basis"],
        arrays["actions"],
        arrays["arrivals"],
        borrowed=len(arrays.get("borrowed/rows", ())),
        mending=(arrays["mending/basis"], arrays["mending/actions"])
        if "mending/basis" in arrays
        else None,
    )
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
    content = policy_format.encode(linear(cover.policies), maps)
    return Content(content.arrays | {"weights": cover.weights, "origins": origins}, content.attrs)
