"""What the verdict and the report show of a network."""

from typing import Any

import numpy as np

from vox_lib.artifacts.hdf5 import below
from vox_lib.artifacts.names import Name
from vox_lib.artifacts.store import Store
from vox_lib.cells.for_charts import chart_cells
from vox_lib.data.arrays import Array
from vox_lib.data.experience import Recording
from vox_lib.models.interface import PICTURES, Attrs, ModelSummary, Row
from vox_lib.models.network.landmarks import farthest_first

POOLS_LAYERS = True
UNUSED_COLUMNS = {"untried", "rank"}  # A network needs no try of every pair.
DISCOVERY_CAPTION = "Real-valued observations count by boxes, and others one by one."
_CURVE_POINTS = 500
_PICTURED_ANCHORS = 3 * PICTURES  # Three rows. Each picture replays an episode.


def summarise(learned: list[Attrs], stride: int) -> ModelSummary:
    """The last network has been trained on every step."""
    last = learned[-1]
    notes = [
        "One network serves all layers, so the dynamics are taken not to change with time. It "
        "generalises between observations, and needs no try of each pair."
    ]
    if history := last["history"]:
        notes.append(f"Its policies see the last {history} step{'s' * (history > 1)} too.")
    where = "at the observations seen"
    counted = "distinct observation"
    return ModelSummary([last], where, notes, generalises=True, counted=counted)


def first_lost(rows: list[Row]) -> Row | None:
    """Every step stays in the replay."""
    return None


def discoveries(store: Store, rows: list[Row]) -> tuple[Array, Array]:
    experience = store.experience(rows[-1]["layer"])
    visited = chart_cells(experience)[0][np.c_[experience.before, experience.after]]
    found_at = np.sort(np.unique(visited, return_index=True)[1])
    steps = np.linspace(0, len(experience), _CURVE_POINTS).round()
    return steps, np.searchsorted(found_at // 2, steps)


def hardest_steps(store: Store) -> tuple[Recording, dict[int, int]]:
    """The last steps of the episodes that saw the most, an episode that ended by itself first."""
    horizon = store.description.horizon
    recording = store.recording(horizon)
    experience = recording.experience
    distinct = np.unique(experience.episodes * len(experience.keys) + experience.after)
    seen = np.bincount(distinct // max(len(experience.keys), 1), minlength=len(experience.lengths))
    order = np.argsort(-seen, kind="stable")
    order = order[(experience.lengths[order] > 0) & (experience.lengths[order] <= horizon)]
    steps = experience.first_steps[order] + experience.lengths[order] - 1
    chosen = [*dict.fromkeys([*steps[experience.ends[steps]][:1], *steps[:PICTURES]])]
    return recording, {int(step): int(experience.layers[step]) for step in chosen[:PICTURES]}


def anchors(store: Store) -> Array:
    """They are far apart, so that a few show the cover's whole range."""
    points, steps = _anchors(store, store.description.horizon)
    return steps[farthest_first(points, _PICTURED_ANCHORS)[0]]


def _anchors(store: Store, layer: int) -> tuple[Array, Array]:
    """Their points and their steps. Format 3 has none, and nor has uniform play."""
    arrays = store.read(store.name("cover", layer)).arrays
    steps = arrays.get("anchor_steps", np.zeros(0, dtype=int))
    return arrays.get("policies/anchors", np.zeros((0, 1)))[steps >= 0], steps[steps >= 0]


def charts(store: Store, rows: list[Row]) -> dict[str, tuple[Any, ...]]:
    traces: dict[str, list[float]] = {}
    for row in rows:
        arrays = store.read(Name("features", row["group"]), ("losses/",)).arrays
        for name, trace in below(arrays, "losses/").items():
            traces.setdefault(name, []).extend(trace.tolist())
    drawn: dict[str, tuple[Any, ...]] = {"losses": (traces,)} if traces else {}
    points, steps = _anchors(store, layer := rows[-1]["layer"])
    if len(steps) > 1:
        drawn["anchor_map"] = points, store.experience(layer).layers[steps]
    return drawn
