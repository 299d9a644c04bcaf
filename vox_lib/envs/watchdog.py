"""Saying where a simulator is when it hangs or crashes, which no exception would."""

import faulthandler
import io
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FrameType

from vox_lib.user_code.calling import LIBRARY, users_frames

# Seconds in one call. A slow step takes far less, and a user would wait no longer.
_PATIENCE = 15.0
_LOOKS = 5  # Within that time.
_CALLERS = Path(__file__).resolve().parent  # Every call to an environment is made from here.


@cache
def watch(say: Callable[[str], None]) -> None:
    """For the rest of this process, which must be VoX's own."""
    with suppress(io.UnsupportedOperation, RuntimeError):  # There may be no real stream.
        faulthandler.enable(all_threads=False)
    never = threading.Event()
    arguments = say, threading.get_ident(), never
    threading.Thread(target=notice_hangs, args=arguments, daemon=True).start()


class _Mark:
    """Tells a call that was seen before from a new one, without keeping its frame.

    A kept frame keeps its locals, and this thread would free them at a random moment. If that
    is a reference of Ray's while Ray shuts down, Ray ends the process. So the frame keeps the mark,
    in the slot for a trace function, which Python calls only under a debugger or the like.
    """

    def __init__(self) -> None:
        self.since, self.is_noticed = time.monotonic(), False

    def __call__(self, *event: object) -> None:
        """It traces nothing."""


def notice_hangs(
    say: Callable[[str], None], thread: int, stop: threading.Event, patience: float = _PATIENCE
) -> None:
    """One notice for each call that lasts too long."""
    while not stop.wait(patience / _LOOKS):
        if notice := _look(thread, patience):
            say(notice)


def _look(thread: int, patience: float) -> str | None:
    innermost = sys._current_frames().get(thread)
    if not (call := _call_to_environment(innermost)):
        return None
    if (mark := call.f_trace) is None:
        call.f_trace = _Mark()
    if not isinstance(mark, _Mark):  # The call is new, or a debugger has it and may hold it still.
        return None
    if mark.is_noticed or (waited := time.monotonic() - mark.since) < patience:
        return None
    mark.is_noticed = True
    inside = traceback.extract_stack(innermost)[len(traceback.extract_stack(call)) - 1 :]
    return (
        f"Notice: the environment has not answered for {waited:.0f} s. Ctrl-C stops the "
        f"run, and keeps its finished stages. It waits at:\n{users_frames(inside).rstrip()}"
    )


def _call_to_environment(frame: FrameType | None) -> FrameType | None:
    """The frame that VoX's innermost one has called, if that one plays or makes environments."""
    called = None
    while frame and not (path := Path(frame.f_code.co_filename)).is_relative_to(LIBRARY):
        called, frame = frame, frame.f_back
    return called if frame and path.is_relative_to(_CALLERS) else None
