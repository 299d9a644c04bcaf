"""The convolutions that read an image."""

import math

import torch
from torch import Tensor, nn

from vox_lib.data.arrays import Array

_MOST_PATCHES = 21  # Along a side, which gives 84 pixels the DQN's stride of 4.
_SMALLEST_MAP = 7  # Convolutions halve the map until its sides are at most this, as the DQN's are.
_PATCH_CHANNELS, _CHANNELS = 16, 32
_FEATURES = 64  # Few, so that an actor and a critic can each afford to read them.


class Convolution(nn.Module):
    """The first has the width of its stride. On a CPU that costs a quarter of the DQN's first."""

    mean: Tensor

    def __init__(self, mean: Array, scale: Array) -> None:
        """`mean` is the mean image, (planes, height, width)."""
        super().__init__()
        self.register_buffer("mean", torch.tensor(mean[None]), persistent=False)
        self.scale, self.size, (planes, *sides) = float(scale[0]), _FEATURES, mean.shape
        patch = 2 * math.ceil(max(sides) / (2 * _MOST_PATCHES))
        down, across = ((-side % patch + 1) // 2 for side in sides)
        self.patches = nn.Conv2d(planes, _PATCH_CHANNELS, patch, patch, (down, across))
        sides, channels = [-(-side // patch) for side in sides], _PATCH_CHANNELS
        layers: list[nn.Module] = [nn.ReLU()]
        while max(sides) > _SMALLEST_MAP:
            layers += [nn.Conv2d(channels, _CHANNELS, 3, 2, 1), nn.ReLU()]
            sides, channels = [-(-side // 2) for side in sides], _CHANNELS
        self.maps = nn.Sequential(*layers).to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        self.summary = nn.Linear(channels * math.prod(sides), _FEATURES)
        self.norm = nn.LayerNorm(_FEATURES)

    def forward(self, planes: Tensor, shown: Tensor) -> Tensor:
        """`shown` is 0 for an earlier frame that did not happen."""
        patches = self.patches(planes - self.mean).contiguous(memory_format=torch.channels_last)
        maps = self.maps(patches / self.scale).permute(0, 2, 3, 1).flatten(1)
        features: Tensor = self.norm(self.summary(maps)).tanh() * shown[:, None]
        return features
