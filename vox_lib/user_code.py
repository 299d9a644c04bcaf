"""Finding, importing and calling the user's own code."""

import ast
import importlib
import importlib.machinery
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from vox_lib.errors import VoxError

LIBRARY = Path(__file__).resolve().parent


def add_to_import_path(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
        importlib.invalidate_caches()


@contextmanager
def users_code(doing: str) -> Iterator[None]:
    """Report an exception from the user's code with their frames and none of ours.

    The frames become text here, so that they survive the trip back from a worker.
    """
    try:
        yield
    except VoxError:
        raise
    except Exception as error:
        frames = [
            frame
            for frame in traceback.extract_tb(error.__traceback__)
            if not _is_plumbing(frame.filename)
        ]
        text = "".join(traceback.format_list(frames) + traceback.format_exception_only(error))
        raise VoxError(f"{doing} failed:\n{text.rstrip()}") from error


def _is_plumbing(filename: str) -> bool:
    path = Path(filename)
    return (
        filename.startswith("<frozen")
        or path.is_relative_to(LIBRARY)
        or path.name == "contextlib.py"
        or path.parent.name == "importlib"
        or ("gymnasium" in path.parts and path.parent.name in ("gymnasium", "wrappers", "utils"))
        or path.parts[-3:] == ("gymnasium", "envs", "registration.py")
    )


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
                raise
            raise VoxError(
                f"{setting}: there is no module {name!r}. "
                "Put its file in the project's folder, or install it."
            ) from error


def import_object(path: str, setting: str) -> Any:
    """The object at an import path. `setting` says where the user wrote it."""
    module = module_of(path)
    found = import_module(module or path, setting)
    name = path[len(module) + 1 :]
    if not module or not hasattr(found, name):
        raise VoxError(f"{setting}: {path!r} names nothing. Write module:name.")
    return getattr(found, name)


def source_files(modules: Iterable[str], folder: Path) -> list[Path]:
    """The files of `modules`, and of all that they import from their own folder or `folder`.

    Imports are read from the source, so nothing runs. Of an installed package only the named
    module's own file is listed.
    """
    found: set[Path] = set()
    pending = [(name, [str(folder), *sys.path]) for name in modules if name]
    while pending:
        name, search = pending.pop()
        for path, package in _files_on_the_way(name, search):
            if path in found or path.is_relative_to(LIBRARY):
                continue
            found.add(path)
            if "site-packages" not in path.parts:
                home = path.parents[len(package.split(".")) if package else 0]
                pending += [(other, [str(folder), str(home)]) for other in imports(path, package)]
    return sorted(found)


def _files_on_the_way(name: str, search: list[str]) -> Iterator[tuple[Path, str]]:
    """The source files that importing `name` runs, each with its package."""
    parts = name.split(".")
    for depth, part in enumerate(parts):
        spec = importlib.machinery.PathFinder.find_spec(part, search) if part else None
        if spec is None:
            return
        inner = spec.submodule_search_locations
        if spec.origin and spec.origin.endswith(".py"):
            yield Path(spec.origin).resolve(), ".".join(parts[: depth + (inner is not None)])
        search = list(inner or [])


def imports(path: Path, package: str) -> Iterator[str]:
    """Every name that the file's import statements could load as a module."""
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):
        return  # Importing the file reports this, with the user's own line.
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parents = package.split(".")
            base = parents[: len(parents) + 1 - node.level] if node.level else []
            for alias in node.names:
                yield ".".join(filter(None, [*base, node.module, alias.name]))
