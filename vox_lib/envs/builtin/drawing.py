"""A picture of an episode's way through the latent states, which no learner sees."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from vox_lib.data.arrays import Array

_WIDTH, _HEIGHT, _MARGIN, _LEFT, _TOP = 400, 200, 24, 64, 52  # Pixels.
_LARGEST_RADIUS = 9.0
_PAPER, _INK, _LIVE, _DEAD, _WAY = "#f4f6f9", "#1c2430", "#c3ccd8", "#eab6bc", "#1b6ca8"


def latent_way(visited: list[int], states: int, horizon: int) -> Array:
    """A row for each state and a column for each layer. The last state is always the dead one."""
    xs = np.linspace(_LEFT, _WIDTH - _MARGIN, horizon + 1)
    ys = np.linspace(_TOP, _HEIGHT - _MARGIN, states)
    radius = min(_LARGEST_RADIUS, (xs[1] - xs[0]) / 3, (ys[1] - ys[0]) / 3)
    picture = Image.new("RGB", (_WIDTH, _HEIGHT), _PAPER)
    pen, font = ImageDraw.Draw(picture), ImageFont.load_default(14)

    def dot(x: float, y: float, colour: str) -> None:
        pen.ellipse((x - radius, y - radius, x + radius, y + radius), colour)

    pen.text((8, 8), "The hidden state at each layer. The policy never sees it.", _INK, font)
    pen.text((8, ys[:-1].mean()), "alive", _INK, font, "lm")
    pen.text((8, ys[-1]), "dead", _INK, font, "lm")
    for x in xs:
        for y in ys:
            dot(x, y, _DEAD if y == ys[-1] else _LIVE)
    way = [(x, ys[state]) for x, state in zip(xs, visited, strict=False)]
    pen.line(way, _WAY, width=2)
    for x, y in way:
        dot(x, y, _WAY)
    return np.array(picture)
