"""What `learn` leaves for the cover: the navigator with its embedding, and phi's landmarks."""

from dataclasses import dataclass
from typing import Any, Self

from vox_lib.artifacts.checkpoint import State
from vox_lib.artifacts.hdf5 import below
from vox_lib.data.arrays import Array
from vox_lib.envs.actions import Actions
from vox_lib.models.network.landmarks import Landmarks
from vox_lib.models.network.navigator import Navigator

_OF_LANDMARKS = ("steps", "points", "crowding")


@dataclass(frozen=True, eq=False)
class Atlas:
    navigator: Navigator
    landmarks: Landmarks
    steps: int  # That it was trained on: the run's first so many.
    group: int  # Whose `learn` fitted it. It may serve the next few groups too.

    def state(self) -> State:
        (spec, arrays), landmarks = self.navigator.state(), self.landmarks
        arrays = {f"navigator/{name}": array for name, array in arrays.items()}
        arrays |= {f"landmarks/{name}": getattr(landmarks, name) for name in _OF_LANDMARKS}
        kernel = {"dim": landmarks.dim, "width": landmarks.width}
        fitted = {"steps": self.steps, "group": self.group}
        return {"navigator": spec, "landmarks": kernel} | fitted, arrays

    @classmethod
    def from_state(
        cls, spec: dict[str, Any], arrays: dict[str, Array], actions: Actions, allow_import: bool
    ) -> Self:
        own = below(arrays, "navigator/")
        navigator = Navigator.from_state(spec["navigator"], own, actions, allow_import)
        stored = {name: arrays[f"landmarks/{name}"] for name in _OF_LANDMARKS}
        landmarks = Landmarks(**stored | spec["landmarks"])
        return cls(navigator, landmarks, spec["steps"], spec["group"])
