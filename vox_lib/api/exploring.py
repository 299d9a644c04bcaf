"""`explore`: a whole run from a script or a notebook, in an ordinary project."""

import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from vox_lib.api.live_changes import LIVE_CODE, noting_changes
from vox_lib.api.run import Run
from vox_lib.api.running import run_project
from vox_lib.cli.terminal import say, warn
from vox_lib.envs import making
from vox_lib.errors import VoxError
from vox_lib.project import origin, scaffold
from vox_lib.project.code.live_code import is_importable, is_registered_live
from vox_lib.rollouts.workers import leave_if_a_worker
from vox_lib.settings.editing import NEW_PROJECT, parse_assignments
from vox_lib.settings.schema import Section
from vox_lib.user_code.calling import own_arguments
from vox_lib.user_code.importing import add_to_import_path
from vox_lib.verdict.exploration import TRY, TRY_EXTENDING
from vox_lib.workspace.replays import ChangedError

_PATHS = ("env.files", "collect.datasets")


def explore(
    env: str | Callable[..., gym.Env[Any, Any]],
    horizon: int,
    *,
    max_steps: int | None = None,
    folder: str | os.PathLike[str] | None = None,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
) -> Run:
    """Explore `env`, which is an id, a class or a function that makes an environment.

    `settings` maps dotted keys of params.yaml to values. The project goes into `folder`, by default
    vox-run. Called again, this runs only what is missing or out of date.
    """
    leave_if_a_worker()
    root = Path(folder or "vox-run").resolve()
    add_to_import_path(Path.cwd())  # A notebook has only "" there, which is another folder later.
    env_id, maker = _named(env)
    asked = {"env.id": env_id, "horizon": horizon, "seed": seed}
    asked |= {} if max_steps is None else {"collect.max_steps": max_steps}
    changes = _plain(asked | dict(_dotted(settings or {})))
    changes |= {key: _from_project(changes[key], root) for key in _PATHS if key in changes}
    notes = origin.read_notes(root)
    _write_settings(root, changes, notes, is_live := maker is not None)
    notes["origin"] = origin.of_this_call(root)
    maker = maker or _imported(env_id)
    with noting_changes(root, maker, is_live, notes) as is_in_doubt, own_arguments():
        try:
            run_project(root, is_in_doubt=is_in_doubt)
        except ChangedError:
            warn("Notice: the environment no longer plays as stored, so it is explored anew.")
            run_project(root, force=True)
    run = Run(root, allow_import=True)
    run._adopted = dict(making.adopted)
    verdict = run.verdict
    say(verdict)
    if remedy := re.search(f"{TRY} (.*)", verdict):  # The next call would undo a `vox set`.
        mended = dict(parse_assignments(remedy[1].split()))
        say(f"From Python, add this to explore's settings: {mended}")
    if remedy := re.search(rf"{TRY_EXTENDING} (\d+)", verdict):
        say(f"From Python: run.extend({remedy[1]})")
    return run


def _named(env: Any) -> tuple[str, Any]:
    """Its env.id, and what makes it if that cannot be imported."""
    if isinstance(env, str):
        module, _, name = env.rpartition(":")
        if module != "__main__" or name in gym.registry:
            return env, name if is_registered_live(name, module) else None
        making.adopted.pop(name, None)
        return env, getattr(sys.modules["__main__"], name, None)
    if isinstance(env, gym.Env) or not callable(env):
        raise VoxError(
            f"env is a {type(env).__name__}, but VoX makes instances of its own. Pass an id, the "
            "class itself, or a function such as `lambda: gym.make(...)`."
        )
    if is_importable(env):
        return f"{env.__module__}:{env.__qualname__}", None
    name = re.sub(r"\W", "", getattr(env, "__name__", "")) or "environment"
    making.adopted[name] = env
    return f"__main__:{name}", env


def _imported(env_id: str) -> Any:
    """What makes an importable environment, if the script has imported it and may have set it."""
    module, _, name = env_id.rpartition(":")
    if module not in sys.modules:
        return None
    return name if name in gym.registry else getattr(sys.modules[module], name, None)


def _dotted(settings: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """A section's mapping becomes its keys, so that it replaces no other of that section."""
    for key, value in settings.items():
        if isinstance(value, Mapping) and isinstance(getattr(NEW_PROJECT, str(key), None), Section):
            yield from ((f"{key}.{name}", item) for name, item in value.items())
        else:
            yield str(key), value


def _plain(value: Any) -> Any:
    """As YAML can hold it. A class or a function becomes its import path."""
    if isinstance(value, Mapping):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if is_importable(value):
        return f"{value.__module__}:{value.__qualname__}"
    raise VoxError(
        f"settings holds {value!r:.60}, which params.yaml cannot. Use it in a function that makes "
        "the environment, and pass that function."
    )


def _from_project(paths: Any, root: Path) -> Any:
    """The caller's paths are from the current folder, and those of params.yaml from `root`."""
    if isinstance(paths, list):
        return [_from_project(path, root) for path in paths]
    is_here = isinstance(paths, str) and Path(paths).exists()
    return os.path.relpath(paths, root) if is_here else paths


def _write_settings(
    root: Path, changes: dict[str, Any], notes: dict[str, Any], is_live: bool
) -> None:
    """What an earlier call set and this one does not goes back to its default."""
    if is_live:
        if changes.get("rollouts.backend", "inline") != "inline":
            raise VoxError(
                "Workers cannot import an environment that is defined or registered in a script or "
                "a notebook. Name it as module:Class or module:Id, or leave rollouts.backend at "
                "inline."
            )
        files = changes.get("env.files", [])
        changes["env.files"] = [*([files] if isinstance(files, str) else files), LIVE_CODE]
    if scaffold.is_project(root):
        defaults = dict(_default(key) for key in notes.get("set", ()))
        scaffold.change(root, [*defaults.items(), *changes.items()])
    else:
        scaffold.create(root, "lock", [*changes.items()])
    notes["set"] = list(changes)


def _default(key: str) -> tuple[str, Any]:
    """Of the setting that the key names, or lies within, as `env.kwargs.size` does."""
    section, _, name = ".".join(key.split(".")[:2]).partition(".")
    value = NEW_PROJECT.model_dump().get(section)
    return (f"{section}.{name}", value[name]) if name and value else (section, value)
