"""Making an environment from its recipe. Every instance is made from the same global seeds."""

import copy
import os
import re
import sys
import warnings
from pathlib import Path
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from vox_lib.envs.description import Environment
from vox_lib.envs.seeding import globals_seeded
from vox_lib.errors import VoxError
from vox_lib.settings.schema import Env
from vox_lib.user_code.calling import users_code
from vox_lib.user_code.importing import import_module, import_object

GymEnv = gym.Env[Any, Any]
OLD_API = (
    "This is the old Gym API. Subclass gymnasium.Env, with reset(seed=None, options=None) "
    "returning (observation, info) and step returning (observation, reward, terminated, "
    "truncated, info)."
)
drew_as_made: set[str] = set()  # Modules and ids that drew from the global generators.
adopted: dict[str, Any] = {}  # What `explore` was given with no importable name, by its new one.


class DefinedElsewhereError(VoxError):
    """The environment is in the script or notebook of another process."""


def make(recipe: Env, seed: int = 0) -> GymEnv:
    """One instance, with its wrappers."""
    spec = find_spec(recipe)
    with globals_seeded(seed, seed) as drawn, users_code(f"Making {recipe.id}"):
        try:
            # Our own checks replace Gymnasium's: they hold at every step and name the layer.
            kwargs = {"disable_env_checker": True, **copy.deepcopy(recipe.kwargs)}
            env = gym.make(spec.id if gym.registry.get(spec.id) is spec else spec, **kwargs)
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


def find_spec(recipe: Env) -> EnvSpec:
    module, _, name = recipe.id.rpartition(":")
    if (module or name).endswith(".py") and Path(module or name).is_file():
        raise VoxError(
            f"env.id names a file. Write env.id={_id_in(module or name, module and name)}"
        )
    if module == "__main__" and name not in gym.registry:
        return _defined_here(name)
    if module and module not in sys.modules:
        with globals_seeded(0, 0) as drawn:
            import_module(module, "env.id")
            drew_as_made.update([module] * drawn())
    versions = (spec for spec in gym.registry.values() if spec.id.rpartition("-v")[0] == name)
    spec = gym.registry.get(name) or max(versions, key=lambda s: s.version or 0, default=None)
    maker = getattr(sys.modules.get(module), name, None)
    # A class of the user's may have the name of an environment that someone else registered.
    if callable(maker) and not (spec and _package_of(spec) == module.partition(".")[0]):
        return EnvSpec(name, maker)
    if spec:
        return spec
    try:
        return gym.spec(name)
    except gym.error.Error as error:
        hint = "" if module else " If a module registers it, write module:Id."
        raise VoxError(f"env.id is {recipe.id!r}: {error}{hint}") from None


def _defined_here(name: str) -> EnvSpec:
    if callable(maker := adopted.get(name) or getattr(sys.modules["__main__"], name, None)):
        return EnvSpec(name, maker)
    raise DefinedElsewhereError(
        f"The environment {name} was defined in the script or notebook that called `explore`, so "
        "it cannot be imported here, and nothing can be played. Call `explore` there, or move it "
        f"into a module in the project's folder and set env.id=module:{name}."
    )


def _package_of(spec: EnvSpec) -> str:
    entry = spec.entry_point
    home = entry if isinstance(entry, str) else getattr(entry, "__module__", "")
    return re.split("[.:]", home)[0]


def _id_in(file: str, name: str) -> str:
    """The id for an environment in that file. With no `name`, for the last that it defines."""
    module = ".".join(Path(os.path.relpath(file)).with_suffix("").parts)
    if not name:
        text = Path(file).read_text("utf-8", "replace")
        registered = re.findall(r"""register\(\s*(?:id\s*=\s*)?["']([^"']+)""", text)
        name = (registered or re.findall(r"^class (\w+)\(.*Env\b", text, re.M) or ["Class"])[-1]
    return f"{module}:{name}"


def reset(env: GymEnv, seed: int | None, options: dict[str, Any]) -> Any:
    return env.reset(seed=seed, **({"options": copy.deepcopy(options)} if options else {}))


def layers_of(env: GymEnv) -> list[GymEnv]:
    """The wrappers from the outermost in, and last the environment itself."""
    return [env, *layers_of(env.env)] if isinstance(env, gym.Wrapper) else [env]


def makers_of(recipe: Env, env: GymEnv) -> list[tuple[str, str]]:
    """The module and the name of the entry point, and of the classes of `env` and its wrappers."""
    entry = find_spec(recipe).entry_point
    kinds = (kind for layer in layers_of(env) for kind in type(layer).__mro__)
    made_by: list[Any] = [entry, *(kind for kind in kinds if issubclass(kind, gym.Env))]
    paths = [
        item
        if isinstance(item, str)
        else f"{item.__module__}:{getattr(item, '__qualname__', '').partition('.')[0]}"
        for item in made_by
    ]
    return sorted({path.partition(":")[::2] for path in paths})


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
