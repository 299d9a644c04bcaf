"""`vox replay`: one finding played again, and written as a GIF or as a script."""

from pathlib import Path
from typing import Any

import numpy as np

from vox_lib.artifacts.files import write_whole
from vox_lib.envs.signs import marks_in
from vox_lib.errors import VoxError
from vox_lib.findings.reproducer import Reproducer, read_findings
from vox_lib.findings.script import script
from vox_lib.findings.signs import is_shown
from vox_lib.report import animation, pictures
from vox_lib.rollouts.replayer import Outcome, Replayer, Trace, script_of
from vox_lib.workspace.streams import Stream
from vox_lib.workspace.workspace import Workspace

_MOST_NUMBERS = 12  # Of an observation. More would not fit on a line.


def replay(
    workspace: Workspace, number: int, gif: Path | None, code: Path | None
) -> dict[str, Any]:
    every, environment = read_findings(workspace.store), workspace.store.description.environment
    if not 1 <= number <= len(every):
        raise VoxError(f"There is no finding {number}: the run has {len(every)}, counted from 1.")
    for path in filter(None, (gif, code)):
        if path.exists():
            raise VoxError(f"{path} exists already, so it is kept. Choose another name.")
    found, space = every[number - 1], environment.spaces.actions
    trace = Replayer(environment).play(found.seed, script_of(found.actions, space))
    if code:
        write_whole(code, script(found, trace, environment, code.parent).encode())
    if gif:
        rng = workspace.rng(Stream.LOOKS, 0)
        write_whole(gif, animation.gif(pictures.film_of(environment, trace, rng)))
    actions = ["reset", *(str(space.plain(action)) for action in trace.actions)]
    steps = [[action, *_cells(own)] for action, own in zip(actions, trace.outcomes, strict=True)]
    return {
        **found.plain(space),
        "steps": steps,
        "error": str(trace.last.fault.error) if trace.last.fault else "",
        "is_shown": _is_shown(found, trace),
    }


def _is_shown(found: Reproducer, trace: Trace) -> bool:
    return is_shown(found.sign, trace.last) if found.sign else trace.last.terminated


def _cells(outcome: Outcome) -> list[str]:
    """The observation, the reward and any remarks."""
    if outcome.fault:
        return ["", "", outcome.fault.label]
    numbers = " ".join(
        f"{value:.4g}" for value in np.asarray(outcome.values[:_MOST_NUMBERS], float)
    )
    remarks = [f"{'.'.join(map(str, path))}={value}" for path, value in marks_in(outcome.info)]
    remarks += ["terminated"] * outcome.terminated + ["truncated"] * outcome.truncated
    more = " ..." * (len(outcome.values) > _MOST_NUMBERS)
    return [numbers + more, f"{outcome.reward:.4g}", ", ".join(remarks)]
