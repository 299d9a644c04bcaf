"""A run as plain data: one row per layer. `vox inspect` and the report both show it."""

from typing import Any

from vox_lib.artifacts.hdf5 import DamagedError
from vox_lib.artifacts.names import LAYER_KINDS, Name
from vox_lib.artifacts.store import Store
from vox_lib.evaluation.signs import Row, first_lost

_COLUMNS = {
    "features": ("dim", "cells", "gap", "converged", "information"),
    "spanner": ("swaps", "capped", "oracle_calls", "rank", "drift"),
}
_CURVES = ("alpha", "alpha_error", "alpha_uniform")
_METRICS = ("episodes", "steps", "return", "return_error", *_CURVES, "alpha_theorem")


def overview(store: Store) -> dict[str, Any]:
    """Layers from the first missing or damaged file on are listed as such."""
    found: dict[Name, dict[str, Any]] = {}
    problem = None
    try:
        for name in store.chain:
            found[name] = store.attrs(name)
    except DamagedError as error:
        problem = str(error)
    about = store.description
    rows = [_row(store, found, layer) for layer in range(1, about.horizon + 1)]
    metrics = {}
    if Name("evaluation") in found:
        evaluation = store.read(Name("evaluation"))
        metrics = {key: evaluation.attrs[key] for key in _METRICS if key in evaluation.attrs}
        for key in set(_CURVES) & set(evaluation.arrays):
            for row, value in zip(rows, evaluation.arrays[key][1:].tolist(), strict=True):
                row[key] = value
    return {
        "environment": about.environment.recipe.id,
        "horizon": about.horizon,
        "seed": about.seed,
        "metrics": metrics,
        "layers": rows,
        "lost": first_lost([row for row in rows if row["state"] == "done"]),
        "problem": problem,
    }


def _row(store: Store, found: dict[Name, dict[str, Any]], layer: int) -> Row:
    names = [Name(kind, layer) for kind in LAYER_KINDS]
    attrs = {name.kind: found.get(name, {}) for name in names}
    state = "done"
    if waiting := [name for name in names if name not in found]:
        begun = "partial" if names[0] in found else "missing"
        state = "stale" if (store.root / str(waiting[0])).exists() else begun
    settings = attrs["features"].get("settings", {})
    return {
        "layer": layer,
        "state": state,
        "episodes": sum(item.get("episodes", 0) for item in attrs.values()),
        "rows": attrs["transitions"].get("episodes"),
        **{key: attrs[kind].get(key) for kind, keys in _COLUMNS.items() for key in keys},
        "dim_is_fixed": settings.get("features", {}).get("dim", "auto") != "auto",
        "policies": attrs["cover"].get("policy_count"),
        **dict.fromkeys(_CURVES),
    }
