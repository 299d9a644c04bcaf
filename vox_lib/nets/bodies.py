"""The torch modules behind neural features."""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from vox_lib.data.arrays import Array
from vox_lib.errors import VoxError
from vox_lib.nets.torch_state import own_settings
from vox_lib.user_code.calling import users_code
from vox_lib.user_code.importing import import_object

# The sizes are rough choices, kept small because networks are trained anew at every layer, often
# on a CPU. Stored weights depend on them: after a change, earlier runs' networks do not load.
OUTPUTS = 32  # The width of every body's output.
_HIDDEN = 64  # The MLP's one hidden layer.
_FIRST_CHANNELS, _SECOND_CHANNELS = 16, 32
_MIN_KERNEL = 5  # Of the first convolution. It widens with the stride, so that windows overlap.
_STRIDED_SIDE = 20  # Large images are strided down to about this side, which bounds the cost.
_GRID_SIDE = 4  # Position is read on a grid this coarse. A finer one has more weights to overfit.
_POSITION_SCALE = 0.1  # So that training starts from what the image shows more than from where.
_BATCH = 512  # Rows in one forward pass without gradients, which bounds its memory.


class _Conv(nn.Module):
    """Two convolutions, then global max pooling (what is there) and a coarse grid (where it is).

    Inputs outside the image add linearly to the output.
    """

    def __init__(self, inputs: int, start: int, shape: list[int]) -> None:
        super().__init__()
        self.start, self.stop = start, start + prod(shape)
        self.shape = shape if len(shape) == 3 else [*shape, 1]
        self.channels_last = self.shape[2] <= self.shape[0]
        channels, *sides = np.roll(self.shape, 1 if self.channels_last else 0).tolist()
        stride = max(min(sides) // _STRIDED_SIDE, 1)
        kernel = max(_MIN_KERNEL, 2 * stride - 1)
        self.layers = nn.Sequential(
            nn.Conv2d(channels, _FIRST_CHANNELS, kernel, stride, padding=2),
            nn.MaxPool2d(2, ceil_mode=True),
            nn.ReLU(),
            nn.Conv2d(_FIRST_CHANNELS, _SECOND_CHANNELS, 3, padding=1),
            nn.ReLU(),
        )
        self.what = nn.Linear(_SECOND_CHANNELS, OUTPUTS)
        self.where = nn.Linear(_SECOND_CHANNELS * _GRID_SIDE**2, OUTPUTS, bias=False)
        self.rest = nn.Parameter(torch.zeros(inputs - prod(shape), OUTPUTS))

    def forward(self, inputs: Tensor) -> Tensor:
        images = inputs[:, self.start : self.stop].reshape(-1, *self.shape)
        images = images.permute(0, 3, 1, 2) if self.channels_last else images
        maps = self.layers(images.contiguous(memory_format=torch.channels_last))
        grid = nn.functional.adaptive_avg_pool2d(maps, _GRID_SIDE).flatten(1)
        rest = torch.cat([inputs[:, : self.start], inputs[:, self.stop :]], dim=1)
        anywhere = nn.functional.adaptive_max_pool2d(maps, 1).flatten(1)
        outputs: Tensor = self.what(anywhere) + _POSITION_SCALE * self.where(grid)
        return outputs + rest @ self.rest


class _UserModule(nn.Module):
    def __init__(self, path: str, shape: list[int]) -> None:
        super().__init__()
        self.path, self.shape = path, shape
        with users_code(f"Building {path}(shape, outputs)"):
            self.module = import_object(path, "features.kind")(tuple(shape), OUTPUTS)
            if any(map(nn.parameter.is_lazy, self.module.state_dict(keep_vars=True).values())):
                with torch.no_grad():  # A lazy module makes its weights at its first call.
                    self.module.eval()(torch.zeros(2, *shape))
                self.module.train()

    def forward(self, inputs: Tensor) -> Tensor:
        with users_code(self.path):
            outputs: Tensor = self.module(inputs.reshape(-1, *self.shape))
        if outputs.shape != (len(inputs), OUTPUTS):
            raise VoxError(
                f"{self.path} returned shape {tuple(outputs.shape)}, but it must return "
                f"(batch, outputs) = {(len(inputs), OUTPUTS)}."
            )
        return outputs


def build_body(spec: dict[str, Any]) -> nn.Module:
    """A module from scaled observations (n, inputs) to (n, OUTPUTS)."""
    inputs, image = spec["inputs"], spec["image"]
    if spec["kind"] == "mlp":
        return nn.Sequential(
            nn.Linear(inputs, _HIDDEN), nn.ReLU(), nn.Linear(_HIDDEN, OUTPUTS), nn.Tanh()
        )
    if spec["kind"] == "conv":
        return _Conv(inputs, *image)
    is_one_image = image and prod(image[1]) == inputs
    return _UserModule(spec["kind"], image[1] if is_one_image else [inputs])


def weights_of(module: nn.Module) -> dict[str, Array]:
    return {name: value.cpu().numpy().copy() for name, value in module.state_dict().items()}


def frozen(spec: dict[str, Any], weights: dict[str, Array]) -> Callable[[Array], Array]:
    """The body as a function on arrays, on one CPU thread so that every worker agrees."""
    with own_settings(), torch.random.fork_rng(devices=[]):
        module = build_body(spec).eval()
        module.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})

    def forward(inputs: Array) -> Array:
        with own_settings():
            return in_batches(module, tensor(inputs, "cpu")).numpy().astype(float)

    return forward


def in_batches(function: Callable[..., Tensor], *columns: Tensor) -> Tensor:
    with torch.no_grad():
        parts = zip(*(torch.split(column, _BATCH) for column in columns), strict=True)
        return torch.cat([function(*part) for part in parts])


def tensor(array: Array, device: str) -> Tensor:
    return torch.tensor(
        array, dtype=torch.float32 if array.dtype.kind == "f" else None, device=device
    )
