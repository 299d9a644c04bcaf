"""What the verdict and the report show of layers with features of their own."""

from typing import Any

import numpy as np

from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import Array, spread_over
from vox_lib.data.experience import Recording
from vox_lib.models.interface import PICTURES, Attrs, ModelSummary, Row
from vox_lib.models.layerwise import NAME, lost_layers
from vox_lib.models.layerwise.features_format import feature_maps, next_cells
from vox_lib.models.stored import model_of

POOLS_LAYERS = False
UNUSED_COLUMNS: set[str] = set()
DISCOVERY_CAPTION = (
    "Each layer has states of its own, so the count grows with every layer that is not lost."
)


def summarise(learned: list[Attrs], stride: int) -> ModelSummary:
    own = [attrs for attrs in learned if model_of(attrs) == NAME]
    return ModelSummary(own, "from layer {layer} on", notes=[])


def first_lost(rows: list[Row]) -> Row | None:
    """A layer with no rows had nothing to lose."""
    return lost_layers.first_lost([row for row in rows if row["rows"] and row["model"] == NAME])


def discoveries(store: Store, rows: list[Row]) -> tuple[Array, Array]:
    steps = np.cumsum([row["steps"] for row in rows])
    return np.r_[0, steps], np.r_[0, [row["states_found"] for row in rows]]


def hardest_steps(store: Store) -> tuple[Recording, dict[int, int]]:
    """The last layer's steps into its rarest next cells."""
    horizon = store.description.horizon
    recording = store.recording(horizon, only=True)
    steps = np.flatnonzero(recording.experience.layers == horizon)
    labels = next_cells(store, horizon).labels[recording.experience.episodes[steps]]
    _, first, counts = np.unique(labels, return_index=True, return_counts=True)
    rarest = steps[first[np.argsort(counts, kind="stable")]]
    return recording, dict.fromkeys(rarest[:PICTURES].tolist(), horizon)


def anchors(store: Store) -> Array:
    return np.zeros(0, dtype=int)


def charts(store: Store, rows: list[Row]) -> dict[str, tuple[Any, ...]]:
    rows = [row for row in rows if row["cells"] and not row["superseded"]]
    if not rows:
        return {}
    layers = [row["layer"] for row in rows]
    traces = [store.read(store.name("features", h), ("replearn/",)).arrays for h in layers]
    gaps = [trace["replearn/gaps"] for trace in traces]
    thresholds = [trace["replearn/thresholds"] for trace in traces]
    growths = [store.read(store.name("spanner", h), ("growth",)).arrays["growth"] for h in layers]
    # A table's last cell is for unknown observations.
    tables = {h: feature_maps(store, h)[-1].table[:-1] for h in spread_over(layers, PICTURES)}
    return {"signs": (rows,), "features": (tables,), "progress": (gaps, thresholds, growths)}
