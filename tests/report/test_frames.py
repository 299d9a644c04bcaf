"""Observations as the report's pictures."""

import numpy as np
import pytest
from gymnasium import spaces

from vox_lib.envs.observations import fitting_layout
from vox_lib.report.frames import as_observed


def frames(image):
    layout = fitting_layout(spaces.Box(0, 255, image.shape, np.uint8), [])
    return as_observed(layout, image.reshape(1, -1))


def test_an_image_is_the_same_picture_with_its_channels_first_or_last():
    image = np.random.default_rng(0).integers(256, size=(20, 30, 3), dtype=np.uint8)
    assert np.array_equal(frames(image), [image])
    assert np.array_equal(frames(image.transpose(2, 0, 1)), [image])


@pytest.mark.parametrize("shape", [(7, 7, 3), (3, 32), (400,), (8, 19, 19)])
def test_a_grid_of_codes_is_no_picture(shape):
    assert frames(np.zeros(shape, np.uint8)) == []
