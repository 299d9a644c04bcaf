"""What every policy file has, whichever model's policy it holds."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from vox_lib.artifacts import hdf5
from vox_lib.artifacts.hdf5 import DamagedError
from vox_lib.envs.description import Spaces
from vox_lib.errors import VoxError


@dataclass(frozen=True)
class PolicySpec:
    """All that a policy needs of its run, in order to act without it."""

    spaces: Spaces
    horizon: int
    seed: int

    @classmethod
    def from_attrs(cls, attrs: dict[str, Any]) -> Self:
        return cls(Spaces.from_dict(attrs["spaces"]), attrs["horizon"], attrs["seed"])


def check_destination(path: Path) -> None:
    """A policy may replace a saved policy, but no other file and no stage's output."""
    with suppress(DamagedError):
        attrs = hdf5.read_attrs(path, str(path))
        if attrs["kind"] == "policy" and not attrs["inputs"]:
            return
    if path.exists() and (path.is_dir() or path.stat().st_size):
        raise VoxError(f"{path} exists and is no saved policy, so it is kept. Choose another name.")
