"""The part of the network that reads a view: its images, its other inputs and its layer."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from vox_lib.data.arrays import Array
from vox_lib.models.network.checkpoint import Checkpoint, Shape
from vox_lib.models.network.convolution import Convolution
from vox_lib.models.network.old_formats.format_3 import Patches
from vox_lib.models.network.views import Views
from vox_lib.nets.bodies import OUTPUTS, build_body

_TIME_KNOTS = 16  # The layer is one-hot up to this horizon, and interpolated past it.


class Encoded(NamedTuple):
    """Views as tensors on the network's device. Images are still bytes."""

    plain: Tensor  # What the first layer reads as it is.
    for_fronts: list[Tensor]  # (n, frames, ...) For each image, or for the user's module.
    shown: Tensor  # (n, frames) 0 for an earlier frame that did not happen.
    allowed: Tensor | None

    def rows(self, places: Tensor | slice) -> "Encoded":
        allowed = None if self.allowed is None else self.allowed[places]
        for_fronts = [part[places] for part in self.for_fronts]
        return Encoded(self.plain[places], for_fronts, self.shown[places], allowed)


def encode(views: Views, network: Checkpoint, device: torch.device) -> Encoded:
    shape, (count, frames, size) = network.shape, views.frames.shape
    rows, shown = views.frames.reshape(-1, size), np.c_[np.ones(count, bool), views.happened]
    numbers = network.inputs.numbers(rows)
    parts = [np.ones((count, 1)), *([] if views.extra is None else [views.extra])]
    if shape.history:
        numbers[~shown.ravel()] = 0
        taken = np.zeros((count, shape.history, network.codes.size))
        taken[shown[:, 1:]] = network.codes(views.actions[shown[:, 1:]])
        parts.append(taken.reshape(count, -1))
    parts.append(time_code(views.layers, shape))
    for_fronts = [numbers] if shape.module else [image.planes(rows) for image in shape.images]
    if not shape.module:  # The inputs that may grow come last.
        parts.append(numbers.reshape(count, frames, -1).swapaxes(1, 2).reshape(count, -1))

    def tensor(array: Array) -> Tensor:
        # torch has no arithmetic on the wider unsigned types.
        own = array if array.dtype == np.uint8 else array.astype(np.float32, copy=False)
        return torch.from_numpy(np.require(own, requirements=["C", "W"])).to(device)

    plain = tensor(np.concatenate(parts, axis=1, dtype=np.float32))
    by_frame = [tensor(part).view(count, frames, *part.shape[1:]) for part in for_fronts]
    allowed = None if views.allowed is None else torch.tensor(views.allowed, device=device)
    return Encoded(plain, by_frame, tensor(shown), allowed)


def plain_size(network: Checkpoint) -> int:
    shape = network.shape
    numbers = 0 if shape.module else (1 + shape.history) * len(network.inputs)
    times = time_code(np.ones(1), shape).shape[1]
    return int(1 + shape.extra + shape.history * network.codes.size + times + numbers)


def fronts_for(network: Checkpoint) -> "list[Convolution | Patches | _UsersModule]":
    """Each turns one of `Encoded.for_fronts` into `size` features a frame."""
    if network.shape.module:
        return [_UsersModule(network.shape)]
    return [(Patches if network.shape.patches else Convolution)(*i) for i in network.inputs.images]


class _UsersModule(nn.Module):
    size = OUTPUTS

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        inputs, image = math.prod(shape.module_shape), (0, list(shape.module_shape))
        self.body = build_body({"kind": shape.module, "inputs": inputs, "image": image})

    def forward(self, numbers: Tensor, shown: Tensor) -> Tensor:
        features: Tensor = self.body(numbers)
        return features


def time_code(layers: Array, shape: Shape) -> Array:
    """Hat functions of the layer, and whether it is the last, where many rewards are paid."""
    if not (horizon := shape.timed_horizon):
        return np.zeros((len(layers), 0))
    knots = min(horizon, _TIME_KNOTS)
    position = (layers - 1) * (knots - 1) / max(horizon - 1, 1)
    hats = np.maximum(1 - np.abs(position[:, None] - np.arange(knots)), 0)
    return np.column_stack([hats, layers == horizon])
