"""An environment as plain data: how to make it, and what it takes and gives."""

from dataclasses import asdict, dataclass
from typing import Any, Self

from vox_lib.data.experience import Recording
from vox_lib.envs.actions import Actions
from vox_lib.envs.observations import Layout
from vox_lib.settings.schema import Env

MOST_INSTANCES = 32  # Beyond these, playing side by side gains little.


@dataclass(frozen=True)
class Spaces:
    observations: Layout
    actions: Actions
    masks: bool = False  # Whether a mask is obeyed where the environment gives one.
    # How a mask is read whose length fits both ways: per value of each part, or per action.
    masks_by_part: bool = False

    def no_episodes(self) -> Recording:
        layout = self.observations
        return Recording.empty(layout.size, layout.dtype, self.actions.none())

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        actions = Actions.from_dict(data["actions"])
        flags = (data.get(key, False) for key in ("masks", "masks_by_part"))
        return cls(Layout(**data["observations"]), actions, *flags)


@dataclass(frozen=True)
class Environment:
    recipe: Env
    spaces: Spaces
    instances: int = MOST_INSTANCES  # That play side by side in a process.
    vector: bool = True  # Whether its own vector form may play in their place, if it has one.
