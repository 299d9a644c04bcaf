"""Text and errors on the terminal. A user's text is never markup or a control code."""

import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from vox_lib.errors import VoxError

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_INTERRUPTED = 130  # Typer turns Ctrl-C into an exit with this status.
_reserved: list[TextIO] = []


def plain(text: str) -> str:
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def say(text: str) -> None:
    print(plain(text), flush=True)


def warn(text: str) -> None:
    print(plain(text), file=sys.stderr, flush=True)


def reserve_output() -> None:
    """From here on, all that an environment, a C library or a worker prints goes to stderr."""
    with suppress(io.UnsupportedOperation):  # The streams may have been replaced by a caller.
        if (sys.stdout.fileno(), sys.stderr.fileno()) == (1, 2) and not _reserved:
            sys.stdout.flush()
            _reserved.append(os.fdopen(os.dup(1), "w"))
            os.dup2(2, 1)


def emit(text: str) -> None:
    """Write to the true standard output."""
    print(text, file=_reserved[0] if _reserved else sys.stdout, flush=True)


@contextmanager
def friendly_errors() -> Iterator[None]:
    """A mistake ends the program with a few lines; `--debug` or VOX_DEBUG=1 shows the traceback."""
    debug = "--debug" in sys.argv or os.environ.get("VOX_DEBUG") == "1"
    sys.argv[:] = [word for word in sys.argv if word != "--debug"]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        yield
    except (VoxError, OSError, MemoryError) as error:
        if debug:
            raise
        warn(f"Error: {str(error) or 'out of memory. Lower collect.episodes.'}")
        raise SystemExit(1) from None
    except (KeyboardInterrupt, SystemExit) as stop:
        if isinstance(stop, SystemExit) and stop.code != _INTERRUPTED:
            raise
        warn("Interrupted. Finished stages are kept: run again to go on.")
        raise SystemExit(_INTERRUPTED) from None
