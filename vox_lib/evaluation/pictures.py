"""Pictures of the hardest states that a run reached, by playing their stored episodes again."""

import os
import warnings
from contextlib import closing
from unittest import mock

import numpy as np

from vox_lib.arrays import Array
from vox_lib.envs import instances
from vox_lib.envs.description import MOST_INSTANCES, Environment
from vox_lib.envs.making import GymEnv, make, reset
from vox_lib.experience import Recording, digests

_LONGEST_SIDE = 320  # Pixels. Larger pictures are thinned, to keep the files and the report small.
# Pixels a side. A smaller array is more likely a grid of codes than a picture.
_SMALLEST_IMAGE = 16
_HEADLESS = {
    "SDL_VIDEODRIVER": "dummy",
    "SDL_AUDIODRIVER": "dummy",
    "PYGAME_HIDE_SUPPORT_PROMPT": "1",
}


def pictures(environment: Environment, recording: Recording, steps: list[int]) -> dict[int, Array]:
    """Where each of those steps arrived, as the environment draws it or as it was observed."""
    drawn = _rendered(environment, recording, steps) or _observed(environment, recording, steps)
    strides = {step: -(-max(image.shape) // _LONGEST_SIDE) for step, image in drawn.items()}
    return {step: drawn[step][::stride, ::stride] for step, stride in strides.items()}


def _rendered(environment: Environment, recording: Recording, steps: list[int]) -> dict[int, Array]:
    recipe, experience = environment.recipe, recording.experience
    steps = [step for step in steps if recording.seeds[experience.episodes[step]] >= 0]
    if not steps or "rgb_array" not in instances.lend(recipe)[0].env.metadata.get(
        "render_modes", ()
    ):
        return {}
    instances.close_all(collect=environment.instances < MOST_INSTANCES)
    drawing = recipe.model_copy(update={"kwargs": recipe.kwargs | {"render_mode": "rgb_array"}})
    try:
        with (
            mock.patch.dict(os.environ, _HEADLESS),
            warnings.catch_warnings(action="ignore"),
            closing(make(drawing)) as env,
        ):
            return {
                step: np.asarray(env.render(), dtype=np.uint8)[:, :, :3]
                for step in steps
                if _replayed(env, environment, recording, step)
            }
    except Exception:  # Drawing often needs a package or a screen that exploring does not.
        return {}


def _replayed(env: GymEnv, environment: Environment, recording: Recording, step: int) -> bool:
    """Whether the episode's seed and actions lead to the stored observation again."""
    experience, spaces = recording.experience, environment.spaces
    episode = experience.episodes[step]
    seed, options = int(recording.seeds[episode]), environment.recipe.reset_options
    observation, over = reset(env, seed, options)[0], False
    for action in experience.actions[experience.first_steps[episode] : step + 1]:
        if over:
            return False
        observation, _, terminated, truncated, _ = env.step(spaces.actions.single(action))
        over = terminated or truncated
    [key] = digests(spaces.observations.pack(observation))
    return bool(key == experience.keys[experience.after[step]])


def _observed(environment: Environment, recording: Recording, steps: list[int]) -> dict[int, Array]:
    experience = recording.experience
    for leaf, columns in environment.spaces.observations.fields:
        shape = [*leaf["shape"], 1][:3]
        if len(shape) == 3 and min(shape[:2]) >= _SMALLEST_IMAGE and shape[2] in (1, 3):
            images = experience.values(experience.after[steps])[:, columns].astype(float)
            images = 255 * (images - images.min()) / max(np.ptp(images), 1e-12)
            return {
                step: np.broadcast_to(image.reshape(shape), (*shape[:2], 3)).astype(np.uint8)
                for step, image in zip(steps, images, strict=True)
            }
    return {}
