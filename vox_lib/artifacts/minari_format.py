"""Episodes as a Minari dataset, written by Minari itself."""

import json
import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from unittest import mock

import gymnasium as gym
import numpy as np
from gymnasium import spaces as gym_spaces
from gymnasium.envs.registration import EnvSpec

from vox_lib.data.experience import Ending, Recording
from vox_lib.envs.description import Environment, Spaces
from vox_lib.envs.making import GymEnv, drew_as_made
from vox_lib.envs.observations import Tree
from vox_lib.errors import VoxError
from vox_lib.settings.editing import dump_yaml
from vox_lib.settings.schema import Env


def datasets_folder(folder: Path | None) -> Path:
    """`folder`, or else where Minari looks by default."""
    try:
        from minari.storage import get_dataset_path
    except ImportError:
        raise VoxError("Exporting needs Minari. Install VoX with its `minari` extra.") from None
    return (folder or Path(get_dataset_path())).resolve()


def destination(dataset_id: str, folder: Path | None) -> Path:
    if not re.fullmatch(r"([-\w]{2,}/)*[-\w]+-v\d+", dataset_id):
        raise VoxError(f"{dataset_id!r} is no Minari dataset id. Write one like vox/cover-v0.")
    target = datasets_folder(folder) / dataset_id
    if target.exists():
        raise VoxError(f"{target} exists already. Choose another id, or delete that dataset.")
    return target


def write(
    target: Path,
    dataset_id: str,
    recording: Recording,
    environment: Environment,
    env: GymEnv,
    description: str,
) -> None:
    """Built aside and moved into place, so that a failure leaves no half of a dataset."""
    import minari
    from minari.namespace import create_namespace, list_local_namespaces

    spaces = environment.spaces
    root = target.parents[dataset_id.count("/")]
    root.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".vox-", dir=root) as aside:
        with (
            mock.patch.dict(os.environ, MINARI_DATASETS_PATH=aside),
            warnings.catch_warnings(action="ignore"),
        ):
            minari.create_dataset_from_buffers(
                dataset_id,
                list(_buffers(recording, spaces)),
                env=_StandIn(env, environment),
                algorithm_name="VoX",
                description=description,
                data_format="hdf5",
                jpeg_encoding=False,  # JPEG would change image observations.
            )
        namespace = dataset_id.rpartition("/")[0]
        with mock.patch.dict(os.environ, MINARI_DATASETS_PATH=str(root)):
            if namespace and namespace not in list_local_namespaces():
                create_namespace(namespace)
        Path(aside, dataset_id).rename(target)


class _StandIn(gym.Env[Any, Any]):
    """All that Minari reads of an environment. Given a spec, it would make a second instance."""

    def __init__(self, env: GymEnv, environment: Environment) -> None:
        tree = environment.spaces.observations.tree
        self.observation_space = _renamed(_space_without_text(env.observation_space, tree))
        self.action_space, self.spec = _renamed(env.action_space), _spec(env, environment.recipe)


def _renamed(value: Any) -> Any:
    """A space or a batch, with keys that can name HDF5 datasets: text, with no slash."""
    if isinstance(value, tuple | gym_spaces.Tuple):
        return type(value)(_renamed(part) for part in value)
    if not isinstance(value, dict | gym_spaces.Dict):
        return value
    parts = {str(key).replace("/", "_"): _renamed(part) for key, part in value.items()}
    if len(parts) < len(value):
        raise VoxError(
            f"Two of the keys {[*value]} are alike once Minari has them as text with no slash. "
            "Rename one with a wrapper."
        )
    return parts if isinstance(value, dict) else gym_spaces.Dict([*parts.items()])


def _buffers(recording: Recording, spaces: Spaces) -> Iterator[Any]:
    """An episode that VoX stopped counts as truncated."""
    from minari.data_collector import EpisodeBuffer

    experience = recording.experience
    for i, episode in enumerate(np.flatnonzero(experience.lengths).tolist()):
        steps, visits = experience.steps_of(episode), experience.visits_of(episode)
        last = experience.layers[steps] == experience.lengths[episode]
        terminated = experience.endings[episode] == Ending.TERMINATED
        batch = spaces.observations.unpack(experience.values(experience.visits[visits]))
        yield EpisodeBuffer(
            id=i,
            seed=int(recording.seeds[episode]) if recording.seeds[episode] >= 0 else None,
            observations=_renamed(_without_text(batch, spaces.observations.tree)),
            actions=_renamed(spaces.actions.batch(experience.actions[steps])),
            rewards=recording.rewards[steps],
            terminations=last & terminated,
            truncations=last & (not terminated),
            infos={} if experience.allowed is None else {"action_mask": experience.allowed[visits]},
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


def _spec(env: GymEnv, recipe: Env) -> EnvSpec:
    """Gymnasium's own, if that alone can make the environment; else one that goes through VoX.

    It cannot with a class as the entry point, a wrapper that does not record its arguments, keys
    that JSON would turn into text, or a task that is drawn from the generators that VoX seeds.
    """
    spec, arguments = env.spec, recipe.model_dump(include={"id", "kwargs", "wrappers"})
    survives_json = json.loads(json.dumps(arguments)) == arguments
    is_drawn = not drew_as_made.isdisjoint((recipe.id, recipe.id.rpartition(":")[0]))
    with suppress(TypeError, ValueError):
        recorded = spec and all(item.kwargs is not None for item in spec.additional_wrappers)
        if spec and recorded and survives_json and not is_drawn:
            spec.to_json()
            return spec
    return EnvSpec(
        spec.id if spec else "Exported-v0",
        "vox_lib.api:remake_environment",
        order_enforce=False,
        disable_env_checker=True,
        kwargs={"recipe": arguments if survives_json else dump_yaml(arguments)},
    )
