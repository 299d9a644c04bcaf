"""Where `explore` was called, so that later commands find the environment as that call did."""

import json
import os
import sys
from pathlib import Path
from typing import Any

from vox_lib.artifacts.files import write_if_changed
from vox_lib.errors import VoxError
from vox_lib.project.code import import_folders
from vox_lib.settings.schema import Settings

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
    write_if_changed(root / _NOTES, json.dumps(notes, indent=2).encode() + b"\n")


def of_this_call(root: Path, settings: Settings) -> dict[str, Any]:
    """Paths start from the project, so that it can move together with the user's code."""
    home, *imports = (
        os.path.relpath(folder, root) for folder in (Path.cwd(), *import_folders(settings, root))
    )
    return {"env": settings.env.id, "home": home, "imports": imports}


def restore(root: Path, settings: Settings) -> Path:
    """Makes that call's modules importable, and returns the folder that it played in.

    Another env.id is a task of the project's own, which plays in the project's folder.
    """
    origin = read_notes(root).get("origin", {})
    if origin.get("env") != settings.env.id:
        return root
    home, *imports = ((root / name).resolve() for name in (origin["home"], *origin["imports"]))
    # Last on the path: if the project has moved, these folders must hide no other module.
    sys.path += [str(f) for f in dict.fromkeys([*imports, home]) if str(f) not in sys.path]
    return home if home.is_dir() else root
