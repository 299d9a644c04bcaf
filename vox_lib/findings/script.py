"""A finding as a Python file that needs no VoX. It is a pytest test too.

Every text of the user's goes in through `repr`, so none can become code.
"""

import keyword
import os
import pprint
import re
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym

from vox_lib.envs.actions import Actions
from vox_lib.envs.description import Environment
from vox_lib.envs.loaded_files import is_users
from vox_lib.envs.making import drew_as_made, find_spec
from vox_lib.envs.seeding import seed_for_globals
from vox_lib.envs.signs import Mark, mark_with, steady
from vox_lib.errors import VoxError
from vox_lib.findings.reproducer import Reproducer
from vox_lib.rollouts.replayer import Trace
from vox_lib.settings.schema import Env
from vox_lib.user_code.importing import module_of

_TEMPLATE = '''"""It fails while the simulator shows this finding. Run it by python or pytest."""

{imports}

FINDING = {label!r}
SEED = {seed}
ACTIONS = {actions}


def test_finding():
{body}


if __name__ == "__main__":
    test_finding()
    print("It did not show:", FINDING)
'''


def script(found: Reproducer, trace: Trace, environment: Environment, folder: Path) -> str:
    """`trace` is a replay of it, and the script will lie in `folder`."""
    recipe, space = environment.recipe, environment.spaces.actions
    is_drawn = not drew_as_made.isdisjoint((recipe.id, recipe.id.rpartition(":")[0]))
    options = f", options={recipe.reset_options!r}" * bool(recipe.reset_options)
    checks = [*_checks(found, trace)]
    body = [
        *_seeding(0) * is_drawn,
        *_making(recipe),
        *_seeding(seed_for_globals(found.seed)) * trace.drew_globals,
        f"observation, info = env.reset(seed=SEED{options})",
    ]
    if len(found.actions):
        step = f"observation, reward, terminated, truncated, info = env.step({_action(space)})"
        body += ["for action in ACTIONS:", f"    {step}"]
    text = textwrap.indent("\n".join(body + checks), "    ")
    actions = pprint.pformat([*map(space.plain, found.actions)], compact=True, sort_dicts=False)
    return _TEMPLATE.format(
        imports="\n".join(_imports(text, recipe, folder)),
        label=found.label,
        seed=found.seed,
        actions=actions.replace("\n", "\n" + " " * len("ACTIONS = ")),
        body=text,
    )


def _seeding(seed: int) -> list[str]:
    return [f"random.seed({seed})", f"np.random.seed({seed})"]


def _making(recipe: Env) -> Iterator[str]:
    spec, module = find_spec(recipe), recipe.id.rpartition(":")[0]
    if module == "__main__":
        raise VoxError("A script cannot import an environment that another script defines.")
    kwargs = {"disable_env_checker": True, **recipe.kwargs}
    if module:
        yield f"module = import_module({module!r})"
    if gym.registry.get(spec.id) is spec:
        yield f"env = gym.make({spec.id!r}{_arguments(kwargs)})"
    else:
        maker = f"gym.envs.registration.EnvSpec({spec.id!r}, {_attribute('module', spec.id)})"
        yield f"env = gym.make({maker}{_arguments(kwargs)})"
    for wrapper in recipe.wrappers:
        home = module_of(wrapper.id)
        maker = _attribute(f"import_module({home!r})", wrapper.id[len(home) + 1 :])
        yield f"env = {maker}(env{_arguments(wrapper.kwargs)})"


def _is_name(text: Any) -> bool:
    return isinstance(text, str) and text.isidentifier() and not keyword.iskeyword(text)


def _attribute(owner: str, name: str) -> str:
    return f"{owner}.{name}" if _is_name(name) else f"getattr({owner}, {name!r})"


def _arguments(kwargs: dict[str, Any]) -> str:
    pairs = kwargs.items()
    return "".join(f", {k}={v!r}" if _is_name(k) else f", **{{{k!r}: {v!r}}}" for k, v in pairs)


def _action(space: Actions, name: str = "action") -> str:
    """Code that turns a plain action into what `step` takes."""
    if space.dtype:
        return name if space.starts and not space.shape else f"np.array({name}, {space.dtype!r})"
    keys = space.keys or range(len(space.parts))
    parts = {
        key: _action(part, f"{name}[{key!r}]") for key, part in zip(keys, space.parts, strict=True)
    }
    if space.keys is None:
        return f"({', '.join(parts.values())},)"
    return f"{{{', '.join(f'{key!r}: {code}' for key, code in parts.items())}}}"


def _checks(found: Reproducer, trace: Trace) -> Iterator[str]:
    """An exception needs none."""
    if found.kind == "ending":
        yield "assert not terminated, FINDING"
    elif found.kind == "flag" and (mark := mark_with(found.sign, trace.last.info)):
        yield f"assert {_without(mark, trace.last.info)}, (FINDING, info)"
    elif found.kind == "flag":
        yield "assert False, ('It did not show when this file was written.', FINDING, info)"
    elif found.sign[1] == VoxError.__name__:  # VoX refused an answer, and the simulator went on.
        yield "numbers = gym.spaces.flatten(env.observation_space, observation)"
        yield "assert numbers.size == gym.spaces.flatdim(env.observation_space), FINDING"
        reward = " and np.isfinite(reward)" * bool(len(found.actions))
        yield f"assert np.isfinite(numbers).all(){reward}, FINDING"


def _without(mark: Mark, info: Any) -> str:
    """Code that is true unless `info` holds the mark."""
    *outer, key = mark.path
    value = "info" + "".join(f".get({name!r}, {{}})" for name in outer) + f".get({key!r})"
    for name in mark.path:
        info = info[name]
    if isinstance(mark.value, bool) or (
        info == mark.value == steady(mark.value) if isinstance(info, str) else False
    ):
        return f"{value} != {mark.value!r}"
    pattern = ".*".join(re.escape(repr(part)[1:-1]) for part in steady(mark.value).split("#"))
    return f"not re.search({pattern!r}, repr({value}))"


def _imports(body: str, recipe: Env, folder: Path) -> Iterator[str]:
    """The user's modules are found from where the script lies, so both can move together."""
    names = [recipe.id.rpartition(":")[0], *(module_of(wrapper.id) for wrapper in recipe.wrappers)]
    homes = dict.fromkeys(filter(None, map(_home_of, names)))
    yield from (f"import {name}" for name in ("random", "re") if f" {name}.se" in body)
    yield from ["import sys"] * bool(homes)
    yield from ["from importlib import import_module"] * ("import_module(" in body)
    yield from ["from pathlib import Path"] * bool(homes)
    yield from ["", "import gymnasium as gym", *["import numpy as np"] * ("np." in body)]
    yield from ["import vox_lib  # The environment is one of its own."] * recipe.id.startswith(
        "vox/"
    )
    yield from [""] * bool(homes)
    for home in homes:
        yield f"sys.path.insert(0, str(Path(__file__).parent / {os.path.relpath(home, folder)!r}))"


def _home_of(name: str) -> Path | None:
    """The folder that an imported module of the user's is found from."""
    file = getattr(sys.modules.get(name), "__file__", None)
    if not file or not is_users(path := Path(file).resolve()):
        return None
    return path.parents[name.count(".") + (path.name == "__init__.py")]
