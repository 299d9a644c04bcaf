"""Replaying a few stored episodes wherever the digests may have missed a change."""

import json
from contextlib import suppress

from vox_lib.artifacts.files import write_json
from vox_lib.envs.making import DefinedElsewhereError
from vox_lib.errors import VoxError
from vox_lib.project.code.digests import beyond_digests
from vox_lib.workspace.replays import ChangedError
from vox_lib.workspace.workspace import Workspace

# Digests of the environment variables at the last run. They are of this machine, and no result.
_VARIABLES = "data/.variables.json"


def check_if_in_doubt(workspace: Workspace, has_stored: bool) -> None:
    """Raises if the environment has changed. With no cause for doubt, nothing is played."""
    root, loaded = workspace.root, workspace.store.description.sources
    opaque, variables = beyond_digests(workspace.settings.env, root, loaded)
    noted = variables
    with suppress(OSError, ValueError):
        noted = json.loads((root / _VARIABLES).read_bytes())
    if has_stored and (opaque or variables != noted or workspace.is_in_doubt):
        try:
            _check_stored(workspace)
        except ChangedError:
            raise
        except DefinedElsewhereError:
            return
        except VoxError as error:  # A teammate may have the results, and not the simulator.
            workspace.say(f"Notice: no stored episode could be played again as a check. {error}")
            return
    write_json(root / _VARIABLES, variables)


def _check_stored(workspace: Workspace) -> None:
    """The episodes of the layers that a run would keep."""
    with suppress(VoxError):
        for name in workspace.store.chain:
            if not workspace.would_write(name):
                break
    workspace.check_replays(name)
