"""The files that a running environment executes, reads and writes, as Python's audit hooks show.

What a C library opens by itself is not seen.
"""

import os
import re
import sys
import sysconfig
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any
from weakref import WeakSet

from vox_lib.user_code.calling import LIBRARY

_INSTALLED = {"site-packages", "dist-packages"}
_WRITING = os.O_WRONLY | os.O_RDWR | os.O_CREAT
_MODULE_FILE = re.compile(r"\.(py|pyc|pyc\.\d+|zip)$")  # With a number, it is being written.


@dataclass
class LoadedFiles:
    """Paths are as the environment wrote them, but relative if they are in the current folder."""

    executed: set[str] = field(default_factory=set)
    read: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)

    def __or__(self, other: "LoadedFiles") -> "LoadedFiles":
        return LoadedFiles(
            self.executed | other.executed, self.read | other.read, self.written | other.written
        )

    def from_folder(self, folder: Path, current: Path) -> "LoadedFiles":
        """With the relative paths starting from `folder`."""

        def moved(text: str) -> str:
            is_outside = Path(text).is_absolute()
            return text if is_outside else Path(os.path.relpath(current / text, folder)).as_posix()

        return LoadedFiles(
            *({*map(moved, paths)} for paths in (self.executed, self.read, self.written))
        )


# Each with the threads that do other work of the program's, and whose files do not count.
_noting: list[tuple[LoadedFiles, set[threading.Thread]]] = []
_environments_threads: WeakSet[threading.Thread] = WeakSet()  # They started while it was at work.


@contextmanager
def noting(loads: LoadedFiles) -> Iterator[None]:
    _add_hook()
    before = {*threading.enumerate()}
    _noting.append((loads, before - {threading.current_thread(), *_environments_threads}))
    try:
        yield
    finally:
        _noting.pop()
        _environments_threads.update({*threading.enumerate()} - before)


def is_installed(path: Path) -> bool:
    return not _INSTALLED.isdisjoint(path.parts)


def is_users(path: Path) -> bool:
    return not is_installed(path) and not any(map(path.is_relative_to, _homes()))


@cache
def _homes() -> tuple[Path, Path]:
    return LIBRARY, Path(sysconfig.get_path("stdlib")).resolve()


@cache
def _add_hook() -> None:
    """Once, since a hook cannot be removed."""
    sys.addaudithook(_note)


def _note(event: str, arguments: tuple[Any, ...]) -> None:
    if not _noting or event not in ("exec", "open"):
        return
    with suppress(Exception):  # As for a descriptor. It would reach the environment's own call.
        loads, other_threads = _noting[-1]
        if threading.current_thread() in other_threads:
            return
        if event == "exec":
            path = Path(arguments[0].co_filename)
            if is_users(path) and path.is_file():
                loads.executed.add(_from_here(path))
        elif not _is_incidental(name := os.fsdecode(arguments[0]), sys._getframe(1)):
            paths = loads.written if arguments[2] & _WRITING else loads.read
            paths.add(_from_here(Path(name)))


def _from_here(path: Path) -> str:
    """Links are not resolved: a linked folder has the same name wherever it leads."""
    path, here = Path(os.path.normpath(path)), Path.cwd()
    return (path.relative_to(here) if path.is_relative_to(here) else path).as_posix()


def _is_incidental(name: str, frame: FrameType | None) -> bool:
    """Whether Python opened the file for itself, or an installed module as it was imported."""
    if frame and frame.f_code.co_filename.startswith("<frozen ") and _MODULE_FILE.search(name):
        return True
    while frame and frame.f_code.co_name != "<module>":
        path = Path(frame.f_code.co_filename)
        if path.name == "linecache.py":  # For a warning or a traceback.
            return True
        if path.is_relative_to(LIBRARY):
            return False
        frame = frame.f_back
    return bool(frame and not is_users(Path(frame.f_code.co_filename)))
