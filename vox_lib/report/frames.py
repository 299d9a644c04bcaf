"""What an environment renders or shows, as RGB frames of bytes that are small enough to store."""

from typing import Any

import numpy as np
from PIL import Image

from vox_lib.data.arrays import Array
from vox_lib.envs.observations import Layout

_LONGEST_SIDE = 400  # Pixels. Larger pictures are shrunk, to keep the files and the report small.
_MOST_PLANES = 4  # So many may be a stack of grey frames. More are likely a grid's layers.


def as_rendered(frame: Any) -> Array:
    """Gymnasium asks for RGB bytes. Grey, booleans and floats from 0 to 1 are common too."""
    values = np.atleast_3d(np.asarray(frame))
    is_unit = values.dtype.kind in "bf" and values.max() <= 1
    return _frame(255 * values if is_unit else values)


def as_observed(layout: Layout, values: Array) -> list[Array | None]:
    """The first field of these observations that looks like an image. Empty if none does."""
    for image in layout.images if len(values) else ():
        images = np.moveaxis(image.planes(values), 1, 3).astype(float)
        if images.shape[3] <= _MOST_PLANES:
            images = 255 * (images - images.min()) / max(np.ptp(images), 1e-12)
            return [_frame(image) for image in images]
    return []


def not_blank(frames: dict[int, Array | None]) -> dict[int, Array]:
    """A renderer that fails in silence gives frames of one colour.

    Those are kept only if all frames are so and their colours differ, as a lamp's do.
    """
    drawn = {key: frame for key, frame in frames.items() if frame is not None}
    varied = {key: frame for key, frame in drawn.items() if (frame != frame[0, 0]).any()}
    is_lamp = not varied and len({frame[0, 0].tobytes() for frame in drawn.values()}) > 1
    return drawn if is_lamp else varied


def of_one_size(frames: list[Array]) -> list[Array]:
    """The first one's, so that they fit one dataset."""
    return [np.array(Image.fromarray(frame).resize(frames[0].shape[1::-1])) for frame in frames]


def _frame(image: Array) -> Array:
    """From (height, width, channels), with values from 0 to 255."""
    colours = image[:, :, :3] if image.shape[2] >= 3 else np.repeat(image[:, :, :1], 3, axis=2)
    picture = Image.fromarray(np.ascontiguousarray(colours.clip(0, 255), dtype=np.uint8))
    picture.thumbnail((_LONGEST_SIDE, _LONGEST_SIDE), Image.Resampling.BOX)
    return np.array(picture)
