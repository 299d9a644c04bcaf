"""spanner@h: the explorer's choice of policies, from LinOpt and LinEst."""

from dataclasses import replace

import numpy as np

from vox_lib.algorithms.forecast import forecast
from vox_lib.algorithms.oracles import Oracles
from vox_lib.algorithms.routes import Routes, spanner_targets
from vox_lib.arrays import Array, Rng
from vox_lib.artifacts import pooled_format
from vox_lib.artifacts.hdf5 import Content
from vox_lib.artifacts.layer_formats import Chosen, encode_spanner
from vox_lib.artifacts.names import Name
from vox_lib.errors import VoxError
from vox_lib.explorers.selection import Selection
from vox_lib.policies import linear
from vox_lib.rollouts.player import OutOfStepsError, Player
from vox_lib.settings.schema import EXPLORERS, Spanner
from vox_lib.user_code import import_object, users_code
from vox_lib.workspace.oracles import oracles_for
from vox_lib.workspace.workspace import Workspace


def run(workspace: Workspace, layer: int) -> str:
    name, rng = Name("spanner", layer), workspace.rng("spanner", layer)
    provenance, given = workspace.provenance(name), workspace.circumstances(name)
    player = workspace.player(rng, given.allowance)
    if workspace.store.is_pooled(layer):
        content = _one_per_cell(workspace, layer)
    else:
        content = _by_explorer(workspace, layer, player, rng)
    workspace.store.write(provenance, Content(content.arrays, content.attrs | given.record(player)))
    if content.attrs["capped"]:
        workspace.say(
            f"Notice: at layer {layer} the explorer hit its step limit, so its oracles are noisy. "
            "Raise spanner.epsilon or the oracles' episodes."
        )
    return f"{content.attrs['policy_count']:,} policies, {content.attrs['swaps']} swaps"


def _one_per_cell(workspace: Workspace, layer: int) -> Content:
    """Policies for each layer of the group, and anew for the one before, by the newest model."""
    settings, model = workspace.settings, workspace.store.model(layer)
    lengths = np.arange(layer - 1, layer + settings.collect.stride)
    if settings.explorer == "uniform":
        lengths = lengths[:1] * 0
    targets = [
        spanner_targets(model, length, settings.spanner.top_up) for length in lengths.tolist()
    ]
    routes = Routes(model, np.concatenate(targets), np.repeat(lengths, [*map(len, targets)]))
    count = len(targets[-1])
    attrs = {"swaps": 0, "capped": False, "oracle_calls": count, "policy_count": count}
    attrs["rank"] = max(int(np.sum(targets[-1] >= 0)), 1)
    return Content(pooled_format.encode_routes(routes), attrs)


def _by_explorer(workspace: Workspace, layer: int, player: Player, rng: Rng) -> Content:
    store, settings = workspace.store, workspace.settings.spanner
    if not len(store.layers(layer)[-1].actions):  # The cap left no row: the last cover goes on.
        cover = store.cover(layer)
        chosen = Chosen(linear(cover.policies), np.zeros((len(cover.weights), 1)), cover.weights)
        attrs = {"swaps": 0, "capped": False, "oracle_calls": 0, "rank": 0}
        return encode_spanner(chosen, store.maps(layer), {"growth": np.zeros(0)}, **attrs)
    try:
        oracles, selection, means = _selected(workspace, settings, layer, player, rng)
    except OutOfStepsError:
        offline = settings.model_copy(update={"lin_opt": "fqi", "lin_est": "offline"})
        oracles, selection, means = _selected(workspace, offline, layer, player, rng)
    expected = forecast(store.layers(layer), store.cover(layer))
    extras = {
        "directions": selection.directions,
        "vectors": selection.vectors,
        "growth": np.array(selection.growth, dtype=float),
        "predicted_mean": expected.predicted if expected else None,
        "observed_mean": expected.observed if expected else None,
    }
    return encode_spanner(
        Chosen(selection.policies, means, selection.weights),
        store.maps(layer),
        extras,
        swaps=selection.swaps,
        capped=selection.capped,
        oracle_calls=oracles.calls,
        rank=int(np.linalg.matrix_rank(means, tol=1e-4)),
        **({"drift": expected.drift} if expected else {}),
    )


def _selected(
    workspace: Workspace, settings: Spanner, layer: int, player: Player, rng: Rng
) -> tuple[Oracles, Selection, Array]:
    oracles = oracles_for(workspace, settings, layer, player, rng)
    selection = _explore(workspace, oracles)
    return oracles, selection, np.array([s.mean() for s in oracles.estimate(selection.policies)])


def _explore(workspace: Workspace, oracles: Oracles) -> Selection:
    name, settings = workspace.settings.explorer, workspace.settings.spanner
    if name in EXPLORERS:
        explore = import_object(f"vox_lib.explorers.{name}:explore", "explorer")
        own: Selection = explore(oracles, settings)
        return own
    with users_code(f"The explorer {name}"):
        selection = import_object(name, "explorer")(oracles, settings)
    if not isinstance(selection, Selection) or not selection.policies:
        raise VoxError(f"The explorer {name} must return a Selection with at least one policy.")
    if selection.weights is None:
        return selection
    weights = np.asarray(selection.weights, dtype=float)
    if (
        weights.shape != (len(selection.policies),)
        or weights.min() < 0
        or not 0 < weights.sum() < np.inf
    ):
        raise VoxError(
            f"The explorer {name} must give one weight per policy: none negative, not all 0."
        )
    return replace(selection, weights=weights)
