"""Calling the user's own code, so that its errors show their frames and none of ours."""

import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from vox_lib.errors import VoxError

LIBRARY = Path(__file__).resolve().parents[1]


class UsersCodeError(VoxError):
    """The user's own code raised."""


@contextmanager
def users_code(doing: str) -> Iterator[None]:
    """Report an exception from the user's code with their frames and none of ours."""
    try:
        yield
    except VoxError:
        raise
    except (Exception, SystemExit) as error:  # An exit would end the run without a word.
        raise as_reported(doing, error) from error


def as_reported(doing: str, error: BaseException) -> VoxError:
    """The frames become text here, so that they survive the trip back from a worker."""
    if isinstance(error, VoxError):
        return error
    text = users_frames(traceback.extract_tb(error.__traceback__))
    text += "".join(traceback.format_exception_only(error))
    reported = UsersCodeError(f"{doing} failed:\n{text.rstrip()}")
    reported.__cause__ = error
    return reported


def users_frames(frames: Iterable[traceback.FrameSummary]) -> str:
    return "".join(traceback.format_list([f for f in frames if not is_plumbing(f.filename)]))


@contextmanager
def own_arguments() -> Iterator[list[str]]:
    """Meanwhile they are out of `sys.argv`, where a simulator's argparse would refuse them."""
    arguments, sys.argv[1:] = sys.argv[1:], []
    try:
        yield arguments
    finally:
        sys.argv[1:] = arguments


def is_plumbing(filename: str) -> bool:
    path = Path(filename)
    return (
        filename.startswith("<frozen")
        or path.is_relative_to(LIBRARY)
        or path.name == "contextlib.py"
        or path.parent.name == "importlib"
        or ("gymnasium" in path.parts and path.parent.name in ("gymnasium", "wrappers", "utils"))
        or path.parts[-3:] == ("gymnasium", "envs", "registration.py")
    )
