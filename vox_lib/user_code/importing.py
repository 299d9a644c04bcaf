"""Finding and importing the modules and objects that settings name."""

import importlib
import os
import sys
from pathlib import Path
from typing import Any

from vox_lib.errors import VoxError
from vox_lib.user_code.calling import users_code


def add_to_import_path(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
        importlib.invalidate_caches()


def module_of(path: str) -> str:
    """The module in an import path, written `module:name` or `module.name`."""
    return path.partition(":")[0] if ":" in path else path.rpartition(".")[0]


def import_module(name: str, setting: str) -> Any:
    if not all(part.isidentifier() for part in name.replace("-", "_").split(".")):
        raise VoxError(f"{setting}: {name!r} is not a module's name. Write module:name.")
    with users_code(f"Importing {name}"):
        try:
            return importlib.import_module(name)
        except ModuleNotFoundError as error:
            if not f"{name}.".startswith(f"{error.name}."):
                if hint := experiment_hint(f"{error.name}.py"):
                    error.add_note(hint.strip())
                raise
            raise VoxError(
                f"{setting}: there is no module {name!r}. "
                "Put its file in the project's folder, or install it."
                + experiment_hint(f"{name.replace('.', '/')}.py")
            ) from error


def check_may_import(path: str, allow_import: bool) -> None:
    """For a class that stored features name."""
    if not allow_import:
        raise VoxError(
            f"These features need the class {path!r}, and importing it runs its code. "
            "If you trust it, pass allow_import=True."
        )


def experiment_hint(name: str) -> str:
    if "DVC_EXP_BASELINE_REV" not in os.environ:
        return ""
    return (
        " A queued or temporary experiment gets only the files that git or DVC tracks: "
        f"`git add` and commit {name}, and all that it imports or reads."
    )


def import_object(path: str, setting: str) -> Any:
    """The object at an import path. `setting` says where the user wrote it."""
    module = module_of(path)
    found = import_module(module or path, setting)
    name = path[len(module) + 1 :]
    if not module or not hasattr(found, name):
        raise VoxError(f"{setting}: {path!r} names nothing. Write module:name.")
    return getattr(found, name)
