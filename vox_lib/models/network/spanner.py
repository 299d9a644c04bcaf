"""The group's anchors, as its explorer chooses them over phi's d features."""

import numpy as np

from vox_lib.artifacts.files import sha256
from vox_lib.artifacts.hdf5 import Content
from vox_lib.artifacts.names import Name
from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import Array, Rng, first_seen, rank_of
from vox_lib.explorers.running import run_explorer
from vox_lib.explorers.selection import Selection
from vox_lib.models.network.atlas import Atlas
from vox_lib.models.network.embedding import SIZE, embedded
from vox_lib.models.network.format import read_atlas
from vox_lib.models.network.landmarks import Landmarks
from vox_lib.models.network.oracles import oracles_for
from vox_lib.rollouts.collector import RolloutCollector
from vox_lib.workspace.workspace import Workspace

_TYPICAL = 256  # Stored states, from which LinEst answers for uniform play.
_UNIFORM = -1  # In place of a landmark, or of its step.
# Up to d x d each. They are there to be inspected, so they are stored once, in half precision.
_MATRICES = ("means", "directions")


def choose(workspace: Workspace, layer: int, collector: RolloutCollector, rng: Rng) -> Content:
    """One atlas serves several groups, and gives the same anchors in each."""
    store, atlas = workspace.store, read_atlas(workspace.store, layer)
    key = "anchors", atlas.steps, sha256(atlas.landmarks.points.tobytes())
    chosen = store.keep(Name("transitions", 1), key, lambda: _chosen(workspace, atlas, layer))
    is_own = atlas.group == store.group_of(layer)
    return chosen if is_own else _less_repeats(chosen, store, atlas.group)


def _less_repeats(chosen: Content, store: Store, group: int) -> Content:
    """Without the matrices, if that earlier group has the same. After a rerun it may not."""
    earlier = store.read(Name("spanner", group), _MATRICES).arrays
    if not all(np.array_equal(earlier.get(k, []), chosen.arrays.get(k, [])) for k in _MATRICES):
        return chosen
    arrays = {name: array for name, array in chosen.arrays.items() if name not in _MATRICES}
    return Content(arrays, chosen.attrs | {"matrices_in": group})


def _chosen(workspace: Workspace, atlas: Atlas, layer: int) -> Content:
    settings, experience = workspace.settings, workspace.store.experience(layer)
    if not len(atlas.landmarks.steps):  # The cap allowed no step, so there is nowhere to head for.
        attrs = {"policy_count": 1, "swaps": 0, "capped": False, "oracle_calls": 0, "rank": 0}
        return Content(_anchors(atlas.landmarks, np.array([_UNIFORM])), attrs)
    typical = experience.values(experience.after[np.arange(_TYPICAL) * atlas.steps // _TYPICAL])
    oracles = oracles_for(atlas.landmarks, embedded(atlas.navigator.embedding, typical).points)
    no_top_up = settings.spanner.model_copy(update={"top_up": False})  # That one needs cells.
    selection = run_explorer(settings.explorer, oracles, no_top_up)
    places, weights = _distinct(selection)
    policies = [() if place == _UNIFORM else (place,) for place in places]
    means = np.array([sample.mean() for sample in oracles.estimate(policies)])
    directions = selection.directions  # LinEst's `vectors` would only repeat the means.
    arrays = _anchors(atlas.landmarks, places) | {
        "means": means.astype(np.float16),
        "weights": weights,
        "directions": None if directions is None else directions.astype(np.float16),
        "growth": np.array(selection.growth, dtype=float),
    }
    attrs = {"policy_count": len(places), "swaps": selection.swaps, "capped": selection.capped}
    attrs |= {"oracle_calls": oracles.calls, "rank": rank_of(means)}
    return Content({name: array for name, array in arrays.items() if array is not None}, attrs)


def _distinct(selection: Selection) -> tuple[Array, Array | None]:
    """Each anchor once. A spanner repeats some where a task has fewer than d states."""
    places = np.array([policy[0] if len(policy) else _UNIFORM for policy in selection.policies])
    first, same = first_seen(places)
    weights = None if selection.weights is None else np.bincount(same, selection.weights)
    return places[first], weights


def _anchors(landmarks: Landmarks, places: Array) -> dict[str, Array]:
    points = np.r_[landmarks.points, np.full((1, SIZE), np.nan)].astype(np.float32)
    steps, crowding = np.r_[landmarks.steps, _UNIFORM], np.r_[landmarks.crowding, 1]
    return {
        "policies/anchors": points[places],
        "anchor_steps": steps[places],
        "crowding": crowding[places],
    }
