"""report: one HTML page on the whole run."""

from typing import Any

import numpy as np

from vox_lib.arrays import Array
from vox_lib.artifacts.files import sha256, write_whole
from vox_lib.artifacts.names import LAYER_KINDS, REPORT, Name
from vox_lib.artifacts.store import Store
from vox_lib.evaluation.overview import overview
from vox_lib.evaluation.signs import Row
from vox_lib.report import page
from vox_lib.settings.editing import dump_yaml
from vox_lib.workspace.workspace import Workspace

_WIDEST_GRID = 200


def run(workspace: Workspace, layer: int) -> str:
    store = workspace.store
    settings: dict[str, Any] = {"env": store.description.environment.recipe.model_dump()}
    for name in (*(Name(kind, 1) for kind in LAYER_KINDS), Name("policy"), Name("evaluation")):
        settings |= store.attrs(name)["settings"]
    summary = overview(store)
    measured = store.read(Name("evaluation")).arrays
    text = page.render(
        _images(store, summary["layers"], measured),
        run=summary,
        settings=settings,
        settings_text=dump_yaml(settings),
        true_grid=len(measured.get("grid", ())) > 0,
    )
    write_whole(workspace.root / REPORT, text.encode() + _seal(workspace, text.encode()))
    return REPORT


def is_current(workspace: Workspace) -> bool:
    path = workspace.root / REPORT
    raw = path.read_bytes() if path.is_file() else b""
    body = raw[: -len(_seal(workspace, b""))]
    return raw == body + _seal(workspace, body)


def _seal(workspace: Workspace, body: bytes) -> bytes:
    store = workspace.store
    source = "".join(store.attrs(name)["digest"] for name in store.chain)
    source += workspace.manifest("report")
    return f"<!-- {sha256(source.encode() + body)} -->\n".encode()


def _images(store: Store, rows: list[Row], measured: dict[str, Array]) -> dict[str, bytes]:
    from vox_lib.report import figures

    horizon, firsts = store.description.horizon, [row["layer"] for row in rows]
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
    elif maps := _visits(
        store, _few([h for h, row in zip(firsts, rows, strict=True) if row["rows"]])
    ):
        drawn["grid"] = figures.grid(maps, "share of episodes")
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
    return np.linspace(low - margin, high + margin, 25)


def _visits(store: Store, layers: list[int]) -> dict[str, Array]:
    """Where the collected episodes went, by the observation's first field of two numbers."""
    layout = store.description.environment.spaces.observations
    fields = [slice(0, layout.size), *(columns for _, columns in layout.fields)]
    if (place := next((part for part in fields if part.stop - part.start == 2), None)) is None:
        return {}
    arrived = {h: store.transitions(h).next_observations.values for h in layers}
    places = {h: rows[:, place].astype(float) for h, rows in arrived.items()}
    every = np.concatenate(list(places.values()))
    low, high = every.min(axis=0), every.max(axis=0)
    if not (every % 1).any() and (high - low).max() < _WIDEST_GRID:
        edges = [np.arange(start - 0.5, stop + 1) for start, stop in zip(low, high, strict=True)]
    else:
        edges = [_edges(start, stop) for start, stop in zip(low, high, strict=True)]
    return {
        f"layer {h + 1}": np.histogramdd(rows, edges)[0] / len(rows) for h, rows in places.items()
    }
