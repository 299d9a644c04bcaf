"""The code and the files that the environment and each stage depend on, as digests."""

import hashlib
import json
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from vox_lib.artifacts.datasets import Dataset
from vox_lib.artifacts.files import sha256
from vox_lib.envs.loaded_files import is_users
from vox_lib.errors import VoxError
from vox_lib.project.code.revisions import BUILT_IN, revision
from vox_lib.project.code.used_code import UsedCode
from vox_lib.project.dvc_file import Added
from vox_lib.settings.parsing import parse_yaml, read_text
from vox_lib.settings.schema import Env, Settings
from vox_lib.user_code.calling import LIBRARY
from vox_lib.user_code.importing import experiment_hint, module_of

# Bytes. Normalising line ends reads a file whole, so a larger one is hashed as it is, in pieces.
_LONGEST_TEXT = 64_000_000


def environment_code(env: Env, root: Path, added: Added) -> dict[str, str]:
    built_in = {"vox": revision(BUILT_IN)} if "vox/" in env.id else {}
    files = _file_digests(root, env.files, "env.files") | _added_digests(root, added)
    return built_in | _environment(env, root).digests() | files


def environment_files(env: Env, root: Path) -> list[Path]:
    """The modules that reading the source finds."""
    return _environment(env, root).files()


def beyond_digests(env: Env, root: Path, loaded: Iterable[str]) -> tuple[set[str], dict[str, str]]:
    """The opaque modules that the user's code uses, and a digest of each variable that it reads.

    `loaded` has what the trial loaded. Of a path only the last part counts, so a project can move.
    """
    used = _environment(env, root)
    modules = [name.split(":", 2)[1:] for name in loaded if name.startswith("module:")]
    for module, member in modules:
        used.add(module, member)
    # With src on its path, it imports as `rules` what was loaded as `src.rules`.
    opaque = {n for n in used.opaque_imports() if not any(m.endswith(f".{n}") for m, _ in modules)}
    values = {name: os.environ[name] for name in sorted(used.variables()) if name in os.environ}
    values = {k: Path(v).name if Path(v).is_absolute() else v for k, v in values.items()}
    return opaque, {k: sha256(os.fsencode(v))[:16] for k, v in values.items()}


def stage_code(stage: str, settings: Settings, root: Path, added: Added) -> str:
    """The stage's revision, and then a digest for each of the user's modules and data."""
    digests = _used_code(root, _plugged_in(stage, settings)).digests() | _added_digests(root, added)
    for place, name in enumerate(settings.collect.datasets if stage == "collect" else (), 1):
        files = Dataset.find(name, root).files
        digests[f"dataset:{place}"] = sha256("".join(map(file_digest, files)).encode())
    lines = [f"revision {revision(stage)}", *(f"{v}  {k}" for k, v in digests.items())]
    return "\n".join(lines) + "\n"


def shipment(
    settings: Settings, root: Path, loaded: Iterable[str] = ()
) -> dict[str, tuple[bytes, bool]]:
    """What another machine needs of the user's own, by its path from the project or import root.

    `loaded` has more files of the project. Beside each file's content is whether it may be run.
    """
    used = _environment(settings.env, root, _plugged_in("learn", settings))
    shipped = {_import_name(path, root): path for path in used.files() if is_users(path)}
    shipped |= dict(_listed(root, settings.env.files_inside, "env.files"))
    shipped |= {name: root / name for name in loaded}
    return {name: (path.read_bytes(), os.access(path, os.X_OK)) for name, path in shipped.items()}


def _plugged_in(stage: str, settings: Settings) -> list[str]:
    path = {"learn": settings.features.kind, "spanner": settings.explorer}.get(stage, "")
    return [path] if module_of(path) else []


def _environment(env: Env, root: Path, more: Iterable[str] = ()) -> UsedCode:
    used = _used_code(root, [*(wrapper.id for wrapper in env.wrappers), *more])
    arguments = [env.kwargs, *(wrapper.kwargs for wrapper in env.wrappers)]
    module, _, name = env.id.rpartition(":")
    if not _is_ours(module):
        used.add(module, name, _strings(arguments))  # The name may be a class's.
    return used


def _used_code(root: Path, paths: Iterable[str]) -> UsedCode:
    """Of an installed package only the named module's own file is read."""
    used = UsedCode([str(root), *sys.path], is_users)
    for path in paths:
        if not _is_ours(module := module_of(path)):
            used.add(module, path[len(module) + 1 :])
    return used


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == LIBRARY.name


def _import_name(path: Path, root: Path) -> str:
    folders = [Path(entry).resolve() for entry in (str(root), *sys.path)]
    homes = [home for home in folders if path.is_relative_to(home)]
    home = max(homes, key=lambda folder: len(folder.parts), default=path.parent)
    return path.relative_to(home).as_posix()


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _strings(item)


def _added_digests(root: Path, added: Added) -> dict[str, str]:
    digests = _file_digests(root, added.files, "dvc.yaml")
    values = parse_yaml(read_text(root)) if added.keys else {}
    texts = {key: json.dumps(values.get(key), default=str) for key in added.keys}
    return digests | {f"params.yaml:{key}": sha256(text.encode()) for key, text in texts.items()}


def _file_digests(root: Path, names: Iterable[str], where: str) -> dict[str, str]:
    """One digest for each name, be it of a file or of a folder."""
    digests = {}
    for name in names:
        lines = [f"{file_digest(path)} {inner}" for inner, path in _listed(root, [name], where)]
        digests[f"file:{name}"] = sha256("\n".join(lines).encode(errors="surrogateescape"))
    return digests


def _listed(root: Path, names: Iterable[str], where: str) -> Iterator[tuple[str, Path]]:
    for name in names:
        if not (path := root / name).exists():
            raise VoxError(
                f"{where} lists {name!r}, but {path} does not exist." + experiment_hint(name)
            )
        inner = sorted(_walk(path), key=Path.as_posix) if path.is_dir() else [path]
        for item in inner:
            if item.is_file() and "__pycache__" not in item.parts:
                yield Path(name, item.relative_to(path)).as_posix(), item


def _walk(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """Through linked folders too, but for one that leads back to a folder above it."""
    if (real := folder.resolve()) not in above:
        for item in folder.iterdir():
            yield from _walk(item, (*above, real)) if item.is_dir() else [item]


def file_digest(path: Path) -> str:
    """Git may change a text's line ends on checkout, so those do not count."""
    if path.stat().st_size > _LONGEST_TEXT:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    raw = path.read_bytes()
    return sha256(raw if b"\0" in raw else raw.replace(b"\r\n", b"\n"))
