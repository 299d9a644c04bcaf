"""A pooled model and its policies, in features.h5, spanner.h5 and cover.h5."""

from typing import Any

import numpy as np

from vox_lib.algorithms.routes import Routes
from vox_lib.arrays import Array, narrowed
from vox_lib.artifacts.hdf5 import Content
from vox_lib.artifacts.policy_format import below
from vox_lib.features.model import PooledModel
from vox_lib.features.partitions import SharedCells
from vox_lib.policies import Mixture

_MOST_DENSE = 4_000_000  # Numbers in the dataset `features`.


def is_pooled(attrs: dict[str, Any]) -> bool:
    """Whether a features.h5 with these attributes holds a pooled model."""
    return "change" in attrs


def model_state(model: PooledModel) -> tuple[dict[str, Any], dict[str, Array]]:
    spec, arrays = model.cells.state()
    spec |= {"actions": model.action_count, "change": model.change, "limit": model.limit}
    arrays |= {name: narrowed(getattr(model, name)) for name in ("examples", "starts", "nexts")}
    counts = model.counts if model.smoothed else narrowed(model.counts)
    arrays |= {"ended": model.ended, "pairs": narrowed(model.pairs), "counts": counts}
    arrays |= {"masked": narrowed(model.masked)} if len(model.masked) else {}
    return spec | {"smoothed": model.smoothed}, arrays


def encode_model(
    model: PooledModel, layer: int, basis: Array, actions: Array, firsts: Array, **attrs: Any
) -> Content:
    """`basis` and `actions` are those of transitions.h5's rows."""
    spec, state = model_state(model)
    arrays = {f"map/{name}": array for name, array in state.items()}
    columns = np.flatnonzero(model.reachable(layer + 1))
    if len(basis) * len(columns) <= _MOST_DENSE:
        pairs = np.minimum(basis, model.size - 1) * model.action_count + actions
        known = (basis < model.size)[:, None]
        arrays["features"] = model.kernel(layer)[pairs][:, columns].toarray() * known
    arrays |= {"basis": basis, "actions": actions, "found_at": firsts, "next_cells/cells": columns}
    arrays |= {"replearn/gaps": np.zeros(1), "replearn/thresholds": np.zeros(1)}
    return Content(arrays, {"maps": spec, "gap": 0.0, "converged": True, **attrs})


def decode_model(content: Content) -> PooledModel:
    spec, arrays = content.attrs["maps"], below(content.arrays, "map/")
    return PooledModel(
        SharedCells.from_state(spec, arrays),
        spec["actions"],
        ended=arrays["ended"],
        counts=arrays["counts"].astype(float),
        change=spec["change"],
        limit=spec["limit"],
        smoothed=spec["smoothed"],
        masked=arrays.get("masked", np.zeros(0)).astype(int),
        **{name: arrays[name].astype(int) for name in ("examples", "starts", "pairs", "nexts")},
    )


def encode_routes(routes: Routes, prefix: str = "") -> dict[str, Array]:
    return {
        f"{prefix}policies/targets": narrowed(routes.targets),
        f"{prefix}policies/lengths": narrowed(routes.lengths),
    }


def decode_routes(arrays: dict[str, Array], model: PooledModel) -> Routes:
    targets, lengths = (arrays[f"policies/{name}"].astype(int) for name in ("targets", "lengths"))
    return Routes(model, targets, lengths)


def encode_covers(covers: dict[int, tuple[Routes, Array, Array]]) -> Content:
    """Each layer's policies, weights and origins. The last layer's stand at the top."""
    arrays: dict[str, Array] = {}
    for layer, (routes, weights, origins) in covers.items():
        prefix = "" if layer == max(covers) else f"within/{layer}/"
        arrays |= encode_routes(routes, prefix)
        arrays |= {f"{prefix}weights": weights, f"{prefix}origins": origins}
    return Content(arrays, {"policy_count": len(covers[max(covers)][0])})


def decode_cover(content: Content, model: PooledModel, layer: int) -> tuple[Mixture, Array]:
    arrays = below(content.arrays, f"within/{layer}/") or content.arrays
    return Mixture(decode_routes(arrays, model), arrays["weights"]), arrays["origins"]
