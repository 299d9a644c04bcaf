"""Images: which fields they are, how their frames are held, and format 3's way to read one."""

import numpy as np
import pytest
import torch
from gymnasium import spaces

from vox_lib.data.frames import Frames
from vox_lib.envs.observations import fitting_layout
from vox_lib.models.network.convolution import Convolution
from vox_lib.models.network.inputs import images_in
from vox_lib.models.network.old_formats.format_3 import Patches


def box(*shape):
    return spaces.Box(0, 255, shape, np.uint8)


@pytest.mark.parametrize(
    "shape", [(21, 30), (21, 30, 3), (3, 21, 30), (4, 21, 30, 3), (21, 30, 3, 2), (210, 160, 3)]
)
def test_any_layout_of_channels_is_read_by_the_convolution(shape):
    [image] = fitting_layout(box(*shape), []).images
    planes = image.planes(np.zeros((2, np.prod(shape)), np.uint8))
    assert image.sides in ((21, 30), (210, 160)) and planes.shape[2:] == image.sides
    convolution = Convolution(planes[0].astype("f4"), np.ones(1))
    assert convolution(torch.tensor(planes), torch.ones(2)).shape == (2, convolution.size)


def test_every_picture_in_a_dict_is_an_image_and_a_grid_of_codes_is_none():
    fields = {"a": box(16, 16), "b": box(16, 16), "c": box(3, 20, 20), "d": box(7, 7, 3)}
    layout = fitting_layout(spaces.Dict(fields), [])
    sample = np.full((1, layout.size), 200)
    sample[:, 256:512] = 3
    assert [image.start for image in images_in(layout, sample, "auto")] == [0, 512]


@pytest.mark.parametrize("axis", [1, 3])
def test_a_frame_is_held_once_as_bytes_though_it_is_in_four_stacks_beside_doubles(axis):
    rng = np.random.default_rng(0)
    frames = rng.integers(256, size=(103, 20, 20), dtype=np.uint8)
    stacks = np.stack([frames[lag : lag + 100] for lag in range(4)], axis)
    space = spaces.Dict(at=spaces.Box(0, 1, (2,), float), image=box(*stacks.shape[1:]))
    layout = fitting_layout(space, [])
    rows = layout.pack({"at": rng.random((100, 2)), "image": stacks}, 100)
    held, places = Frames(rows, layout.images), rng.permutation(100)
    assert np.array_equal(held[places], rows[places])
    assert held.nbytes < 1.2 * frames.nbytes < rows.nbytes / 20


def test_format_3_sums_pixels_into_patches():
    """50 pixels are halved, and padded to 7 patches of 4 a side."""
    reader = Patches(np.full((49, 16), 2, "f4"), np.array([2.0]))
    torch.nn.init.eye_(reader.linear.weight)
    torch.nn.init.zeros_(reader.linear.bias)
    planes = torch.zeros(1, 1, 50, 50, dtype=torch.uint8)
    planes[0, 0, 10:12, 22:24] = 200
    features = reader(planes, torch.ones(1)).view(7, 7, 4, 4)
    assert features.nonzero().tolist() == [[1, 2, 1, 3]] and features.max() == (800 - 2) / 2
