"""The report's figures. No user's text goes into them."""

import io
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from vox_lib.arrays import Array

_VOX, _UNIFORM, _RULE = "#1b6ca8", "#d1495b", "#777777"


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
    return buffer.getvalue()


def _panels(titles: list[str], xlabel: str = "") -> tuple[Figure, Any]:
    figure = Figure(figsize=(9, 3.1))
    figure.subplots_adjust(left=0.08, right=0.97, bottom=0.16, top=0.89, wspace=0.27)
    axes = figure.subplots(1, len(titles), squeeze=False)[0]
    for axis, title in zip(axes, titles, strict=True):
        axis.set_title(title, fontsize=10, y=1.0)
        axis.set_xlabel(xlabel)
        axis.spines[["top", "right"]].set_visible(False)
        axis.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    return figure, axes


def found(steps: Array, states: Array, rows: list[dict[str, Any]]) -> Figure:
    figure, (left, right) = _panels(["states found", "steps played for each layer"])
    left.plot(steps, states, color=_VOX)
    left.set(xlabel="steps played", xlim=(0, None), ylim=(0, None))
    left.xaxis.set_major_formatter(EngFormatter(sep=""))
    layers = [row["layer"] for row in rows]
    width = 0.8 * (layers[1] - layers[0] if len(layers) > 1 else 1)
    right.bar(layers, [row["steps"] for row in rows], width, color=_VOX)
    right.set_xlabel("layer")
    right.yaxis.set_major_formatter(EngFormatter(sep=""))
    return figure


def pictures(shown: list[tuple[int, Array]]) -> Figure:
    figure, axes = _panels([f"reached in {steps} steps" for steps, _ in shown])
    for axis, (_, image) in zip(axes, shown, strict=True):
        axis.imshow(image)
        axis.set_axis_off()
    figure.subplots_adjust(left=0.01, right=0.99, bottom=0.02, wspace=0.05)
    return figure


def coverage(arrays: dict[str, Array]) -> Figure:
    figure, [axis] = _panels(["α: the worst state's reach, over the best possible"], "layer")
    layers, alpha = np.arange(1, len(arrays["alpha"]) + 1), arrays["alpha"]
    margin = 2 * arrays["alpha_error"]
    axis.fill_between(layers, alpha - margin, alpha + margin, color=_VOX, alpha=0.2, linewidth=0)
    axis.plot(layers, alpha, ".-", color=_VOX, label="the cover")
    axis.plot(layers, arrays["alpha_uniform"], ".-", color=_UNIFORM, label="uniform play")
    axis.plot(layers, arrays["alpha_theorem"], "--", color=_RULE, label="the theorem's 1/(8Ad)")
    axis.set_ylim(-0.03, 1.05)
    axis.legend(frameon=False, loc="center right")
    return figure


def signs(rows: list[dict[str, Any]]) -> Figure:
    titles = {"information": "held-out information (nats)", "drift": "drift", "rank": "rank"}
    figure, axes = _panels(list(titles.values()), "layer")
    for axis, key in zip(axes, titles, strict=True):
        values = np.array([row[key] for row in rows], dtype=float)
        axis.plot([row["layer"] for row in rows], values, ".-", color=_VOX)
        axis.set_ylim(0, 1 if key == "drift" else 1.1 * max(values.max(), 0.1))
    return figure


def features(tables: dict[int, Array]) -> Figure:
    figure, axes = _panels([f"layer {h}, d = {t.shape[2]}" for h, t in tables.items()], "action")
    for axis, table in zip(axes, tables.values(), strict=True):
        rows = table.reshape(-1, table.shape[2]).astype(float)
        tried, centred = np.abs(rows).sum(axis=1) > 0, rows - rows.mean(axis=0)
        scores = centred @ np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :3]
        scores = np.pad(
            scores / max(np.abs(scores).max(), 1e-9), ((0, 0), (0, 3 - scores.shape[1]))
        )
        tints = scores @ np.array([[0.6, 0.15, -0.5], [-0.2, 0.5, -0.2], [0.3, -0.3, 0.4]])
        colours = np.where(tried[:, None], np.clip([0.35, 0.5, 0.62] + tints, 0, 1), 1.0)
        axis.imshow(colours.reshape(*table.shape[:2], 3), aspect="auto", interpolation="nearest")
        axis.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    axes[0].set_ylabel("cell")
    return figure


def progress(gaps: list[Array], thresholds: list[Array], growths: list[Array]) -> Figure:
    figure, (left, right) = _panels(["RepLearn's held-out gap", "the spanner's log-volume"])
    shades = ScalarMappable(Normalize(1, max(len(gaps), 2)), colormaps["viridis"])
    for index, (gap, growth) in enumerate(zip(gaps, growths, strict=True)):
        shade = shades.to_rgba(np.array(index + 1))
        left.plot(index + 1 + np.linspace(0, 0.6, len(gap)), gap, ".-", color=shade)
        right.plot(np.arange(1, len(growth) + 1), growth, ".-", color=shade, markersize=3)
    layers = np.arange(1, len(gaps) + 1)
    left.plot(layers, [item[-1] for item in thresholds], "--", color=_RULE, label="threshold")
    left.legend(frameon=False, loc="lower left")
    left.set_xlabel("layer, and iterations within it")
    right.set_xlabel("step")
    figure.colorbar(shades, ax=right, label="layer", ticks=MaxNLocator(5, integer=True))
    return figure


def losses(traces: dict[str, list[float]]) -> Figure:
    titles = ["the heads' squared error", "RepLearn's squared error"]
    figure, (left, right) = _panels(titles, "sweep of fitted Q-iteration")
    left.semilogy(traces["values"], color=_VOX)
    for name, label, colour in (("_held_out", "held out", _UNIFORM), ("", "trained on", _VOX)):
        right.plot(traces.get(f"replearn{name}", []), color=colour, label=label, linewidth=1)
    right.set_ylim(0, None)
    right.legend(frameon=False)
    return figure


def grid(maps: dict[str, Array], label: str) -> Figure:
    figure, axes = _panels(list(maps))
    scale, palette = LogNorm(1e-4, 1), colormaps["magma"].with_extremes(bad="#dddddd")
    for axis, values in zip(axes, maps.values(), strict=True):
        image = axis.imshow(np.where(values > 0, values, np.nan), norm=scale, cmap=palette)
        axis.set_axis_off()
    figure.subplots_adjust(left=0.02, right=0.92, bottom=0.04, wspace=0.08)
    figure.colorbar(
        image, ax=axes, label=label, fraction=0.04, shrink=0.9, ticks=[1e-4, 1e-2, 1], format="%g"
    )
    return figure
