"""What the report shows of the task: an episode of the policy, and the hardest states reached."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from unittest import mock

import numpy as np

from vox_lib.data.arrays import Array, Rng, digests
from vox_lib.data.experience import Recording
from vox_lib.envs import instances
from vox_lib.envs.description import MOST_INSTANCES, Environment
from vox_lib.envs.seeding import globals_seeded
from vox_lib.envs.simulator import Simulator
from vox_lib.errors import VoxError
from vox_lib.policies.protocol import BatchPolicy, stops
from vox_lib.policies.scripts import Scripts
from vox_lib.report.frames import as_observed, as_rendered, not_blank, of_one_size
from vox_lib.rollouts.replayer import Trace

_MOST_FRAMES = 50  # A longer episode skips steps. Drawing one often takes longer than ten steps.
_MOST_COLUMNS = 256  # Of an observation that is no image: about as many as a page can show.
_HEADLESS = {
    "SDL_VIDEODRIVER": "offscreen",  # Under "dummy", some simulators skip their drawing.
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


@dataclass(frozen=True)
class _Seen:
    """An episode that has been played."""

    values: Callable[[list[int]], Array]  # The packed observations after so many steps.
    rewards: Array


def film(
    environment: Environment, policy: BatchPolicy, stored: Recording, horizon: int, rng: Rng
) -> dict[str, Array]:
    """An episode of the policy, from the seed of the stored one with the median return.

    Where the environment draws nothing, it is that stored episode, as it was observed.
    """
    experience = stored.experience
    returns = np.bincount(experience.episodes, stored.rewards, len(stored.seeds))
    episode = np.argsort(returns, kind="stable")[len(returns) // 2]
    visits, paid = experience.visits[experience.visits_of(episode)], experience.steps_of(episode)
    seen = _Seen(lambda steps: experience.values(visits[steps]), stored.rewards[paid])
    return _film(environment, policy, max(stored.seeds[episode], 0), horizon, seen, rng)


def film_of(environment: Environment, trace: Trace, rng: Rng) -> dict[str, Array]:
    """The same for a replayed episode, up to any step that raises."""
    if not (outcomes := [outcome for outcome in trace.outcomes if not outcome.fault]):
        raise VoxError("The reset fails, so there is nothing to draw.")
    values, rewards = (
        np.array([getattr(o, key) for o in outcomes]) for key in ("values", "reward")
    )
    script = Scripts.of([trace.actions], environment.spaces.actions)
    seen = _Seen(lambda steps: values[steps], rewards[1:])
    return _film(environment, script, trace.seed, len(outcomes) - 1, seen, rng)


def _film(
    environment: Environment, policy: BatchPolicy, seed: int, length: int, seen: _Seen, rng: Rng
) -> dict[str, Array]:
    every = -(-max(len(seen.rewards), 1) // _MOST_FRAMES)
    shots: list[_Shot] = []
    with _studio(environment) as simulator:
        if simulator:
            shots = _shots(simulator, policy, seed, length, rng, lambda step: step % every == 0)
    if not (frames := not_blank({shot.step: shot.frame for shot in shots})):
        shots = _seen_shots(environment, seen, every)
        frames = not_blank({shot.step: shot.frame for shot in shots})
    shots = [shot for shot in shots if shot.step in frames or not frames]
    arrays = {
        "steps": np.array([s.step for s in shots]),
        "earned": np.array([s.earned for s in shots]),
    }
    if frames:
        return arrays | {"frames": np.array(of_one_size([*frames.values()]))}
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
            script = Scripts.of([actions], environment.spaces.actions)
            seed = recording.seeds[episode]
            [last] = _shots(simulator, script, seed, len(actions), rng, lambda step: False)
            if digests(last.values[None])[0] == experience.keys[experience.after[step]]:
                drawn[step] = last.frame
    images = as_observed(
        environment.spaces.observations, experience.values(experience.after[steps])
    )
    return not_blank(drawn) or not_blank(dict(zip(steps, images, strict=False)))


@contextmanager
def _studio(environment: Environment, wanted: bool = True) -> Iterator[Simulator | None]:
    """One instance that draws, if the environment can. Any error within just ends the drawing.

    Drawing often needs a package or a screen that exploring does not.
    """
    recipe, frees_late = environment.recipe, environment.instances < MOST_INSTANCES
    if not wanted or not (renderer := _renderer(environment)) or renderer in _failed_renderers:
        yield None
        return
    # A function that makes the environment may have set the mode, and take no argument for it.
    is_set = instances.lend(recipe)[0].env.render_mode == "rgb_array"
    mode = {} if is_set else {"render_mode": "rgb_array"}
    instances.close_all(collect=frees_late)
    drawing = recipe.model_copy(update={"kwargs": recipe.kwargs | mode})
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
        if "rgb_array" in (
            instance.env.render_mode,
            *instance.env.metadata.get("render_modes", ()),
        ):
            return type(instance.env.unwrapped).render
    return None


def _shots(
    simulator: Simulator,
    policy: BatchPolicy,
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
            shots.append(_Shot(step, earned, now.values[0], as_rendered(instance.env.render())))
        if is_last:
            break
        actions, memory = policy.act(now, np.array([step + 1]), memory, rng)
        if stops(actions)[0]:
            actions = environment.spaces.actions.uniform(now, rng)
        now, [reward] = simulator.step(actions)
        earned += reward
    return shots


def _seen_shots(environment: Environment, seen: _Seen, every: int) -> list[_Shot]:
    steps = [*range(0, len(seen.rewards), every), len(seen.rewards)]
    values, earned = seen.values(steps), np.cumsum(np.r_[0, seen.rewards])
    frames = as_observed(environment.spaces.observations, values) or [None] * len(steps)
    return [_Shot(s, earned[s], row, f) for s, row, f in zip(steps, values, frames, strict=True)]
