"""What the report shows of the task: an episode of the policy, and the hardest states reached."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from unittest import mock

import numpy as np

from vox_lib.arrays import Array, Rng, uniform_actions
from vox_lib.envs import instances
from vox_lib.envs.chance import globals_seeded
from vox_lib.envs.description import MOST_INSTANCES, Environment
from vox_lib.envs.simulator import Simulator
from vox_lib.errors import VoxError
from vox_lib.experience import Recording, digests
from vox_lib.policies.protocol import STOP, Policy
from vox_lib.policies.scripts import Scripts

_LONGEST_SIDE = 400  # Pixels. Larger pictures are shrunk, to keep the files and the report small.
# Pixels a side. A smaller array is more likely a grid of codes than a picture.
_SMALLEST_IMAGE = 16
_MOST_FRAMES = 50  # A longer episode skips steps. Drawing one often takes longer than ten steps.
_MOST_COLUMNS = 256  # Of an observation that is no image: about as many as a page can show.
_HEADLESS = {
    "SDL_VIDEODRIVER": "dummy",
    "SDL_AUDIODRIVER": "dummy",
    "PYGAME_HIDE_SUPPORT_PROMPT": "1",
}
# These get no second try. With no screen, MuJoCo's raises at first, and then aborts the process.
_failed_renderers: set[Callable[..., object]] = set()


@dataclass(frozen=True)
class _Shot:
    step: int
    earned: float
    values: Array  # The packed observation.
    frame: Array | None


def film(
    environment: Environment, policy: Policy, stored: Recording, horizon: int, rng: Rng
) -> dict[str, Array]:
    """An episode of the policy, from the seed of the stored one with the median return.

    Where the environment draws nothing, it is that stored episode, as it was observed.
    """
    experience = stored.experience
    returns = np.bincount(experience.episodes, stored.rewards, len(stored.seeds))
    episode = np.argsort(returns, kind="stable")[len(returns) // 2]
    every = -(-max(experience.lengths[episode], 1) // _MOST_FRAMES)
    shots: list[_Shot] = []
    with _studio(environment) as simulator:
        if simulator:
            seed = max(stored.seeds[episode], 0)
            shots = _shots(simulator, policy, seed, horizon, rng, lambda step: step % every == 0)
    shots = shots or _stored_shots(environment, stored, int(episode), int(every))
    arrays = {
        "steps": np.array([s.step for s in shots]),
        "earned": np.array([s.earned for s in shots]),
    }
    if frames := [shot.frame for shot in shots if shot.frame is not None]:
        return arrays | {"frames": np.array(frames)}
    values = np.array([shot.values for shot in shots])
    most_varied = np.argsort(-np.ptp(values.astype(float), axis=0), kind="stable")
    return arrays | {"observations": values[:, np.sort(most_varied[:_MOST_COLUMNS])]}


def pictures(
    environment: Environment, recording: Recording, steps: list[int], rng: Rng
) -> dict[int, Array]:
    """Where each of those steps arrived, as the environment draws it or as it was observed."""
    experience, drawn = recording.experience, {}
    seeded = [step for step in steps if recording.seeds[experience.episodes[step]] >= 0]
    with _studio(environment, wanted=bool(seeded)) as simulator:
        for step in seeded if simulator else ():
            assert simulator
            episode = experience.episodes[step]
            actions = experience.actions[experience.first_steps[episode] : step + 1]
            script = Scripts.of([actions], environment.spaces.actions.count)
            seed = recording.seeds[episode]
            [last] = _shots(simulator, script, seed, len(actions), rng, lambda step: False)
            if digests(last.values[None])[0] == experience.keys[experience.after[step]]:
                drawn[step] = last.frame
    images = _as_images(environment, experience.values(experience.after[steps]))
    observed = dict(zip(steps, images, strict=False))
    return {step: frame for step, frame in (drawn or observed).items() if frame is not None}


@contextmanager
def _studio(environment: Environment, wanted: bool = True) -> Iterator[Simulator | None]:
    """One instance that draws, if the environment can. Any error within just ends the drawing.

    Drawing often needs a package or a screen that exploring does not.
    """
    recipe, frees_late = environment.recipe, environment.instances < MOST_INSTANCES
    if not wanted or not (renderer := _renderer(environment)) or renderer in _failed_renderers:
        yield None
        return
    instances.close_all(collect=frees_late)
    drawing = recipe.model_copy(update={"kwargs": recipe.kwargs | {"render_mode": "rgb_array"}})
    with (
        mock.patch.dict(os.environ, _HEADLESS),
        warnings.catch_warnings(action="ignore"),
        globals_seeded(0, 0),
    ):
        try:
            yield Simulator(replace(environment, recipe=drawing, vector=False))
        except VoxError:
            pass  # In making or playing it. Another task with the same renderer may yet draw.
        except Exception:
            _failed_renderers.add(renderer)
        with suppress(VoxError):
            instances.close_all(collect=frees_late)


def _renderer(environment: Environment) -> Callable[..., object] | None:
    """Its class's `render`, if it offers pictures."""
    with suppress(VoxError):  # It may allow only one instance ever, which is closed by now.
        [instance] = instances.lend(environment.recipe)
        if "rgb_array" in instance.env.metadata.get("render_modes", ()):
            return type(instance.env.unwrapped).render
    return None


def _shots(
    simulator: Simulator,
    policy: Policy,
    seed: int,
    length: int,
    rng: Rng,
    is_wanted: Callable[[int], bool],
) -> list[_Shot]:
    """After each wanted step of one episode, and after its last."""
    environment, shots, earned = simulator.environment, [], 0.0
    now, memory = simulator.reset(np.array([seed])), policy.reset(1)
    [instance] = instances.lend(environment.recipe)
    for step in range(length + 1):
        is_last = step == length or now.ended[0]
        if is_last or is_wanted(step):
            frame = np.asarray(instance.env.render(), dtype=np.uint8)[:, :, :3]
            shots.append(_Shot(step, earned, now.values[0], _shrunk(frame)))
        if is_last:
            break
        actions, memory = policy.act(now, np.array([step + 1]), memory, rng)
        if actions[0] == STOP:
            actions = uniform_actions(now, environment.spaces.actions.count, rng)
        now, [reward] = simulator.step(actions)
        earned += reward
    return shots


def _stored_shots(
    environment: Environment, stored: Recording, episode: int, every: int
) -> list[_Shot]:
    experience = stored.experience
    length = int(experience.lengths[episode])
    steps = [*range(0, length, every), length]
    values = experience.values(experience.visits[experience.visits_of(episode)][steps])
    earned = np.cumsum(np.r_[0, stored.rewards[experience.steps_of(episode)]])
    frames = _as_images(environment, values) or [None] * len(steps)
    return [_Shot(s, earned[s], row, f) for s, row, f in zip(steps, values, frames, strict=True)]


def _as_images(environment: Environment, values: Array) -> list[Array | None]:
    """The first field of these observations that looks like an image. Empty if none does."""
    for leaf, columns in environment.spaces.observations.fields:
        shape = [*leaf["shape"], 1][:3]
        if len(shape) == 3 and min(shape[:2]) >= _SMALLEST_IMAGE and shape[2] in (1, 3):
            images = values[:, columns].astype(float)
            images = 255 * (images - images.min()) / max(np.ptp(images), 1e-12)
            coloured = (np.broadcast_to(i.reshape(shape), (*shape[:2], 3)) for i in images)
            return [_shrunk(image.astype(np.uint8)) for image in coloured]
    return []


def _shrunk(image: Array) -> Array:
    from PIL import Image

    picture = Image.fromarray(np.ascontiguousarray(image))
    picture.thumbnail((_LONGEST_SIDE, _LONGEST_SIDE), Image.Resampling.BOX)
    return np.array(picture)
