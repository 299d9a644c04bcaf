"""What an environment is and how it must be played, from under 100 episodes and 1,000 steps."""

import copy
import inspect
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import gymnasium as gym
import numpy as np

from vox_lib.data.arrays import digests
from vox_lib.data.experience import Experience
from vox_lib.data.frames import compact
from vox_lib.envs import arguments, clock_columns, instances, isolation, masks
from vox_lib.envs.actions import NARROWED_REACH, Actions, is_narrowed
from vox_lib.envs.description import MOST_INSTANCES, Environment, Spaces
from vox_lib.envs.instances import Instance
from vox_lib.envs.loaded_files import LoadedFiles, noting
from vox_lib.envs.making import OLD_API, GymEnv, find_spec, has_native_vector, layers_of, makers_of
from vox_lib.envs.observations import Layout, check_space, fitting_layout
from vox_lib.envs.seeding import globals_seeded
from vox_lib.envs.trial import Trace, Trial, experience_of, look_alike, naming_layer, pay_alike
from vox_lib.envs.vector_check import plays_alike
from vox_lib.errors import VoxError
from vox_lib.settings.schema import DEFAULT_BINS, MAX_OBSERVATION_SIZE, Env
from vox_lib.user_code.importing import import_object

# The episodes of one play of the trial, and their steps. There are nine plays at most, so these
# keep the inspection under 100 episodes and 1,000 steps.
_EPISODES, _LENGTH = 7, 12
_LONGEST = 100  # Steps of the one episode that looks for a time limit, within that same budget.
_MOST_NUMBERS = 4_000_000  # In a play's observations. Large ones get fewer episodes, for memory.
TRUNCATES = "The environment truncates episodes after"


@dataclass(frozen=True)
class Inspection:
    environment: Environment
    notices: list[str]
    fault: VoxError | None  # The first exception that the environment raised.
    seconds_per_step: float
    is_noisy: bool  # No observation came twice within a play.
    bytes_per_instance: int
    repeats: bool  # The same seed and actions gave the same episodes.
    makers: list[tuple[str, str]]  # The module and name of each class or function that makes it.
    loads: LoadedFiles
    steps: Experience  # Of one play.

    @property
    def bytes_per_observation(self) -> int:
        """That a new one takes in memory. Of a stack, only the newest frame is new."""
        layout, rows = self.environment.spaces.observations, self.steps.values()
        if not (layout.images and len(rows)):
            return layout.row_bytes
        return compact(rows, layout.images).nbytes // len(rows)


def inspect_environment(asked: Env, horizon: int, must_list: bool = False) -> Inspection:
    """With `must_list`, the settings rule out the one model that needs no list of the actions."""
    bins = asked.action_bins if asked.action_bins != "auto" else DEFAULT_BINS if must_list else None
    with noting(loads := LoadedFiles()):
        return _inspected(asked, horizon, bins, loads)


def _inspected(asked: Env, horizon: int, bins: int | None, loads: LoadedFiles) -> Inspection:
    recipe = resolved(asked, horizon)
    notices = [*_argument_notices(recipe)]
    instances.close_all()
    [instance] = instances.lend(recipe)
    _check_wrappers(instance.env, horizon)
    makers = makers_of(recipe, instance.env)
    spaces = _spaces(instance, bins, notices)
    length = min(horizon, _LENGTH)
    count = int(np.clip(_MOST_NUMBERS // (spaces.observations.size * length), 1, _EPISODES))
    trial, start = Trial(spaces, count, length), time.perf_counter()
    plays = trial.play(instance), trial.play(instance)
    seconds = (time.perf_counter() - start) / max(trial.steps, 1)
    layout = _steadied(spaces.observations, plays, notices)
    trial.spaces = spaces = replace(spaces, observations=layout)
    first, second = (
        [e and replace(e, rows=layout.steadied(e.rows.copy())) for e in play] for play in plays
    )
    longer = [trial.episode(instance, 0, min(horizon, _LONGEST))] if horizon > _LENGTH else []
    notices += _play_notices(trial, first, longer, horizon)
    masked = any(episode.masked for episode in first if episode)
    environment = Environment(recipe, spaces, vector=not masked and _allows_vector(asked))
    alike = look_alike(first, second), pay_alike(first, second)
    if not all(alike):
        notices.append(isolation.unrepeatable_notice(trial, instance, not alike[0]))
    seeded = [(seed, e) for play in (first, longer) for seed, e in enumerate(play) if e]
    if has_native_vector(environment) and not plays_alike(environment, seeded):
        notices.append(
            "The environment's vector form did not play the same episodes from the same seeds, so "
            "single instances play instead."
        )
        environment = replace(environment, vector=False)
    held = 0
    if not has_native_vector(environment):
        held = isolation.bytes_held(recipe) if asked.instances != 1 else 0
        asked = _within_memory(asked, held, notices)
        width = _width(asked, recipe, trial, first if alike[0] else None, all(alike), notices)
        environment = replace(environment, instances=width)
    rows = _rows(first, layout)
    noisy = len(np.unique(digests(rows))) > len(rows) - count
    fault = next(iter(trial.faults), None)
    steps = experience_of([*(first[1:] if longer else first), *longer], spaces)
    return Inspection(
        environment, notices, fault, seconds, noisy, held, all(alike), makers, loads, steps
    )


def _allows_vector(asked: Env) -> bool:
    """Only `gymnasium.make` knows that a time limit of -1 or null means none, or the default."""
    has_plain_limit = asked.kwargs.get("max_episode_steps", 1) not in (-1, None)
    return asked.instances == "auto" and has_plain_limit and not asked.reset_options


def _within_memory(asked: Env, held: int, notices: list[str]) -> Env:
    if asked.instances != "auto" or (count := isolation.most_that_fit(held)) >= MOST_INSTANCES:
        return asked
    notices.append(
        f"Each instance of the environment holds much memory, so {count} play at a time in each "
        "process. env.instances sets that."
    )
    return asked.model_copy(update={"instances": count})


def resolved(asked: Env, horizon: int) -> Env:
    """`instances` and `action_bins` are left out: they count only through what they lead to."""
    given = {"horizon": horizon} if asked.id.rpartition(":")[2].startswith("vox/") else {}
    kept = asked.model_dump(exclude={"instances", "action_bins"})
    return Env(**kept | {"kwargs": given | asked.kwargs})


def _argument_notices(recipe: Env) -> Iterator[str]:
    spec = find_spec(recipe)
    maker: Any = spec.entry_point
    if isinstance(maker, str) and recipe.kwargs:
        maker = import_object(maker, "The entry point of env.id")
    yield from arguments.check_booleans(maker, recipe.kwargs, "env.kwargs", spec.kwargs)
    for place, wrapper in enumerate(recipe.wrappers):
        maker, where = import_object(wrapper.id, "env.wrappers"), f"env.wrappers[{place}].kwargs"
        yield from arguments.check_booleans(maker, wrapper.kwargs, where, {})


def _check_wrappers(env: GymEnv, horizon: int) -> None:
    for layer in layers_of(env):
        if isinstance(layer, gym.wrappers.TimeLimit) and layer._max_episode_steps < horizon:
            raise VoxError(
                f"The environment's time limit is {layer._max_episode_steps} steps, but horizon is "
                f"{horizon}. Lower horizon, or set env.kwargs.max_episode_steps={horizon}."
            )
        if isinstance(layer, gym.wrappers.NormalizeObservation) and layer.update_running_mean:
            raise VoxError(
                "The wrapper NormalizeObservation keeps statistics from one episode to the next, "
                "so a state never looks the same twice and no stored policy would fit it. Take it "
                "out: VoX scales observations itself."
            )


def _spaces(instance: Instance, bins: int | None, notices: list[str]) -> Spaces:
    env = instance.env
    for name in ("observation_space", "action_space"):
        check_space(getattr(env, name, None), name)
    layout = fitting_layout(env.observation_space, [])
    with globals_seeded(0, 0), naming_layer(1):
        bins = DEFAULT_BINS if bins is None and _has_masks_for_bins(instance) else bins
    actions = Actions.of(env.action_space, bins)
    if layout.size > MAX_OBSERVATION_SIZE:
        raise VoxError(
            f"The observation size is {layout.size:,} numbers, and the limit is "
            f"{MAX_OBSERVATION_SIZE:,}. Shrink it with a wrapper in env.wrappers."
        )
    notices += [f"{name} is text, and is left out." for name in layout.text_fields]
    if actions.is_binned:
        notices.append(
            f"Each number of a Box action is binned into up to {bins} values, its bounds among "
            f"them, which makes {actions.count:,} actions. env.action_bins sets that."
        )
    elif is_narrowed(env.action_space):
        notices.append(
            "A bound of the action is a billion or more, which is taken for none. That number is "
            f"played up to {NARROWED_REACH:g} from 0, or from its other bound."
        )
    with globals_seeded(0, 0), naming_layer(1):
        obeyed = _masks_fit(instance, actions, notices)
        spaces = Spaces(layout, actions, obeyed, masks.come_by_method(env))
        samples = _first_observations(instance, spaces)
        return replace(spaces, observations=fitting_layout(env.observation_space, samples))


def _has_masks_for_bins(instance: Instance) -> bool:
    """A mask over a Box's bins means nothing without them."""
    env = instance.env
    try:
        unbinned, binned = (Actions.of(env.action_space, bins) for bins in (None, DEFAULT_BINS))
    except VoxError:
        return False
    if unbinned.are_listed:
        return False
    _check_reset(instance)
    mask = masks.offered(masks.method_of(env), *instance.restart(0))
    size = 0 if mask is None or isinstance(mask, tuple | dict) else np.size(mask)
    return size != unbinned.mask_size and size in (binned.count, sum(binned.sizes))


def _masks_fit(instance: Instance, actions: Actions, notices: list[str]) -> bool:
    """Under a wrapper that changes the actions, a mask may still be for the inner ones."""
    env = instance.env
    if env.action_space == getattr(env.unwrapped, "action_space", None):
        return True
    mask = masks.offered(masks.method_of(env), *instance.restart(0))
    if mask is None or isinstance(mask, tuple | dict):
        return True
    if fits := np.size(mask) in (actions.mask_size, sum(actions.sizes)):
        return fits
    notices.append("The action mask is for the actions inside the wrappers, and is not obeyed.")
    return False


def _check_reset(instance: Instance) -> None:
    parameters = inspect.signature(instance.env.unwrapped.reset).parameters.values()
    if not any(item.name == "seed" or item.kind is item.VAR_KEYWORD for item in parameters):
        raise VoxError(f"reset takes no seed. {OLD_API}")


def _first_observations(instance: Instance, spaces: Spaces) -> list[Any]:
    _check_reset(instance)
    try:
        first = copy.deepcopy(instance.reset(spaces, 0))
        action = Trial(spaces, 1, 1).action(instance, 0, 1)
        return [first, instance.step(spaces, action)[0]]
    except (ValueError, TypeError) as error:
        if "expected 5, got 4" in str(error):
            raise VoxError(f"step returned four values. {OLD_API}") from error
        if "unexpected keyword argument 'options'" in str(error):
            raise VoxError(f"reset takes no options. {OLD_API}") from error
        raise


def _rows(trace: Trace, layout: Layout) -> Any:
    none = np.zeros((0, layout.size), layout.dtype)
    return np.concatenate([none, *(episode.rows for episode in trace if episode)])


def _steadied(layout: Layout, plays: tuple[Trace, Trace], notices: list[str]) -> Layout:
    first, second = (_rows(play, layout) for play in plays)
    if not len(first) or not len(second):
        return layout
    clocks = clock_columns.clocks(first, second)
    notices += [
        f"{layout.name_of(column)} follows a clock, which no reset sets back. It is taken as 0, "
        "also for your reward function: with it the files will differ from run to run."
        for column in clocks
    ]
    rounded = clock_columns.jittery(np.concatenate([first, second]))
    return replace(layout, blank=clocks, rounded=[r for r in rounded if r[0] not in clocks])


def _play_notices(trial: Trial, first: Trace, longer: Trace, horizon: int) -> Iterator[str]:
    rows = _rows(first, trial.spaces.observations)
    if len(rows) > _LENGTH and (rows == rows[0]).all():
        yield "The observation never changed in a few episodes of uniform play."
    if coarse := clock_columns.too_coarse(rows):
        yield (
            f"{trial.spaces.observations.name_of(coarse[0])} is {rows[0, coarse[0]]:.3g} as a "
            f"{rows.dtype}, which rounds away changes of 1. Subtract that offset in the "
            "environment, or return float64."
        )
    episodes = [episode for episode in (*first, *longer) if episode]
    only_truncated = (False, True)
    cuts = [len(episode.rewards) for episode in episodes if episode.endings == only_truncated]
    if cuts and max(cuts) < horizon:
        yield truncation_notice(max(cuts), horizon)


def truncation_notice(steps: int, horizon: int) -> str:
    return (
        f"{TRUNCATES} {steps} steps, but horizon is {horizon}. They count as ended. "
        "Raise its time limit, or lower horizon."
    )


def _width(
    asked: Env, recipe: Env, trial: Trial, first: Trace | None, repeats: bool, notices: list[str]
) -> int:
    """How many instances play side by side. `first` is the first's trace, if its looks repeat."""
    limit = MOST_INSTANCES if asked.instances == "auto" else min(asked.instances, MOST_INSTANCES)
    if (count := isolation.most_alive(recipe, limit)) < limit:
        notices.append(
            f"The environment fails once a process has more instances than {count}, so no more "
            "play at a time. rollouts.backend=processes plays in several."
        )
    shared = False
    if count > 1:
        one, other = instances.lend(recipe, 2)
        if first:
            shared = isolation.shares_state(trial, first, one, other)
        else:
            shared = asked.instances == "auto" and isolation.may_share_state(trial, one)
    if shared:
        notices.append(
            f"Instances of the environment {'share' if first else 'may share'} their state, as "
            "through a module or a C library, so one plays at a time in each process. "
            "rollouts.backend=processes plays in several."
        )
        instances.close_all()
        count = 1
    unplayed = instances.lend(recipe, count)[0 if shared else 2 :]
    spare = count == MOST_INSTANCES and asked.instances == "auto"
    trace = first if repeats else None
    notices += isolation.constructor_notices(recipe, trial, trace, unplayed, spare)
    return count
