"""The report's charts. Each is one small figure, so that a narrow page can stack them.

No user's text goes into them.
"""

import io
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from vox_lib.data.arrays import Array

_VOX, _UNIFORM, _RULE = "#1b6ca8", "#d1495b", "#777777"
_BARS = 24  # Of a histogram: few enough that a single episode shows.


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150, metadata={"Software": None})
    return buffer.getvalue()


def _chart(title: str, xlabel: str = "") -> tuple[Figure, Any]:
    figure = Figure(figsize=(4.4, 3.0))
    figure.subplots_adjust(left=0.15, right=0.96, bottom=0.17, top=0.89)
    axis = figure.subplots()
    axis.set_title(title, fontsize=10, y=1.0)
    axis.set_xlabel(xlabel)
    axis.spines[["top", "right"]].set_visible(False)
    axis.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure, axis


def returns(planned: Array, random: Array) -> list[Figure]:
    figure, axis = _chart("share of episodes", "return")
    edges = np.histogram_bin_edges(np.r_[planned, random].round(9), _BARS)
    played = np.clip(planned, edges[0], edges[-1]), np.clip(random, edges[0], edges[-1])
    shares = [np.full(len(part), 1 / len(part)) for part in played]
    labels = ["the policy", "random play"]
    axis.hist(played, edges, weights=shares, color=[_VOX, _UNIFORM], label=labels, rwidth=1)
    axis.xaxis.set_major_locator(MaxNLocator(5))
    axis.yaxis.set_major_formatter(PercentFormatter(1, 0))
    axis.legend(frameon=False)
    return [figure]


def coverage(arrays: dict[str, Array]) -> list[Figure]:
    figure, axis = _chart("α: the worst state's reach, over the best possible", "layer")
    layers, alpha = np.arange(1, len(arrays["alpha"]) + 1), arrays["alpha"]
    margin = 2 * arrays["alpha_error"]
    axis.fill_between(layers, alpha - margin, alpha + margin, color=_VOX, alpha=0.2, linewidth=0)
    axis.plot(layers, alpha, ".-", color=_VOX, label="the cover")
    axis.plot(layers, arrays["alpha_uniform"], ".-", color=_UNIFORM, label="random play")
    axis.plot(layers, arrays["alpha_theorem"], "--", color=_RULE, label="the theorem's 1/(8Ad)")
    axis.set_ylim(-0.03, 1.05)
    axis.legend(frameon=False, loc="center right")
    return [figure]


def spread(cover: Array, random: Array) -> list[Figure]:
    figure, axis = _chart("states reached", "within so many steps")
    axis.plot(cover, color=_VOX, label="the cover")
    axis.plot(random, color=_UNIFORM, label="random play")
    _count_from_zero(axis)
    axis.legend(frameon=False)
    return [figure]


def found(steps: Array, states: Array) -> list[Figure]:
    figure, axis = _chart("states found while exploring", "steps")
    axis.plot(steps, states, color=_VOX)
    _count_from_zero(axis)
    return [figure]


def _count_from_zero(axis: Any) -> None:
    axis.set(xlim=(0, None), ylim=(0, None))
    axis.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    for side in (axis.xaxis, axis.yaxis):
        side.set_major_formatter(EngFormatter(sep=""))


def signs(rows: list[dict[str, Any]]) -> list[Figure]:
    titles = {"information": "held-out information (nats)", "drift": "drift", "rank": "rank"}
    figures = []
    for key, title in titles.items():
        (figure, axis), values = _chart(title, "layer"), np.array([r[key] for r in rows], float)
        axis.plot([row["layer"] for row in rows], values, ".-", color=_VOX)
        axis.set_ylim(0, 1 if key == "drift" else 1.1 * max(values.max(), 0.1))
        figures.append(figure)
    return figures


def features(tables: dict[int, Array]) -> list[Figure]:
    return [_features(layer, table) for layer, table in tables.items()]


def _features(layer: int, table: Array) -> Figure:
    figure, axis = _chart(f"layer {layer}, d = {table.shape[2]}", "action")
    rows = table.reshape(-1, table.shape[2]).astype(float)
    tried, centred = np.abs(rows).sum(axis=1) > 0, rows - rows.mean(axis=0)
    scores = centred @ np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :3]
    scores = np.pad(scores / max(np.abs(scores).max(), 1e-9), ((0, 0), (0, 3 - scores.shape[1])))
    tints = scores @ np.array([[0.6, 0.15, -0.5], [-0.2, 0.5, -0.2], [0.3, -0.3, 0.4]])
    colours = np.where(tried[:, None], np.clip([0.35, 0.5, 0.62] + tints, 0, 1), 1.0)
    axis.imshow(colours.reshape(*table.shape[:2], 3), aspect="auto", interpolation="nearest")
    axis.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    axis.set_ylabel("cell")
    return figure


def progress(gaps: list[Array], thresholds: list[Array], growths: list[Array]) -> list[Figure]:
    first, left = _chart("RepLearn's held-out gap", "layer, and iterations within it")
    second, right = _chart("the spanner's log-volume", "step")
    shades = ScalarMappable(Normalize(1, max(len(gaps), 2)), colormaps["viridis"])
    for index, (gap, growth) in enumerate(zip(gaps, growths, strict=True)):
        shade = shades.to_rgba(np.array(index + 1))
        left.plot(index + 1 + np.linspace(0, 0.6, len(gap)), gap, ".-", color=shade)
        right.plot(np.arange(1, len(growth) + 1), growth, ".-", color=shade, markersize=3)
    layers = np.arange(1, len(gaps) + 1)
    left.plot(layers, [item[-1] for item in thresholds], "--", color=_RULE, label="threshold")
    left.legend(frameon=False, loc="lower left")
    second.colorbar(shades, ax=right, label="layer", ticks=MaxNLocator(5, integer=True))
    return [first, second]


def losses(traces: dict[str, list[float]]) -> list[Figure]:
    first, left = _chart("the heads' squared error", "sweep of fitted Q-iteration")
    second, right = _chart("RepLearn's loss", "fit")
    left.semilogy(traces.get("values", []), color=_VOX)
    for name, label, colour in (("_held_out", "held out", _UNIFORM), ("", "trained on", _VOX)):
        right.plot(traces.get(f"replearn{name}", []), color=colour, label=label, linewidth=1)
    right.set_ylim(0, None)
    right.legend(frameon=False)
    return [first, second]


def anchor_map(points: Array, layers: Array) -> list[Figure]:
    """The anchors on their two principal axes."""
    figure, axis = _chart("the anchors in the embedding", "steps")
    centred = points - points.mean(axis=0)
    across, up = np.linalg.svd(centred, full_matrices=False)[2][:2] @ centred.T
    dots = axis.scatter(across, up, c=layers, s=14, cmap="viridis")
    axis.set_aspect("equal", adjustable="datalim")
    figure.colorbar(dots, ax=axis, label="layer at which it was stored")
    return [figure]


def grid(maps: dict[str, Array], label: str) -> list[Figure]:
    scale, palette = LogNorm(1e-4, 1), colormaps["magma"].with_extremes(bad="#dddddd")
    figures = []
    for title, values in maps.items():
        figure, axis = _chart(title)
        image = axis.imshow(np.where(values > 0, values, np.nan), norm=scale, cmap=palette)
        axis.set_axis_off()
        figure.subplots_adjust(left=0.02, right=0.88, bottom=0.04)
        figure.colorbar(image, ax=axis, label=label, ticks=[1e-4, 1e-2, 1], format="%g")
        figures.append(figure)
    return figures
