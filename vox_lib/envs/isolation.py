"""Whether instances share their state or their chance, and so how many can play at once."""

import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import psutil

from vox_lib.envs import instances
from vox_lib.envs.actions import Actions
from vox_lib.envs.description import Spaces
from vox_lib.envs.instances import Instance
from vox_lib.envs.making import GymEnv, drew_as_made, layers_of
from vox_lib.envs.observations import fitting_layout
from vox_lib.envs.seeding import globals_seeded
from vox_lib.envs.trial import Trace, Trial, look_alike, pay_alike
from vox_lib.errors import VoxError
from vox_lib.settings.schema import Env
from vox_lib.user_code.calling import users_code

_INSTANCES_BYTES = 2**30  # For all of a process's instances, unless one alone needs more.
_COMPARED = 3  # Other instances that play the trial. More catch rarer differences, for more steps.
# Limits on the attributes that are compared. They bound the time, and end any cycle of references.
_DEPTH = 3  # Levels of objects within objects.
_LONGEST = 10_000  # Items of a list or a dict. A longer one is skipped.
_NAMES_LISTED = 3  # Attributes named in a message: enough to find the cause, in one line.
_OWN_BY_RIGHT = re.compile(r"(^|_)(id|pid|port|fd|handle|time|t0|start|started|stamp)($|_)")
_CONSTRUCTOR_FIX = "Pass what it draws in env.kwargs, or draw it from a seed that is given there."


def bytes_held(recipe: Env) -> int:
    """What a second instance adds to this process's memory. 0 if none can be made."""
    before = psutil.Process().memory_info().rss
    with suppress(VoxError), globals_seeded(0, 0), users_code("Resetting"):
        instances.lend(recipe, 2)[1].restart(0)
    return int(max(psutil.Process().memory_info().rss - before, 0))


def most_that_fit(held: int) -> int:
    """A power of two, so that machines which measure a little differently mostly agree."""
    return int(2 ** max(int(np.log2(_INSTANCES_BYTES / max(held, 1))), 0))


def most_alive(recipe: Env, limit: int) -> int:
    """How many can be made, up to `limit`. The first has been."""
    for count in range(2, limit + 1):
        try:
            instances.lend(recipe, count)
        except VoxError:
            return count - 1
    return limit


def shares_state(trial: Trial, alone: Trace, first: Instance, second: Instance) -> bool:
    """For an environment that repeats itself: whether another instance's steps disturb it."""
    beside = trial.play(first, second)
    raised = any(one and not other for one, other in zip(alone, beside, strict=True))
    return raised or not look_alike(alone, beside)


def may_share_state(trial: Trial, instance: Instance) -> bool:
    """For one that does not: whether play changes its module, or leaves its attributes alone."""
    env = instance.env.unwrapped
    kinds = [kind for kind in type(env).__mro__ if kind.__module__ not in ("builtins", "typing")]
    homes = [*map(vars, kinds), *(vars(sys.modules.get(k.__module__, k)) for k in kinds)]
    own, outer = [], []
    for number in range(trial.count):
        trial.episode(instance, number, 1 + number % trial.length)
        own.append(_state(instance))
        outer.append([_plain(dict(home), 1) for home in homes])
    module_changed = any(item != outer[0] for item in outer)
    instance_unchanged = all(item == own[0] for item in own)
    return module_changed or instance_unchanged


def constructor_notices(
    recipe: Env, trial: Trial, first: Trace | None, unplayed: list[Instance], spare: bool
) -> Iterator[str]:
    """`first` is an instance's trace, if it repeats itself. With `spare` one more may be made."""
    results = [_result(trial, other, i) for i, other in enumerate(unplayed[:_COMPARED]) if first]
    names = max((_differences(results[0][1], state) for _, state in results), default="")
    if first and not all(_same(first, trace) for trace, _ in results):
        raise VoxError(
            "The environment's constructor, or its first reset, draws random numbers, so each "
            "instance is another task: the same seed and actions gave other "
            f"results{names}. {_CONSTRUCTOR_FIX}"
        )
    if names:
        yield (
            f"The constructor gives each instance other values{names}. If those decide the task, "
            f"this run mixes several. {_CONSTRUCTOR_FIX}"
        )
    elif (module := recipe.id.rpartition(":")[0]) in drew_as_made:
        yield _one_task(f"{module} draws random numbers as it is imported, like a constructor")
    elif recipe.id in drew_as_made and not (
        spare and results and _idle(recipe, trial, *results[0])
    ):
        yield _one_task("The environment's constructor draws random numbers")


def _one_task(cause: str) -> str:
    return (
        f"{cause}. VoX seeds `random` and `np.random` with 0 first, so the whole run plays one "
        f"task, but one that you make yourself may be another. {_CONSTRUCTOR_FIX}"
    )


def _idle(recipe: Env, trial: Trial, trace: Trace, state: Any) -> bool:
    """Whether other global seeds give the same task, as when the constructor only calls `reset`."""
    for seed in (1, 2):
        instance = Instance.of(recipe, seed)
        try:
            other_trace, other_state = _result(trial, instance, 0)
        finally:
            instance.env.close()
        if not _same(trace, other_trace) or _differences(state, other_state):
            return False
    return True


def _result(trial: Trial, instance: Instance, place: int) -> tuple[Trace, Any]:
    """A new instance's trace and state. In a run, each gets another seed for its first reset."""
    trial.episode(instance, trial.count + place, 0)
    return trial.play(instance), _state(instance)


def _same(first: Trace, second: Trace) -> bool:
    return look_alike(first, second) and pay_alike(first, second)


def unrepeatable_notice(trial: Trial, instance: Instance, looks: bool) -> str:
    """Names the innermost wrapper at which the same seed and actions stop giving the same."""
    what = "observations" if looks else "rewards"
    layers = [
        env for env in layers_of(instance.env) if "gymnasium.wrappers.common" not in _home(env)
    ]
    for inner, wrapper in zip(layers[1:], layers, strict=False):
        if _repeats(Instance(inner, instance.options), trial):
            return (
                f"The wrapper {type(wrapper).__name__} keeps state from one episode to the next, "
                f"or ignores its seed: the same seed and actions gave different {what}. The files "
                "will differ from run to run. Take it out of env.wrappers, or reset its state."
            )
    return (
        "The environment ignores its seed, or keeps state from one episode to the next: the same "
        f"seed and actions gave different {what}. The files will differ from run to run. Call "
        "super().reset(seed=seed), and draw from self.np_random."
    )


def _repeats(instance: Instance, trial: Trial) -> bool:
    """An inner layer has spaces of its own, so its answers are compared as they are."""
    env = instance.env
    try:
        layout = fitting_layout(env.observation_space, [])
        bins = 2 if trial.spaces.actions.are_listed else None
        spaces = Spaces(layout, Actions.of(env.action_space, bins), trial.spaces.masks)
        inner = Trial(spaces, 1, trial.length)
        traces = inner.play(instance), inner.play(instance)
    except VoxError:
        return False
    return _same(*traces)


def _home(env: GymEnv) -> str:
    return type(env).__module__


def _state(instance: Instance) -> Any:
    return _plain(vars(instance.env.unwrapped))


def _differences(first: dict[str, Any], second: dict[str, Any]) -> str:
    """Of two instances that played the same, for a message. Empty if no attribute differs."""
    names = [k for k, v in first.items() if second.get(k, v) != v and not _OWN_BY_RIGHT.search(k)]
    return f" (in its attribute {', '.join(names[:_NAMES_LISTED])})" if names else ""


def _plain(value: Any, depth: int = _DEPTH) -> Any:
    """The numbers in a value, as something that can be compared. Text and handles are None."""
    if isinstance(value, bool | int | float | np.number | np.bool_):
        return repr(value)
    if isinstance(value, np.ndarray):
        return None if value.dtype.hasobject else hash(value.tobytes())
    if depth < 0 or callable(value) or isinstance(value, type(sys)):
        return None
    if isinstance(value, dict) and len(value) <= _LONGEST:
        return {key: _plain(item, depth - 1) for key, item in value.items() if _is_state(key)}
    if isinstance(value, list | tuple) and len(value) <= _LONGEST:
        return [_plain(item, depth - 1) for item in value]
    return (
        _plain(getattr(value, "__dict__", None), depth - 1) if hasattr(value, "__dict__") else None
    )


def _is_state(key: Any) -> bool:
    return not (isinstance(key, str) and key.startswith(("__", "_np_random", "spec")))
