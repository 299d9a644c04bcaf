"""Where `explore` was called, so that later commands find the environment as that call did."""

import json
import os
import sys
from pathlib import Path
from typing import Any

from vox_lib.artifacts.files import write_json
from vox_lib.envs.loaded_files import is_users
from vox_lib.errors import VoxError
from vox_lib.project.code.used_code import locate
from vox_lib.settings.schema import Env

_NOTES = "explore.json"


def read_notes(root: Path) -> dict[str, Any]:
    """Empty for a project that `explore` never ran."""
    if not (path := root / _NOTES).is_file():
        return {}
    try:
        return dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise VoxError(f"{path} is damaged: {error}. Delete it, and call explore again.") from None


def write_notes(root: Path, notes: dict[str, Any]) -> None:
    write_json(root / _NOTES, notes)


def of_this_call(root: Path) -> dict[str, Any]:
    """Paths start from the project, so that it can move together with the user's code."""
    folders = dict.fromkeys(Path(entry).resolve() for entry in sys.path)
    own = [folder for folder in folders if folder != root and folder.is_dir() and is_users(folder)]
    home, *imports = (os.path.relpath(folder, root) for folder in (Path.cwd(), *own))
    return {"home": home, "imports": imports}


def restore(root: Path, env: Env) -> Path:
    """Makes that call's modules importable, and returns the folder to play in.

    An environment whose module lies in the project plays there, beside its own files.
    """
    if not (origin := read_notes(root).get("origin")):
        return root
    home, *imports = ((root / name).resolve() for name in (origin["home"], *origin["imports"]))
    # Late on the path: if the project has moved, these folders must hide no other module.
    sys.path += [str(folder) for folder in imports if str(folder) not in sys.path]
    # Python puts a stage's own folder first, where its plan.py would hide one of the user's.
    sys.path.sort(key=lambda entry: Path(entry) == root / "stages")
    found = locate(env.id.rpartition(":")[0], [str(root)])
    is_inside = found is not None and found.is_relative_to(root)
    return home if home.is_dir() and not is_inside else root
