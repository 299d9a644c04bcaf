"""The navigator: one network that heads for any point of the embedding, called its anchor."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from vox_lib.artifacts.checkpoint import State
from vox_lib.artifacts.hdf5 import below
from vox_lib.data.arrays import Array, Observations
from vox_lib.envs.actions import Actions
from vox_lib.envs.description import Spaces
from vox_lib.models.network import graph
from vox_lib.models.network.action_codes import RowCodes
from vox_lib.models.network.checkpoint import Checkpoint
from vox_lib.models.network.cloning import WITH_CLONING
from vox_lib.models.network.embedding import SIZE, Embedded, embedded, frozen_embedding
from vox_lib.models.network.policies import Playing, best_allowed, for_ever, gumbel
from vox_lib.models.network.reading import frozen, logits_of, proposals_of
from vox_lib.models.network.views import Views
from vox_lib.policies.protocol import BatchPolicy

BEARINGS = 3 * SIZE + 1  # The inputs that say where the anchor is.
# A listed action's score is the cloned policy's logit, plus this times the critic's value. Alone,
# the first does not stay at its anchor, and the second stalls where values hardly differ.
_TRUST = 2
_TEMPERATURE = 0.2  # A greedy policy loops where views look alike, and a warm one strays off.
_NETWORKS = ("embedding", "network")


@dataclass(frozen=True, eq=False)
class Navigator:
    embedding: Checkpoint
    network: Checkpoint  # It reads no image itself, but what the embedding's fronts make of it.
    radius: float  # The mean length of a stored state's point.

    def anchored(self, views: Views, anchors: Array, seen: Embedded | None = None) -> Views:
        """The views, each with its anchor. `seen` is the embedding of all their frames."""
        count, frames, size = views.frames.shape
        points, fronts = seen or embedded(self.embedding, views.frames.reshape(-1, size))
        here, shown = points[::frames], np.c_[np.ones(count, bool), views.happened]
        fronts = (fronts * shown.reshape(-1, 1)).reshape(count, -1)
        return replace(views, extra=np.c_[self.bearings(np, here, anchors), fronts])

    def bearings(self, arrays: Any, here: Any, anchors: Any) -> Any:
        """`arrays` is numpy or torch. Each input has a size of about 1, like the others."""
        distance = arrays.linalg.norm(anchors - here, axis=1, keepdims=True)
        direction = SIZE**0.5 * (anchors - here) / (distance + 1)
        places = SIZE**0.5 / 2 * arrays.concatenate([here, anchors], axis=1) / self.radius
        return arrays.concatenate([direction, arrays.log1p(distance) / 2 - 1, places], axis=1)

    def state(self) -> State:
        spec: dict[str, Any] = {"radius": self.radius}
        arrays: dict[str, Array] = {}
        for name in _NETWORKS:
            spec[name], own = getattr(self, name).state()
            arrays |= {f"{name}/{key}": array for key, array in own.items()}
        return spec, arrays

    @classmethod
    def from_state(
        cls, spec: dict[str, Any], arrays: dict[str, Array], actions: Actions, allow_import: bool
    ) -> Self:
        networks: dict[str, Any] = {
            name: Checkpoint.from_state(
                spec[name], below(arrays, f"{name}/"), actions, allow_import
            )
            for name in _NETWORKS
        }
        return cls(**spec | networks)


@dataclass(frozen=True, eq=False)
class AnchorPolicies:
    """Each heads for its anchor, and stays as near as it can. One of NaNs is uniform play."""

    navigator: Navigator
    anchors: Array  # (policies, SIZE)
    layers: tuple[int, int]  # The first and the last that it plays. Elsewhere it is uniform.

    @property
    def network(self) -> Checkpoint:
        return self.navigator.network

    def __len__(self) -> int:
        return len(self.anchors)

    def subset(self, places: Array, length: int | None = None) -> "AnchorPolicies":
        layers = self.layers if length is None else (1, length)
        return replace(self, anchors=self.anchors[places], layers=layers)

    def assign(self, members: Array) -> BatchPolicy:
        return Playing(self, members)

    def at_any_layer(self, horizon: int) -> "AnchorPolicies | None":
        return for_ever(self, horizon)

    def to_onnx(self, spaces: Spaces, horizon: int) -> bytes:
        last = 0 if np.isnan(self.anchors[0, 0]) else self.layers[1]
        graph.check_exportable(self.network, (self.layers[0], last), horizon)
        embedding, net = frozen_embedding(self.navigator.embedding), frozen(self.network)
        readers, anchor = [graph.Reader(embedding), graph.Reader(net)], torch.tensor(self.anchors)

        def decide(rows: Tensor, layers: Tensor, allowed: Tensor | None) -> Tensor:
            here, fronts = embedding.of_encoded(readers[0](rows, layers, allowed))
            bearings = self.navigator.bearings(torch, here, anchor.float().expand_as(here))
            extra = [bearings, fronts] if embedding.front_size else [bearings]
            found = net.by_head(net.states(readers[1](rows, layers, allowed, *extra)), allowed)
            return found[:, 0] + _TRUST * found[:, 1] if spaces.actions.are_listed else found[:, 0]

        return graph.as_onnx(readers, decide, spaces, _TEMPERATURE)

    def distances(self, observations: Observations, members: Array) -> Array:
        """From each observation to its policy's anchor."""
        points = embedded(self.navigator.embedding, observations.values).points
        return np.asarray(np.linalg.norm(points - self.anchors[members], axis=1))

    def choose(self, views: Views, members: Array) -> tuple[Array, Array]:
        anchors, codes = self.anchors[members], self.network.codes
        views, decided = (
            self.navigator.anchored(views, np.nan_to_num(anchors)),
            ~np.isnan(anchors[:, 0]),
        )
        if isinstance(codes, RowCodes):
            return codes.rows(proposals_of(self.network, views)[:, 0]), decided
        cloned, values = logits_of(self.network, views, WITH_CLONING).swapaxes(0, 1)
        scores = cloned + _TRUST * values + _TEMPERATURE * gumbel(views, values.shape[1])
        return best_allowed(scores, views.allowed), decided
