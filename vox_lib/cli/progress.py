"""Bars on a terminal: one for the run, and one for the work of its present stage."""

import sys
import time
from typing import Any, Self

from vox_lib.cli.terminal import warn

_QUIET_SECONDS = 5  # Between progress lines where there is no bar: a sign of life, not a flood.
# Work begins with costs that it pays once, such as importing torch. So it gets no estimate until it
# has done this share, or gone on for this long.
_SETTLED_SHARE, _SETTLED_SECONDS = 0.1, 30


class _Pace:
    """The time that one piece of work has left, if it goes on as it has."""

    def __init__(self) -> None:
        self._first: tuple[float, float] | None = None  # A time, and the share done by then.
        self._done = 0.0

    def left(self, done: float | None) -> str:
        if done is None:
            return ""
        if self._first is None or done < self._done:  # The same kind of work has begun again.
            self._first = time.monotonic(), done
        (began, first), self._done = self._first, done
        taken, gained = time.monotonic() - began, done - first
        if not gained or (gained < _SETTLED_SHARE and taken < _SETTLED_SECONDS):
            return f" ({done:.0%})"
        minutes, seconds = divmod(round(taken * (1 - done) / gained), 60)
        return f" ({done:.0%}, about {minutes}:{seconds:02d} left)"


class Progress:
    """Where there is no terminal, it writes a line whenever a stage has been quiet for a while."""

    def __init__(self, stage: str = "") -> None:
        self._stage, self._spoke = stage, time.monotonic()
        self._bars: Any = None
        self._of_run, self._paces = _Pace(), dict[str, _Pace]()

    def __enter__(self) -> Self:
        if sys.stderr.isatty() and sys.stdout.isatty():
            from rich import progress

            text = progress.TextColumn("{task.description}", markup=False)
            self._bars = progress.Progress(progress.BarColumn(20), text, transient=True)
            self._run = self._bars.add_task("", visible=False)
            self._work = self._bars.add_task(self._stage, total=None)
            self._bars.start()
        return self

    def __exit__(self, *error: object) -> None:
        if self._bars is not None:
            self._bars.stop()

    def start(self, stage: str, done: float) -> None:
        """`done` is the share of the run's stages."""
        self._stage, self._spoke, self._paces = stage, time.monotonic(), {}
        if self._bars is not None:
            text = f"the run{self._of_run.left(done)}"
            self._bars.update(self._run, description=text, completed=done, total=1, visible=True)
            self._draw(stage, None)

    def show(self, doing: str, done: float | None = None) -> None:
        kind = "" if doing[:1].isdigit() else doing  # A count is the same work as it goes up.
        doing += self._paces.setdefault(kind, _Pace()).left(done)
        if self._bars is not None:
            self._draw(f"{self._stage}: {doing}", done)
        elif time.monotonic() - self._spoke > _QUIET_SECONDS:
            self._spoke = time.monotonic()
            warn(f"  ... {self._stage}: {doing}")

    def _draw(self, text: str, done: float | None) -> None:
        """Rich's `update` cannot take a total away, and a bar with none pulses."""
        [task] = [task for task in self._bars.tasks if task.id == self._work]
        task.total = None if done is None else 1
        self._bars.update(self._work, description=text, completed=done or 0)
