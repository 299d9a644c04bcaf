"""What the verdict and the report show of a table of counts."""

from typing import Any

import numpy as np

from vox_lib.artifacts.names import Name
from vox_lib.artifacts.store import Store
from vox_lib.cells.partitions import names_in
from vox_lib.data.arrays import Array
from vox_lib.data.experience import Experience, Recording
from vox_lib.models.interface import PICTURES, Attrs, ModelSummary, Row
from vox_lib.models.tabular.counts import CountModel
from vox_lib.models.tabular.format import read_model

POOLS_LAYERS = True
UNUSED_COLUMNS = {"gap", "swaps", "rank"}  # Counting needs no search.
DISCOVERY_CAPTION = "A curve that has gone flat means that more steps find nothing new."
_COLUMNS_LISTED = 12  # Distractors' columns that fit in a line of the verdict.
# Pictures of a continuous state are a 30th of its cells apart: far enough to look different, and
# near enough that all are among the last reached.
_PICTURE_SPACING_DIVISOR = 30


def summarise(learned: list[Attrs], stride: int) -> ModelSummary:
    """The last counts hold every step."""
    last = learned[-1]
    return ModelSummary(
        [last], "in reach", [*_pooling(last, stride), *_distractors(last["ignored"])]
    )


def first_lost(rows: list[Row]) -> Row | None:
    """Counts lose nothing that they have seen."""
    return None


def discoveries(store: Store, rows: list[Row]) -> tuple[Array, Array]:
    found_at = store.read(Name("features", rows[-1]["group"]), ("found_at",)).arrays["found_at"]
    played, cells = len(store.experience(rows[-1]["layer"])), len(found_at)
    return np.r_[found_at, played], np.r_[1 : cells + 1, cells]


def hardest_steps(store: Store) -> tuple[Recording, dict[int, int]]:
    """Steps into the cells that take the most steps to reach."""
    horizon = store.description.horizon
    model, recording = read_model(store, horizon), store.recording(horizon)
    experience = recording.experience
    if model.smoothed:
        cells = names_in(model.cells.partition, experience)[experience.after]
        return recording, _latest_arrivals(cells, experience, horizon)
    depths = {}
    for cell, depth in _hardest_cells(model, horizon).items():
        first_arrival = np.argmax(experience.after == model.examples[cell])
        depths[int(first_arrival)] = depth
    return recording, depths


def anchors(store: Store) -> Array:
    return np.zeros(0, dtype=int)


def charts(store: Store, rows: list[Row]) -> dict[str, tuple[Any, ...]]:
    return {}


def _hardest_cells(model: CountModel, horizon: int) -> dict[int, int]:
    """Cells that take the most steps to reach, with those steps. An ending is among them."""
    found = [(steps, cells) for steps, cells in enumerate(model.found(horizon + 1)) if len(cells)]
    ending = [(s, cells[model.ended[cells]]) for s, cells in found if model.ended[cells].any()]
    deepest_ending, deepest_first = ending[-1:], found[:0:-1]  # The starts are left out.
    hardest = {int(cells[-1]): steps for steps, cells in [*deepest_ending, *deepest_first]}
    return dict(list(hardest.items())[:PICTURES])


def _latest_arrivals(cells: Array, experience: Experience, horizon: int) -> dict[int, int]:
    """The steps that first reached the cells which were reached latest, each with its layer.

    It goes by real episodes, because a smoothed model underestimates how far away a cell is.
    `cells` has each step's next cell.
    """
    order = np.argsort(experience.layers, kind="stable")
    soonest = order[np.unique(cells[order], return_index=True)[1]]
    soonest = soonest[experience.layers[soonest] <= horizon]
    soonest = soonest[np.argsort(-experience.layers[soonest], kind="stable")]
    latest_ending = soonest[experience.ends[soonest]][:1]
    spacing = max(len(soonest) // _PICTURE_SPACING_DIVISOR, 1)
    steps = [*latest_ending, *soonest[::spacing]]
    return {int(step): int(experience.layers[step]) for step in steps[:PICTURES]}


def _pooling(learned: Attrs, stride: int) -> list[str]:
    if not learned["settings"]["replearn"]["borrow"]:
        return []
    if stride > 1 and not learned["repeats"]:
        return [
            f"The dynamics do not repeat within a stride of {stride} steps, so pooling them gains "
            "nothing. Set collect.stride=1 to learn each layer by itself."
        ]
    if (change := learned["change"]) == 0:
        return [
            "Pooling was assumed: no layer contradicted another, so each uses the steps of all. "
            "If the dynamics may change with time, set replearn.borrow=false."
        ]
    why = "The same pairs led to different places at different layers"
    if learned.get("by_time", True):  # Format 2 does not record it.
        why = "The dynamics change with time"
    lines = [f"{why}, so from layer {change} on no steps are pooled."]
    if change > 2:
        lines.append("Pooling was assumed before that layer; replearn.borrow=false turns it off.")
    return lines


def _distractors(columns: list[int]) -> list[str]:
    if not columns:
        return []
    noun = "columns" if len(columns) > 1 else "column"
    listed = ", ".join(map(str, columns[:_COLUMNS_LISTED]))
    if len(columns) > _COLUMNS_LISTED:
        listed += f" and {len(columns) - _COLUMNS_LISTED} more"
    return [
        f"Left out as distractors, which no action affects: {noun} {listed} of the observation. "
        "A reward that depends on one is averaged over it."
    ]
