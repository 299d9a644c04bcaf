"""`vox export`: fresh episodes of a cover, as a Minari dataset."""

from contextlib import closing
from pathlib import Path

from vox_lib.artifacts import minari_format
from vox_lib.commands.inspection import notice_if_stale
from vox_lib.envs.description import make
from vox_lib.errors import VoxError
from vox_lib.rollouts.chunks import Script
from vox_lib.workspace.workspace import Workspace


def export(
    workspace: Workspace, dataset_id: str, folder: Path | None, layer: int | None, count: int
) -> Path:
    """Episodes run to the horizon: the cover's policy, and uniform actions after it."""
    about = workspace.store.description
    layer = about.horizon + 1 if layer is None else layer
    if not 1 <= layer <= about.horizon + 1:
        raise VoxError(f"There is no layer {layer}: layers count from 1 to {about.horizon + 1}.")
    target = minari_format.destination(dataset_id, folder)
    notice_if_stale(workspace)
    cover, player = workspace.store.cover(layer), workspace.player(workspace.rng("export", layer))
    script = Script(about.horizon, record=tuple(range(1, about.horizon + 2)))
    episodes = player.play(cover.policies, player.allot(cover, count), script)
    with closing(make(about.environment.recipe)) as env:
        minari_format.write(target, dataset_id, episodes, about.environment.spaces, env, layer)
    return target
