"""Format 3's network. It differs from today's in its one image, which it read in shrunk patches."""

from typing import Any

import torch
from torch import Tensor, nn

from vox_lib.data.arrays import Array
from vox_lib.data.frames import Image

_LONGEST_SIDE, _PATCH, _CHANNELS = 42, 4, 16


def upgraded(
    spec: dict[str, Any], arrays: dict[str, Array]
) -> tuple[dict[str, Any], dict[str, Array]]:
    """As format 4 lays them out."""
    arrays, images = dict(arrays), []
    image, centre, scale = (arrays.pop(f"inputs/image{end}") for end in ("", "_centre", "_scale"))
    if len(image):
        start, *shape = image.tolist()
        images = [Image(start, tuple(shape), int(shape[0] < shape[2]), "float32")]
        arrays |= {"inputs/image_0/mean": centre, "inputs/image_0/scale": scale}
    old, new = ("/front.0.", "/fronts.0.linear.") if images else ("/front.", "/fronts.0.body.")
    renamed = {name.replace(old, new): array for name, array in arrays.items()}
    return spec | {"images": images, "patches": bool(images), "hyperparameters": {}}, renamed


class Patches(nn.Module):
    mean: Tensor

    def __init__(self, mean: Array, scale: Array) -> None:
        super().__init__()
        self.register_buffer("mean", torch.tensor(mean), persistent=False)
        self.scale, self.size = float(scale[0]), len(mean) * _CHANNELS
        self.linear = nn.Linear(mean.shape[1], _CHANNELS)

    def forward(self, planes: Tensor, shown: Tensor) -> Tensor:
        count, channels, height, width = planes.shape
        factor = -(-max(height, width) // _LONGEST_SIDE)
        down, across = (-(-side // (factor * _PATCH)) for side in (height, width))
        padding = (0, across * factor * _PATCH - width, 0, down * factor * _PATCH - height)
        padded = nn.functional.pad(planes.float(), padding)
        sums = padded.reshape(count, channels, down, _PATCH, factor, across, _PATCH, factor).sum(
            (4, 7)
        )
        patches = sums.permute(0, 2, 4, 3, 5, 1).reshape(count, down * across, -1)
        scaled = (patches - self.mean) / self.scale * shown[:, None, None]
        features: Tensor = self.linear(scaled).relu().flatten(1)
        return features
