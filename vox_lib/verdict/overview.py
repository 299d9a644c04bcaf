"""A run as plain data: one row per group. `vox inspect` and the report both show it."""

import math
from dataclasses import asdict
from typing import Any

from vox_lib.artifacts.hdf5 import DamagedError
from vox_lib.artifacts.names import LAYER_KINDS, Name
from vox_lib.artifacts.store import Store
from vox_lib.models.interface import Row, part
from vox_lib.models.stored import model_of
from vox_lib.verdict.exploration import Exploration
from vox_lib.verdict.judge import Verdict, judge

_LOSSES = ("loss_values", "loss_replearn", "loss_replearn_held_out")
_COLUMNS = {
    "features": (
        *("dim", "cells", "states_found", "gap", "converged", "information", "untried", "live"),
        *_LOSSES,
    ),
    "spanner": ("swaps", "capped", "oracle_calls", "rank", "drift"),
}
_CURVES = ("alpha", "alpha_error", "alpha_uniform")
COUNTS = ("alpha_states", "reachable_states")
_METRICS: tuple[str, ...] = (
    "model",
    "episodes",
    "steps",
    "dropped",
    "states",
    "finished",
    "return",
    "return_error",
    "return_predicted",
    "return_random",
    "warnings",
    "findings",
    *_CURVES,
    "alpha_theorem",
    *COUNTS,
    "no_alpha",
)


def overview(store: Store) -> dict[str, Any]:
    """Layers from the first missing or damaged file on are listed as such."""
    found: dict[Name, dict[str, Any]] = {}
    problem = None
    try:
        for name in store.chain:
            found[name] = store.attrs(name)
    except DamagedError as error:
        problem = str(error)
    about, rows = store.description, _rows(store, found)
    metrics = {}
    if Name("evaluation") in found:
        evaluation = store.read(Name("evaluation"), ("alpha", "reachable"))
        metrics = {key: evaluation.attrs[key] for key in _METRICS if key in evaluation.attrs}
        for key in {*_CURVES, *COUNTS} & set(evaluation.arrays):
            for row in rows:
                value = evaluation.arrays[key][min(row["layer"] + about.stride - 1, about.horizon)]
                row[key] = None if math.isnan(value) else value.item()
    judged = Name("evaluation") in found and store.format_version > 1
    return {
        "environment": about.environment.recipe.id,
        "horizon": about.horizon,
        "seed": about.seed,
        "metrics": metrics,
        "layers": rows,
        "lost": _lost(rows),
        "verdict": asdict(verdict_of(store)) if judged else None,
        "problem": problem,
    }


def verdict_of(store: Store) -> Verdict:
    """For a run whose policy has been evaluated."""
    return judge(exploration_of(store), store.attrs(Name("evaluation")))


def exploration_of(store: Store, up_to: str = "evaluation") -> Exploration:
    """From the files before that kind's."""
    learning = store.before(Name(up_to))
    rows = _rows(store, dict(zip(store.chain, learning, strict=False)))
    return Exploration(learning, rows, _lost(rows), store.description.stride)


def _rows(store: Store, found: dict[Name, dict[str, Any]]) -> list[Row]:
    """An idle group has none."""
    played = {name.layer: attrs for name, attrs in found.items() if name.kind == "transitions"}
    groups = [group for group in store.description.groups if "idle" not in played.get(group, ())]
    rows = [_row(store, found, group) for group in groups]
    newest = {row["layer"]: row["group"] for row in rows if row["state"] == "done"}
    return [row | {"superseded": newest.get(row["layer"], 0) > row["group"]} for row in rows]


def _lost(rows: list[Row]) -> Row | None:
    done = [row for row in rows if row["state"] == "done" and not row["superseded"]]
    return part(done[-1]["model"], "summary").first_lost(done) if done else None


def _row(store: Store, found: dict[Name, dict[str, Any]], group: int) -> Row:
    names = [Name(kind, group) for kind in LAYER_KINDS]
    attrs = {name.kind: found.get(name, {}) for name in names}
    state = "done"
    if waiting := [name for name in names if name not in found]:
        begun = "partial" if names[0] in found else "missing"
        state = "stale" if (store.root / str(waiting[0])).exists() else begun
    settings = attrs["features"].get("settings", {})
    model = model_of(attrs["features"]) if attrs["features"] else None
    return {
        "layer": store.description.layer_of(group),
        "group": group,
        "state": state,
        "episodes": sum(item.get("episodes", 0) for item in attrs.values()),
        "steps": sum(item.get("steps", 0) for item in attrs.values()),
        "model": model,
        "pooled": model is not None and part(model, "summary").POOLS_LAYERS,
        "rows": attrs["transitions"].get("episodes"),
        **{key: attrs[kind].get(key) for kind, keys in _COLUMNS.items() for key in keys},
        "dim_is_fixed": settings.get("features", {}).get("dim", "auto") != "auto",
        "policies": attrs["cover"].get("policy_count"),
        **dict.fromkeys((*_CURVES, *COUNTS)),
    }
