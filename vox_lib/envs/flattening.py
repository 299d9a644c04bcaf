"""Stored episodes as if Gymnasium's FlattenObservation had been the last wrapper."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import iterate

from vox_lib.data.arrays import Array
from vox_lib.data.experience import Recording
from vox_lib.envs.description import Environment
from vox_lib.envs.making import GymEnv
from vox_lib.envs.observations import Layout, describe_space
from vox_lib.errors import VoxError
from vox_lib.settings.schema import Wrapper


def flattened(
    recording: Recording, environment: Environment, env: GymEnv
) -> tuple[Recording, Environment, GymEnv]:
    """A Discrete becomes one-hot. A Dict's texts are left out, since they are not stored."""
    layout, recipe = environment.spaces.observations, environment.recipe
    wrappers = [Wrapper(id="gymnasium.wrappers:FlattenObservation")]
    if layout.text_fields:
        fields = zip(layout.tree.get("keys", ()), layout.tree.get("parts", ()), strict=False)
        kept = [key for key, part in fields if part["type"] != "text"]
        if not kept or len(kept) + len(layout.text_fields) != len(layout.tree["parts"]):
            raise VoxError(
                "The observation has text in a Tuple or an inner Dict, so it cannot be flattened. "
                "Drop that by a wrapper in env.wrappers."
            )
        env = gym.wrappers.FilterObservation(env, kept)
        filtering = Wrapper(id="gymnasium.wrappers:FilterObservation", kwargs={"filter_keys": kept})
        wrappers.insert(0, filtering)
    space, env = env.observation_space, gym.wrappers.FlattenObservation(env)
    flat = Layout(describe_space(env.observation_space), str(env.observation_space.dtype))

    def change(rows: Array) -> Array:
        each = iterate(gym.vector.utils.batch_space(space, 1), layout.unpack(rows))
        return np.array([gym.spaces.flatten(space, item) for item in each], flat.dtype)

    recipe = recipe.model_copy(update={"wrappers": [*recipe.wrappers, *wrappers]})
    spaces = replace(environment.spaces, observations=flat)
    return (
        replace(recording, experience=recording.experience.mapped(change)),
        replace(environment, recipe=recipe, spaces=spaces),
        env,
    )
