"""Keeping what is in data/ before a run may replace it."""

import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from vox_lib.artifacts.chain import headers
from vox_lib.artifacts.names import Name
from vox_lib.project.dvc_cache import Cache

_CONDITIONS = ("assumed", "cut", "allowance", "shared", "sources", "memory")
_SHELF = ".beyond_horizon"


def keep(cache: Cache, attrs: dict[str, Any], copy: bool = True) -> None:
    """The artifact with these attributes, and its stage's other files."""
    names = [*attrs["companions"], str(Name(attrs["kind"], attrs["layer"]))]
    cache.keep(attrs["recipe"], _conditions(attrs), attrs["digest"], names, copy)


def keep_all(root: Path, cache: Cache) -> None:
    """Those that were pulled or checked out have not been through this cache's index yet."""
    for attrs in headers(root):
        has_recipe = attrs["format_version"] > 1
        if has_recipe and not cache.has(attrs["recipe"], _conditions(attrs), attrs["digest"]):
            with suppress(FileNotFoundError):
                keep(cache, attrs)


def shelve(data: Path, layers: list[int]) -> None:
    """Move layers that are not in the run out of the results, and back when they are again."""
    shelf = data / _SHELF
    for folder in data.glob("layer_[0-9][0-9][0-9]*"):
        if _layer_of(folder) not in (*layers, None):
            shelf.mkdir(exist_ok=True)
            shutil.rmtree(shelf / folder.name, ignore_errors=True)
            folder.rename(shelf / folder.name)
    for folder in shelf.glob("layer_[0-9][0-9][0-9]*"):
        if _layer_of(folder) in layers and not (data / folder.name).exists():
            folder.rename(data / folder.name)


def _layer_of(folder: Path) -> int | None:
    """None for a folder of the user's, such as a copy of a layer."""
    number = folder.name.removeprefix("layer_")
    return int(number) if number.isdigit() else None


def forget_results(root: Path, cache: Cache) -> None:
    """No earlier result for this environment comes back, for any seed or settings."""
    cache.forget()
    shutil.rmtree(root / "data" / _SHELF, ignore_errors=True)


def _conditions(attrs: dict[str, Any]) -> dict[str, Any]:
    return {key: attrs[key] for key in _CONDITIONS if key in attrs}
