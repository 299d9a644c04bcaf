"""Keeping what is in data/ before a run may replace it."""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from vox_lib.artifacts import description_format, hdf5
from vox_lib.artifacts.files import FORMAT_VERSION, sha256
from vox_lib.artifacts.hdf5 import DamagedError
from vox_lib.artifacts.names import Name
from vox_lib.project.dvc_cache import Cache

_FACTS = ("assumed", "cut", "allowance", "shared", "sources")
_ASIDE, _SHELF = ".format_", ".beyond_horizon"


def keep(cache: Cache, attrs: dict[str, Any], copy: bool = True) -> None:
    """The artifact with these attributes, and its stage's other files."""
    names = [*attrs["companions"], str(Name(attrs["kind"], attrs["layer"]))]
    cache.keep(attrs["recipe"], _facts(attrs), attrs["digest"], names, copy)


def keep_all(root: Path, cache: Cache) -> None:
    """Those that were pulled or checked out have not been through this cache's index yet."""
    for attrs in headers(root):
        has_recipe = attrs["format_version"] > 1
        if has_recipe and not cache.has(attrs["recipe"], _facts(attrs), attrs["digest"]):
            with suppress(FileNotFoundError):
                keep(cache, attrs)


def set_older_format_aside(root: Path) -> tuple[int, Path] | None:
    """No stage takes a run of an older format back, so it gets a folder that `load` opens.

    Returns that format, and the folder.
    """
    version = description_format.stored_version(root)
    if version is None or version >= FORMAT_VERSION:
        return None
    # Runs of one environment and seed differ in their files, and each gets a folder of its own.
    files = sorted(attrs["digest"] for attrs in headers(root))
    digest = sha256("".join([description_format.read(root).digest, *files]).encode())
    target = root / "data" / f"{_ASIDE}{version}" / digest[:8]
    hidden = shutil.ignore_patterns(f"{_ASIDE}*", ".lock")
    shutil.copytree(root / "data", target / "data", ignore=hidden, dirs_exist_ok=True)
    return version, target.relative_to(root)


def shelve(data: Path, layers: range) -> None:
    """Move layers that are not in the run out of the results, and back when they are again."""
    shelf = data / _SHELF
    for folder in data.glob("layer_[0-9][0-9][0-9]"):
        if int(folder.name[-3:]) not in layers:
            shelf.mkdir(exist_ok=True)
            shutil.rmtree(shelf / folder.name, ignore_errors=True)
            folder.rename(shelf / folder.name)
    for folder in shelf.glob("layer_[0-9][0-9][0-9]"):
        if int(folder.name[-3:]) in layers and not (data / folder.name).exists():
            folder.rename(data / folder.name)


def forget_results(root: Path, cache: Cache) -> None:
    """No earlier result for this environment comes back, for any seed or settings."""
    cache.forget()
    shutil.rmtree(root / "data" / _SHELF, ignore_errors=True)


def _facts(attrs: dict[str, Any]) -> dict[str, Any]:
    return {key: attrs[key] for key in _FACTS if key in attrs}


def headers(root: Path) -> Iterator[dict[str, Any]]:
    for path in (*root.glob("data/layer_*/*.h5"), *root.glob("data/*.h5")):
        with suppress(DamagedError):
            attrs = hdf5.read_attrs(path, name := path.relative_to(root).as_posix())
            if name == str(Name(attrs["kind"], attrs["layer"])):
                yield attrs | {"companions": attrs.get("companions", {})}
