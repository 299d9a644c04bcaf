"""Which figures a run gets, and the numbers that each is drawn from."""

import numpy as np
from matplotlib.figure import Figure

from vox_lib.artifacts.hdf5 import below
from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import Array, spread_over
from vox_lib.models.interface import PICTURES, Row, part
from vox_lib.report import animation, figures

_WIDEST_GRID = 200  # Whole numbers get a bin each, up to about the pixels that a panel is wide.
_MAPS = {"uniform_reach": "random play", "reach": "the cover", "best_reach": "the best possible"}
_BINS = 32  # Along each axis otherwise. More show finer detail, with fewer visits in each.


def images(store: Store, rows: list[Row], measured: dict[str, Array]) -> dict[str, list[bytes]]:
    """`measured` has the datasets of evaluation.h5."""
    charts = _charts(store, rows, measured)
    drawn = {name: [figures.png(figure) for figure in parts] for name, parts in charts.items()}
    if film := below(measured, "film/"):
        drawn["film"] = [animation.gif(film)]
    for name in ("pictures", "anchors"):
        if pictures := below(measured, f"{name}/"):
            drawn[name] = [animation.png(picture) for picture in pictures.values()]
    return drawn


def _charts(store: Store, rows: list[Row], measured: dict[str, Array]) -> dict[str, list[Figure]]:
    drawn = {"found": figures.found(*part(rows[-1]["model"], "summary").discoveries(store, rows))}
    if returns := below(measured, "returns/"):
        drawn["returns"] = figures.returns(returns["planned"], returns["random"])
    for model in dict.fromkeys(row["model"] for row in rows):
        own = [row for row in rows if row["model"] == model]
        for name, arguments in part(model, "summary").charts(store, own).items():
            drawn[name] = getattr(figures, name)(*arguments)
    if spread := below(measured, "spread/"):
        drawn["spread"] = figures.spread(spread["cover"], spread["random"])
    elif "alpha" in measured:
        drawn["coverage"] = figures.coverage(measured)
    layers = spread_over([r["layer"] for r in rows if r["rows"] and not r["superseded"]], PICTURES)
    if len(measured.get("grid", ())):
        maps = {title: measured[key][-1].reshape(measured["grid"]) for key, title in _MAPS.items()}
        drawn["grid"] = figures.grid(maps, f"chance at layer {store.description.horizon + 1}")
    elif maps := _visits(store, layers):
        drawn["grid"] = figures.grid(maps, "share of steps")
    return drawn


def _edges(low: float, high: float) -> Array:
    """A column may hardly vary, or by rounding errors alone."""
    rounding_margin = max(1e-6 * max(abs(low), abs(high)), 1e-300)  # Keeps the edges distinct.
    margin = rounding_margin if high > low else max(abs(low), 0.5)  # Any will do for a constant.
    return np.linspace(low - margin, high + margin, _BINS + 1)


def _visits(store: Store, layers: list[int]) -> dict[str, Array]:
    """Where those stages' episodes went, by the observation's first field of two numbers."""
    layout = store.description.environment.spaces.observations
    fields = [slice(0, layout.size), *(columns for _, columns in layout.fields)]
    place = next((field for field in fields if field.stop - field.start == 2), None)
    if not layers or place is None:
        return {}
    places = {}
    for h in layers:
        played = store.experience(h, only=True)
        places[h] = played.values()[:, place].astype(float)[played.after]
    every = np.concatenate(list(places.values()))
    low, high = every.min(axis=0), every.max(axis=0)
    if not (every % 1).any() and (high - low).max() < _WIDEST_GRID:
        edges = [np.arange(start - 0.5, stop + 1) for start, stop in zip(low, high, strict=True)]
    else:
        edges = [_edges(start, stop) for start, stop in zip(low, high, strict=True)]
    return {
        store.name("transitions", h).stage: np.histogramdd(rows, edges)[0] / len(rows)
        for h, rows in places.items()
    }
