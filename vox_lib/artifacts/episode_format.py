"""transitions.h5: each episode's step at the layer, and the whole episodes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from vox_lib.artifacts.hdf5 import Content
from vox_lib.data.arrays import Array, Observations, Transitions, narrowed
from vox_lib.data.experience import Block, Experience, Recording
from vox_lib.data.frames import Frames

ROWS = ("observations", "ended", "actions", "next_observations", "next_ended", "allowed")
STEPS = ("episodes/",)
STATES = "states/observations"
GIVEN = "given/"  # In the first layer's file: the episodes of `collect.datasets`, laid out alike.


def encode_transitions(
    data: Transitions,
    rewards: Array,
    roll_in: Array,
    recording: Recording,
    known: Array,
    attrs: dict[str, Any],
) -> Content:
    arrays = {
        "observations": data.observations.values,
        "ended": data.observations.ended,
        "actions": data.actions,
        "rewards": rewards,
        "next_observations": data.next_observations.values,
        "next_ended": data.next_observations.ended,
        "roll_in": roll_in,
        **encode_recording(recording, known),
    }
    if data.observations.allowed is not None:
        arrays["allowed"] = data.observations.allowed
    return Content(arrays, attrs | {"longest": recording.experience.lengths.max(initial=0)})


def encode_recording(recording: Recording, known: Array) -> dict[str, Array]:
    """`known` has the digests of observations that earlier files hold too."""
    experience, actions = recording.experience, recording.experience.actions
    arrays = {
        "episodes/lengths": experience.lengths.astype(np.int64),
        "episodes/visits": narrowed(experience.visits),
        "episodes/actions": narrowed(actions) if actions.ndim == 1 else actions,
        "episodes/endings": narrowed(experience.endings),
        "episodes/rewards": recording.rewards,
        "episodes/seeds": recording.seeds,
        "episodes/keys": experience.keys,
        "episodes/new": ~np.isin(experience.keys, known),
        STATES: experience.values(),
    }
    arrays |= {"episodes/failures": experience.failures} if len(experience.failures) else {}
    return arrays | ({} if experience.allowed is None else {"episodes/allowed": experience.allowed})


def with_given(content: Content, given: Recording, left_out: list[str]) -> Content:
    arrays = encode_recording(given, np.zeros(0, dtype="<u8")) if len(given.seeds) else {}
    attrs: dict[str, Any] = {"left_out": left_out} if left_out else {}
    attrs |= {"given": len(given.experience)} if arrays else {}
    given_arrays = {GIVEN + name: array for name, array in arrays.items()}
    return Content(content.arrays | given_arrays, content.attrs | attrs)


def decode_transitions(content: Content) -> Transitions:
    arrays = content.arrays
    return Transitions(
        Observations(arrays["observations"], arrays["ended"], arrays.get("allowed")),
        arrays["actions"],
        Observations(arrays["next_observations"], arrays["next_ended"]),
    )


def new_states(stored: dict[str, Array], states: Array) -> Array:
    """Those that no earlier file holds. Formats 2 and 3 stored no others."""
    is_new = stored.get("episodes/new")
    return states if is_new is None or is_new.all() else states[is_new]


def decode_recording(stored: dict[str, Array], states: Callable[[], Array | Frames]) -> Recording:
    """`states` reads the `new_states`, which many uses never need."""
    arrays = {name.removeprefix("episodes/"): array for name, array in stored.items()}
    stored_steps = (arrays[name] for name in ("lengths", "visits", "actions", "endings"))
    steps = (array.astype(int) if array.ndim == 1 else array for array in stored_steps)
    block = Block(arrays["keys"][arrays["new" if "new" in arrays else "stored"]], states)
    experience = Experience(arrays["keys"], (block,), *steps)
    failures = arrays.get("failures", experience.failures)
    experience = replace(experience, allowed=arrays.get("allowed"), failures=failures)
    return Recording(experience, arrays["rewards"], arrays["seeds"])
