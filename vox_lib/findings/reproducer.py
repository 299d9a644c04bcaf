"""A finding as evaluation.h5 and findings.json keep it."""

import json
from dataclasses import dataclass
from typing import Any

from vox_lib.artifacts.hdf5 import Content
from vox_lib.artifacts.names import FINDINGS, Name
from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import Array
from vox_lib.envs.actions import Actions
from vox_lib.errors import VoxError


@dataclass(frozen=True, eq=False)
class Reproducer:
    kind: str
    label: str
    count: int
    first_step: int
    seed: int
    actions: Array  # As episodes store them.
    repeats: bool | None
    sign: tuple[str, ...]

    def plain(self, space: Actions) -> dict[str, Any]:
        fields = {key: value for key, value in vars(self).items() if key != "sign"}
        return fields | {"actions": [space.plain(action) for action in self.actions]}


def encode(found: list[Reproducer], space: Actions) -> tuple[Content, dict[str, bytes]]:
    """Their part of evaluation.h5, and findings.json, which has a line for each."""
    arrays = {f"findings/{number}": item.actions for number, item in enumerate(found, 1)}
    listed = [vars(item) | {"actions": len(item.actions)} for item in found]
    lines = ",".join(f"\n  {json.dumps(item.plain(space))}" for item in found)
    return Content(arrays, {"found": listed}), {FINDINGS: f"[{lines}\n]\n".encode()}


def read_findings(store: Store) -> list[Reproducer]:
    content = store.read(Name("evaluation"), ("findings/",))
    if "found" not in content.attrs:
        raise VoxError("This run is from a release that kept no findings. Run the project again.")
    return [
        Reproducer(**item | {"actions": content.arrays[f"findings/{n}"], "sign": (*item["sign"],)})
        for n, item in enumerate(content.attrs["found"], 1)
    ]
