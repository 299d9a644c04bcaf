"""An environment as plain data: how to make it, and what it takes and gives."""

import copy
import inspect
import warnings
from contextlib import closing
from dataclasses import asdict, dataclass
from typing import Any, Self

import gymnasium as gym

from vox_lib.envs.actions import Actions
from vox_lib.envs.observations import Layout, fitting_layout
from vox_lib.errors import VoxError
from vox_lib.settings.schema import MAX_OBSERVATION_SIZE, Env
from vox_lib.user_code import import_module, import_object, users_code

GymEnv = gym.Env[Any, Any]
_OLD_API = (
    "This is the old Gym API. Subclass gymnasium.Env, with reset(seed=None, options=None) "
    "returning (observation, info) and step returning (observation, reward, terminated, "
    "truncated, info)."
)


@dataclass(frozen=True)
class Spaces:
    observations: Layout
    actions: Actions

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls(Layout(**data["observations"]), Actions(**data["actions"]))


@dataclass(frozen=True)
class Environment:
    recipe: Env
    spaces: Spaces


def make(recipe: Env) -> GymEnv:
    """One instance of the environment, with its wrappers."""
    spec = find_spec(recipe)
    with users_code(f"Making {recipe.id}"):
        try:
            # Our own checks replace Gymnasium's: they hold at every step and name the layer.
            env = gym.make(spec.id, **{"disable_env_checker": True, **copy.deepcopy(recipe.kwargs)})
        except TypeError as error:
            if "gymnasium.Env" in str(error):
                raise VoxError(f"{recipe.id} is no gymnasium.Env. {_OLD_API}") from error
            if "unexpected keyword" in str(error):
                cause = str(error).partition(" was raised from")[0]
                raise VoxError(f"env.kwargs does not suit {recipe.id}: {cause}.") from error
            raise
        for wrapper in recipe.wrappers:
            env = import_object(wrapper.id, "env.wrappers")(env, **copy.deepcopy(wrapper.kwargs))
    return env


def find_spec(recipe: Env) -> gym.envs.registration.EnvSpec:
    module, _, name = recipe.id.rpartition(":")
    if module:
        import_module(module, "env.id")
    if name in gym.registry:
        return gym.registry[name]
    if versions := [spec for spec in gym.registry.values() if spec.id.rpartition("-v")[0] == name]:
        return max(versions, key=lambda spec: spec.version or 0)
    try:
        return gym.spec(name)
    except gym.error.Error as error:
        hint = "" if module else " If a module registers it, write module:Id."
        raise VoxError(f"env.id is {recipe.id!r}: {error}{hint}") from None


def reset(env: GymEnv, seed: int) -> Any:
    result = env.reset(seed=seed)
    if not (isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], dict)):
        raise VoxError(f"reset did not return (observation, info). {_OLD_API}")
    return result[0]


def describe(recipe: Env, horizon: int) -> Environment:
    """Make the environment, try one step, and say what it is."""
    if find_spec(recipe).namespace == "vox":
        recipe = recipe.model_copy(update={"kwargs": {"horizon": horizon, **recipe.kwargs}})
    with closing(make(recipe)) as env, users_code("At layer 1, the environment"):
        actions = Actions.of(env.action_space)
        _check_time_limit(env, horizon)
        size = fitting_layout(env.observation_space, []).size
        if size > MAX_OBSERVATION_SIZE:
            raise VoxError(
                f"The observation size is {size:,} numbers, and the limit is "
                f"{MAX_OBSERVATION_SIZE:,}. Shrink it with a wrapper in env.wrappers."
            )
        try:
            layout = fitting_layout(env.observation_space, _first_observations(env, actions))
        except VoxError as error:
            raise VoxError(f"At layer 1, {error}") from None
    return Environment(recipe, Spaces(layout, actions))


def _first_observations(env: GymEnv, actions: Actions) -> list[Any]:
    parameters = inspect.signature(env.unwrapped.reset).parameters.values()
    if not any(item.name == "seed" or item.kind is item.VAR_KEYWORD for item in parameters):
        raise VoxError(f"reset takes no seed. {_OLD_API}")
    try:
        first = copy.deepcopy(reset(env, 0))
        second, _, _, _, _ = env.step(actions.single(0))
    except (ValueError, TypeError) as error:
        if "expected 5, got 4" in str(error):
            raise VoxError(f"step returned four values. {_OLD_API}") from error
        if "unexpected keyword argument 'options'" in str(error):
            raise VoxError(f"reset takes no options. {_OLD_API}") from error
        raise
    return [first, second]


def _check_time_limit(env: GymEnv, horizon: int) -> None:
    while isinstance(env, gym.Wrapper):
        if isinstance(env, gym.wrappers.TimeLimit) and (limit := env._max_episode_steps) < horizon:
            raise VoxError(
                f"The environment's time limit is {limit} steps, but horizon is {horizon}. "
                f"Lower horizon, or set env.kwargs.max_episode_steps={horizon}."
            )
        env = env.env


def has_native_vector(recipe: Env) -> bool:
    spec = find_spec(recipe)
    return not (spec.vector_entry_point is None or recipe.wrappers or spec.additional_wrappers)


def make_native_vector(recipe: Env, count: int) -> gym.vector.VectorEnv[Any, Any, Any] | None:
    """The environment's own vector form, where it has one that plays the same task."""
    if not has_native_vector(recipe):
        return None
    spec = find_spec(recipe)
    with users_code(f"Making {recipe.id}"), warnings.catch_warnings(action="ignore"):
        try:
            vector = gym.make_vec(spec.id, count, "vector_entry_point", **recipe.kwargs)
        except TypeError:
            return None  # It takes other arguments than the single form.
    next_step = gym.vector.AutoresetMode.NEXT_STEP
    if vector.metadata.get("autoreset_mode", next_step) != next_step:
        vector.close()
        return None
    return vector
