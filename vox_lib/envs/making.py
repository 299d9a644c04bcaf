"""Making an environment from its recipe. Every instance is made from the same global seeds."""

import copy
import sys
import warnings
from typing import Any

import gymnasium as gym

from vox_lib.envs.chance import globals_seeded
from vox_lib.envs.description import Environment
from vox_lib.errors import VoxError
from vox_lib.settings.schema import Env
from vox_lib.user_code import import_module, import_object, users_code

GymEnv = gym.Env[Any, Any]
OLD_API = (
    "This is the old Gym API. Subclass gymnasium.Env, with reset(seed=None, options=None) "
    "returning (observation, info) and step returning (observation, reward, terminated, "
    "truncated, info)."
)
drew_as_made: set[str] = set()  # Modules and ids that drew from the global generators.


def make(recipe: Env, seed: int = 0) -> GymEnv:
    """One instance, with its wrappers."""
    spec = find_spec(recipe)
    with globals_seeded(seed, seed) as drawn, users_code(f"Making {recipe.id}"):
        try:
            # Our own checks replace Gymnasium's: they hold at every step and name the layer.
            env = gym.make(spec.id, **{"disable_env_checker": True, **copy.deepcopy(recipe.kwargs)})
        except TypeError as error:
            if "gymnasium.Env" in str(error):
                raise VoxError(f"{recipe.id} is no gymnasium.Env. {OLD_API}") from error
            if "unexpected keyword" in str(error):
                cause = str(error).partition(" was raised from")[0]
                raise VoxError(f"env.kwargs does not suit {recipe.id}: {cause}.") from error
            raise
        for wrapper in recipe.wrappers:
            env = import_object(wrapper.id, "env.wrappers")(env, **copy.deepcopy(wrapper.kwargs))
        drew_as_made.update([recipe.id] * drawn())
    return env


def find_spec(recipe: Env) -> gym.envs.registration.EnvSpec:
    module, _, name = recipe.id.rpartition(":")
    if module and module not in sys.modules:
        with globals_seeded(0, 0) as drawn:
            import_module(module, "env.id")
            drew_as_made.update([module] * drawn())
    if name in gym.registry:
        return gym.registry[name]
    if versions := [spec for spec in gym.registry.values() if spec.id.rpartition("-v")[0] == name]:
        return max(versions, key=lambda spec: spec.version or 0)
    try:
        return gym.spec(name)
    except gym.error.Error as error:
        hint = "" if module else " If a module registers it, write module:Id."
        raise VoxError(f"env.id is {recipe.id!r}: {error}{hint}") from None


def layers_of(env: GymEnv) -> list[GymEnv]:
    """The wrappers from the outermost in, and last the environment itself."""
    return [env, *layers_of(env.env)] if isinstance(env, gym.Wrapper) else [env]


def has_native_vector(environment: Environment) -> bool:
    spec, wrapped = find_spec(environment.recipe), environment.recipe.wrappers
    return environment.vector and not (
        spec.vector_entry_point is None or wrapped or spec.additional_wrappers
    )


def make_native_vector(
    environment: Environment, count: int
) -> gym.vector.VectorEnv[Any, Any, Any] | None:
    """The environment's own vector form, where it has one that plays the same task."""
    if not has_native_vector(environment):
        return None
    recipe = environment.recipe
    with (
        globals_seeded(0, 0),
        users_code(f"Making {recipe.id}"),
        warnings.catch_warnings(action="ignore"),
    ):
        try:
            vector = gym.make_vec(
                find_spec(recipe).id, count, "vector_entry_point", **recipe.kwargs
            )
        except TypeError:
            return None  # It takes other arguments than the single form.
    next_step = gym.vector.AutoresetMode.NEXT_STEP
    if vector.metadata.get("autoreset_mode", next_step) != next_step:
        vector.close()
        return None
    return vector
