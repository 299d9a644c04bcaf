"""`vox export`: a run's stored episodes, or fresh ones of a cover, as a Minari dataset.

With --onnx, its planned policy.
"""

from pathlib import Path

import numpy as np

from vox_lib.artifacts import minari_format
from vox_lib.cli.commands.inspect import notice_if_stale
from vox_lib.data.experience import Recording
from vox_lib.envs import instances
from vox_lib.envs.flattening import flattened
from vox_lib.errors import VoxError
from vox_lib.models import stored
from vox_lib.project.code import digests
from vox_lib.rollouts.chunks import RolloutConfig
from vox_lib.workspace.streams import Stream
from vox_lib.workspace.workspace import Workspace


def export(
    workspace: Workspace,
    dataset_id: str,
    folder: Path | None,
    layer: int | None,
    count: int | None,
    flattens: bool = False,
) -> tuple[Path, int]:
    """Where the dataset is, and its episodes. With no `count` they are the stored ones."""
    environment = workspace.store.description.environment
    target = minari_format.destination(dataset_id, folder)
    notice_if_stale(workspace)
    recording, about = _fresh(workspace, layer, count) if count else _stored(workspace)
    [instance] = instances.lend(environment.recipe)
    env = instance.env
    if flattens:
        recording, environment, env = flattened(recording, environment, env)
    minari_format.write(target, dataset_id, recording, environment, env, about)
    if needed := digests.shipment(workspace.settings, workspace.root):
        workspace.say(
            f"Notice: the dataset's recover_environment() needs {', '.join([*needed][:5])} and "
            f"VoX. Call it in {workspace.home}, with your modules on the import path."
        )
    return target, int(np.count_nonzero(recording.experience.lengths))


def export_policy(workspace: Workspace, target: Path) -> None:
    notice_if_stale(workspace)
    store = workspace.store
    stored.export_policy(target, stored.read_policy(store), store.description.policy_spec)


def _stored(workspace: Workspace) -> tuple[Recording, str]:
    store = workspace.store
    if store.format_version == 1:
        raise VoxError(
            "This run is in format 1, which stores one step of each episode. "
            "Leave --stored out to play new episodes, or run the project again."
        )
    return store.own_recording(), "Every episode that VoX played to explore."


def _fresh(workspace: Workspace, layer: int | None, count: int) -> tuple[Recording, str]:
    """Episodes run to the horizon: the cover's policy, and uniform actions after it."""
    horizon = workspace.store.description.horizon
    layer = horizon + 1 if layer is None else layer
    if not 1 <= layer <= horizon + 1:
        raise VoxError(f"There is no layer {layer}: layers count from 1 to {horizon + 1}.")
    cover, collector = (
        stored.newest_cover(workspace.store, layer),
        workspace.collector(workspace.rng(Stream.EXPORT, layer)),
    )
    config = RolloutConfig(horizon, keep_episodes=True)
    recording = collector.play(cover.policies, collector.allot(cover, count), config).whole
    assert recording
    return recording, f"Episodes of VoX's policy cover for layer {layer}."
