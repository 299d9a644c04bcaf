"""The code that each stage runs, read from its imports, as a digest per file."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path

from vox_lib.artifacts.files import sha256
from vox_lib.settings.schema import EXPLORERS, Env, Settings
from vox_lib.user_code import LIBRARY, imports, module_of, source_files


def environment_modules(env: Env) -> list[str]:
    return [env.id.rpartition(":")[0], *(module_of(wrapper.id) for wrapper in env.wrappers)]


def users_files(settings: Settings, root: Path) -> list[Path]:
    learners = [module_of(settings.features.kind), module_of(settings.explorer)]
    return source_files([*environment_modules(settings.env), *learners], root)


def environment_code(env: Env, root: Path) -> dict[str, str]:
    built_in = sorted((LIBRARY / "envs" / "builtin").glob("*.py")) if "vox/" in env.id else []
    return _digests([*built_in, *source_files(environment_modules(env), root)], root)


def stage_code(stage: str, settings: Settings, root: Path) -> str:
    """A manifest in the format of sha256sum."""
    starts, modules = [f"vox_lib.pipeline.{stage}"], []
    if stage == "learn":
        modules.append(module_of(settings.features.kind))
    if stage == "spanner" and settings.explorer in EXPLORERS:
        starts.append(f"vox_lib.explorers.{settings.explorer}")
    elif stage == "spanner":
        modules.append(module_of(settings.explorer))
    files = [*_library_closure(starts), *source_files(modules, root)]
    files += LIBRARY.rglob("*.j2") if stage == "report" else []
    return "".join(f"{digest}  {name}\n" for name, digest in _digests(files, root).items())


def import_name(path: Path) -> str:
    """A file's path from the folder that it is imported from, so that no machine shows in it."""
    home = path.parent
    while (home / "__init__.py").is_file():
        home = home.parent
    return path.relative_to(home).as_posix()


def name_in(root: Path, path: Path) -> str:
    inside = path.is_relative_to(root) and "site-packages" not in path.parts
    return path.relative_to(root).as_posix() if inside else import_name(path)


def _digests(files: Iterable[Path], root: Path) -> dict[str, str]:
    return dict(sorted((name_in(root, path), sha256(path.read_bytes())) for path in files))


def _library_closure(starts: list[str]) -> set[Path]:
    found: set[Path] = set()
    pending = list(starts)
    while pending:
        path = _library_file(pending.pop())
        if path is not None and path not in found:
            found.add(path)
            pending += _library_imports(path)
    return found


@cache
def _library_imports(path: Path) -> list[str]:
    return [name for name in imports(path, "") if name.startswith("vox_lib.")]


@cache
def _library_file(name: str) -> Path | None:
    """The module that `name` is, or is defined in."""
    parts = name.split(".")[1:]
    for depth in range(len(parts), 0, -1):
        if (path := LIBRARY.joinpath(*parts[:depth]).with_suffix(".py")).is_file():
            return path
    return None
