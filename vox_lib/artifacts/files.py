"""Writing a file so that its final name never holds a part of it."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from vox_lib.errors import NewerFormatError, VoxError

FORMAT_VERSION = 4


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Makes the file's folder, and names the file if the system refuses."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise VoxError(
            f"Could not write {path}: {error.strerror}. Finished files are kept: mend that and "
            "run again."
        ) from error


def write_whole(path: Path, content: bytes) -> None:
    """Replacing the name, not the file, also leaves a viewer's open copy alone."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with writing(path):
            with partial.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
    finally:
        if partial.exists():
            partial.unlink()


def write_if_changed(path: Path, content: bytes) -> None:
    if not path.is_file() or path.read_bytes() != content:
        write_whole(path, content)


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def check_version(name: str, version: int) -> None:
    if version > FORMAT_VERSION:
        raise NewerFormatError(
            f"{name} has format version {version}, and this VoX reads up to {FORMAT_VERSION}. "
            "A newer release wrote it: upgrade VoX."
        )


def write_json(path: Path, value: object) -> None:
    write_if_changed(path, json.dumps(value, indent=2).encode() + b"\n")
