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

from vox_lib.user_code import LIBRARY, users_frames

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


def notice_hangs(
    say: Callable[[str], None], thread: int, stop: threading.Event, patience: float = _PATIENCE
) -> None:
    """One notice for each call that lasts too long."""
    call, since, noticed = None, 0.0, False
    while not stop.wait(patience / _LOOKS):
        innermost = sys._current_frames().get(thread)
        if (latest := _call_to_environment(innermost)) is not call:
            call, since, noticed = latest, time.monotonic(), False
        elif call and not noticed and (waited := time.monotonic() - since) >= patience:
            stack = traceback.extract_stack(innermost)
            inside = stack[len(traceback.extract_stack(call)) - 1 :]
            say(
                f"Notice: the environment has not answered for {waited:.0f} s. Ctrl-C stops the "
                f"run, and keeps its finished stages. It waits at:\n{users_frames(inside).rstrip()}"
            )
            noticed = True


def _call_to_environment(frame: FrameType | None) -> FrameType | None:
    """The frame that VoX's innermost one has called, if that one plays or makes environments."""
    called = None
    while frame and not (path := Path(frame.f_code.co_filename)).is_relative_to(LIBRARY):
        called, frame = frame, frame.f_back
    return called if frame and path.is_relative_to(_CALLERS) else None
