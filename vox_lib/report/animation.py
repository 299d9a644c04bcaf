"""An episode as a GIF, and single pictures as PNGs."""

import io

import numpy as np
from matplotlib import colormaps
from PIL import Image, ImageDraw, ImageFont

from vox_lib.data.arrays import Array

_WIDTH, _STRIP, _CAPTION = 400, 220, 28  # Pixels: a frame, the observations' height, and the text.
_SECONDS = 6.0  # For the whole episode, within the next limits.
_SHORTEST, _LONGEST, _PAUSE = 80, 500, 1500  # Milliseconds for a frame, and for the last.
_PAPER, _INK = "#f4f6f9", "#1c2430"


def gif(film: dict[str, Array]) -> bytes:
    """`film` has the datasets of evaluation.h5's group of that name."""
    frames = film["frames"] if "frames" in film else _growing_strip(film["observations"])
    pages = [
        _captioned(_enlarged(frame), f"step {step}    return {earned:.4g}")
        for frame, step, earned in zip(frames, film["steps"], film["earned"], strict=True)
    ]
    each = int(np.clip(1000 * _SECONDS / len(pages), _SHORTEST, _LONGEST))
    durations, buffer = [each] * (len(pages) - 1) + [_PAUSE], io.BytesIO()
    first, *rest = (page.quantize(method=Image.Quantize.FASTOCTREE) for page in pages)
    first.save(buffer, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
    return buffer.getvalue()


def png(picture: Array) -> bytes:
    buffer = io.BytesIO()
    _enlarged(picture).save(buffer, "PNG")
    return buffer.getvalue()


def _growing_strip(observations: Array) -> list[Array]:
    """Each step adds its observation as a column, with each number coloured within its range."""
    values = observations.astype(float)
    shares = (values - values.min(axis=0)) / np.maximum(np.ptp(values, axis=0), 1e-12)
    colours = colormaps["viridis"](shares.T, bytes=True)[:, :, :3]
    whole = Image.fromarray(colours).resize((_WIDTH, _STRIP), Image.Resampling.NEAREST)
    faded, frames = Image.blend(whole, Image.new("RGB", whole.size, _PAPER), 0.8), []
    for shown in range(1, len(values) + 1):
        frame = faded.copy()
        frame.paste(whole.crop((0, 0, round(_WIDTH * shown / len(values)), _STRIP)))
        frames.append(np.array(frame))
    return frames


def _enlarged(frame: Array) -> Image.Image:
    """By a whole factor, so that a small image's pixels stay sharp."""
    factor = max(_WIDTH // max(frame.shape[:2]), 1)
    return Image.fromarray(np.repeat(np.repeat(frame, factor, axis=0), factor, axis=1))


def _captioned(frame: Image.Image, text: str) -> Image.Image:
    page = Image.new("RGB", (max(frame.width, _WIDTH), frame.height + _CAPTION), _PAPER)
    page.paste(frame, ((page.width - frame.width) // 2, 0))
    ImageDraw.Draw(page).text((8, frame.height + 5), text, _INK, ImageFont.load_default(15))
    return page
