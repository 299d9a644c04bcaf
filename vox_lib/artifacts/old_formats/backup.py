"""Keeping a copy of a run of an earlier format, before its layers are played anew."""

import shutil
from pathlib import Path

from vox_lib.artifacts import description_format
from vox_lib.artifacts.chain import headers
from vox_lib.artifacts.files import FORMAT_VERSION, sha256

_ASIDE = ".format_"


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
