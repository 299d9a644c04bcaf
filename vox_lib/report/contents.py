"""Which figures a run gets, and the numbers that each is drawn from."""

import numpy as np

from vox_lib.arrays import Array
from vox_lib.artifacts.names import Name
from vox_lib.artifacts.store import Store
from vox_lib.evaluation.signs import Row
from vox_lib.report import figures

_WIDEST_GRID = 200
_BINS = 32


def images(store: Store, rows: list[Row], measured: dict[str, Array]) -> dict[str, bytes]:
    horizon = store.description.horizon
    drawn = {"found": figures.found(*_discoveries(store, rows), rows)}
    if "picture_steps" in measured:
        steps = measured["picture_steps"].tolist()
        drawn["pictures"] = figures.pictures(
            [(count, measured[f"pictures/{place}"]) for place, count in enumerate(steps)]
        )
    if alone := [row for row in rows if not row["pooled"] and row["cells"]]:
        layers = [row["layer"] for row in alone]
        gaps, thresholds = zip(*(store.replearn_trace(h) for h in layers), strict=True)
        growths = [store.read(Name("spanner", h), ("growth",)).arrays["growth"] for h in layers]
        drawn["signs"] = figures.signs(alone)
        drawn["features"] = figures.features(
            {h: store.maps(h)[-1].table[:-1] for h in _few(layers)}
        )
        drawn["progress"] = figures.progress(list(gaps), list(thresholds), growths)
    if np.isfinite(measured.get("alpha", np.nan)).any():
        drawn["coverage"] = figures.coverage(measured)
    if len(measured.get("grid", ())):
        titles = {
            "uniform_reach": "uniform play",
            "reach": "the cover",
            "best_reach": "the best possible",
        }
        maps = {title: measured[key][-1].reshape(measured["grid"]) for key, title in titles.items()}
        drawn["grid"] = figures.grid(maps, f"chance at layer {horizon + 1}")
    elif maps := _visits(store, _few([row["layer"] for row in rows if row["rows"]])):
        drawn["grid"] = figures.grid(maps, "share of steps")
    return {name: figures.png(figure) for name, figure in drawn.items()}


def _few(layers: list[int]) -> list[int]:
    return [layers[i] for i in np.unique(np.linspace(0, len(layers) - 1, 4).round().astype(int))]


def _discoveries(store: Store, rows: list[Row]) -> tuple[Array, Array]:
    """Steps played, and the states that had been found by then."""
    played = np.cumsum([row["steps"] for row in rows])
    if not rows[-1]["pooled"]:
        cells = np.cumsum([0 if row["pooled"] else row["cells"] for row in rows])
        return np.r_[0, played], np.r_[0, cells]
    steps = store.read(Name("features", rows[-1]["layer"]), ("found_at",)).arrays["found_at"]
    return np.r_[steps, played[-1]], np.r_[1 : len(steps) + 1, len(steps)]


def _edges(low: float, high: float) -> Array:
    """A column may hardly vary, or by rounding errors alone."""
    margin = max(1e-6 * max(abs(low), abs(high)), 1e-300) if high > low else max(abs(low), 0.5)
    return np.linspace(low - margin, high + margin, _BINS + 1)


def _visits(store: Store, layers: list[int]) -> dict[str, Array]:
    """Where those stages' episodes went, by the observation's first field of two numbers."""
    layout = store.description.environment.spaces.observations
    fields = [slice(0, layout.size), *(columns for _, columns in layout.fields)]
    if (
        not layers
        or (place := next((part for part in fields if part.stop - part.start == 2), None)) is None
    ):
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
        f"collect@{h}": np.histogramdd(rows, edges)[0] / len(rows) for h, rows in places.items()
    }
