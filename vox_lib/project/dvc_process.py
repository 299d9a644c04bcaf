"""The DVC command that started this stage, which DVC notes in .dvc/tmp/rwlock."""

import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from vox_lib.artifacts.names import ENVIRONMENT

_REPLAYED = ".dvc/tmp/vox-replayed"
_FORCE = re.compile(r"--force|-[a-zA-Z]*f[a-zA-Z]*")  # The short flag may be among others.


def forces_describe(root: Path) -> bool:
    """`describe` runs in every `dvc repro`, so nothing else tells that it was forced."""
    words = _writers(root).get(ENVIRONMENT, {}).get("cmd", "").split()
    return any(map(_FORCE.fullmatch, words))


def has_replayed(root: Path) -> bool:
    """Whether an earlier stage of the same DVC command has checked the stored episodes."""
    path, pids = root / _REPLAYED, _pids(root)
    return bool(pids) and path.is_file() and path.read_text() == pids


def note_replayed(root: Path) -> None:
    if pids := _pids(root):
        (root / _REPLAYED).write_text(pids)


def forget_replayed(root: Path) -> None:
    """Process ids come again, as in containers."""
    (root / _REPLAYED).unlink(missing_ok=True)


def _pids(root: Path) -> str:
    return " ".join(sorted({str(writer["pid"]) for writer in _writers(root).values()}))


def _writers(root: Path) -> dict[str, Any]:
    """By the output's path from the project. A killed command leaves its entries behind."""
    import psutil

    with suppress(OSError, ValueError, LookupError):
        writers = json.loads((root / ".dvc" / "tmp" / "rwlock").read_bytes())["write"]
        return {
            Path(os.path.relpath(root / path, root)).as_posix(): writer
            for path, writer in writers.items()
            if psutil.pid_exists(writer["pid"])
        }
    return {}
