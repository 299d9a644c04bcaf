"""Episodes as a Minari dataset, written by Minari itself."""

import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from gymnasium import spaces as gym_spaces

from vox_lib.envs.description import GymEnv, Spaces
from vox_lib.envs.observations import Tree
from vox_lib.errors import VoxError
from vox_lib.rollouts.chunks import Episodes


def destination(dataset_id: str, folder: Path | None) -> Path:
    """Where the dataset goes: in `folder`, or else where Minari looks by default."""
    try:
        from minari.storage import get_dataset_path
    except ImportError:
        raise VoxError("Exporting needs Minari. Install VoX with its `minari` extra.") from None
    if not re.fullmatch(r"([-\w]{2,}/)*[-\w]+-v\d+", dataset_id):
        raise VoxError(f"{dataset_id!r} is no Minari dataset id. Write one like vox/cover-v0.")
    target = (folder.resolve() if folder else Path(get_dataset_path())) / dataset_id
    if target.exists():
        raise VoxError(f"{target} exists already. Choose another id, or delete that dataset.")
    return target


def write(
    target: Path, dataset_id: str, episodes: Episodes, spaces: Spaces, env: GymEnv, layer: int
) -> None:
    """Built aside and moved into place, so that a failure leaves no half of a dataset."""
    import minari
    from minari.namespace import create_namespace, list_local_namespaces

    root = target.parents[dataset_id.count("/")]
    root.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".vox-", dir=root) as aside:
        with (
            mock.patch.dict(os.environ, MINARI_DATASETS_PATH=aside),
            warnings.catch_warnings(action="ignore"),
        ):
            minari.create_dataset_from_buffers(
                dataset_id,
                list(_buffers(episodes, spaces)),
                env=env if _can_be_remade(env) else None,
                observation_space=_space_without_text(
                    env.observation_space, spaces.observations.tree
                ),
                action_space=env.action_space,
                algorithm_name="VoX",
                description=f"Episodes of VoX's policy cover for layer {layer}.",
                data_format="hdf5",
                jpeg_encoding=False,  # JPEG would change image observations.
            )
        namespace = dataset_id.rpartition("/")[0]
        with mock.patch.dict(os.environ, MINARI_DATASETS_PATH=str(root)):
            if namespace and namespace not in list_local_namespaces():
                create_namespace(namespace)
        Path(aside, dataset_id).rename(target)


def _buffers(episodes: Episodes, spaces: Spaces) -> Iterator[Any]:
    from minari.data_collector import EpisodeBuffer

    values = np.stack([item.values for item in episodes.observations.values()], axis=1)
    ended = np.stack([item.ended for item in episodes.observations.values()], axis=1)
    actions = np.stack(list(episodes.actions.values()), axis=1)
    for i, length in enumerate((~ended[:, :-1]).sum(axis=1)):
        last = np.arange(length) == length - 1
        terminated = bool(ended[i, -1] and not episodes.truncations[i])
        batch = spaces.observations.unpack(values[i, : length + 1])
        yield EpisodeBuffer(
            id=i,
            observations=_without_text(batch, spaces.observations.tree),
            actions=spaces.actions.batch(actions[i, :length]),
            rewards=episodes.rewards[i, :length],
            terminations=last & terminated,
            truncations=last & (not terminated),
            infos={},
        )


def _without_text(batch: Any, tree: Tree, rebuild: Any = lambda parts: parts) -> Any:
    """A batch, or a space, less its text fields, which are not recorded."""
    if tree["type"] == "oneof":
        raise VoxError("Minari cannot store a OneOf observation. Flatten it with a wrapper.")
    if "parts" not in tree:
        return batch
    keys = tree.get("keys", range(len(tree["parts"])))
    kept = {
        key: _without_text(batch[key], part, rebuild)
        for key, part in zip(keys, tree["parts"], strict=True)
        if part["type"] != "text"
    }
    return rebuild(kept if "keys" in tree else tuple(kept.values()))


def _space_without_text(space: gym_spaces.Space[Any], tree: Tree) -> Any:
    def rebuild(parts: Any) -> gym_spaces.Space[Any]:
        return gym_spaces.Dict(parts) if isinstance(parts, dict) else gym_spaces.Tuple(parts)

    return _without_text(space, tree, rebuild)


def _can_be_remade(env: GymEnv) -> bool:
    """Minari stores the spec as JSON, which cannot hold a class given as the entry point."""
    try:
        return env.spec is not None and bool(env.spec.to_json())
    except (TypeError, ValueError):
        return False
