"""The DVC command that started this stage, which DVC notes in .dvc/tmp/rwlock."""

import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from vox_lib.artifacts.names import ENVIRONMENT

_NOTES = ".dvc/tmp/vox-notes.json"
_FORCE = re.compile(r"--force|-[a-zA-Z]*f[a-zA-Z]*")  # The short flag may be among others.


def forces_describe(root: Path) -> bool:
    """`describe` runs in every `dvc repro`, so nothing else tells that it was forced."""
    words = _writers(root).get(ENVIRONMENT, {}).get("cmd", "").split()
    return any(map(_FORCE.fullmatch, words))


def notes(root: Path) -> dict[str, Any]:
    """What earlier stages of the same DVC command have found out, so that none does so again."""
    with suppress(OSError, ValueError):
        found: dict[str, Any] = json.loads((root / _NOTES).read_bytes())
        if found.get("pids") == _pids(root):
            return found
    return {}


def note(root: Path, **facts: Any) -> None:
    if pids := _pids(root):
        (root / _NOTES).write_text(json.dumps(notes(root) | facts | {"pids": pids}))


def forget_notes(root: Path) -> None:
    """Process ids come again, as in containers."""
    (root / _NOTES).unlink(missing_ok=True)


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
