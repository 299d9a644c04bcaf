"""Running stages: one for DVC, or all that are out of date for `vox run`."""

import importlib
from collections.abc import Callable

from vox_lib.artifacts.hdf5 import DamagedError
from vox_lib.artifacts.names import STAGE_OF, Name
from vox_lib.errors import VoxError
from vox_lib.pipeline import describe
from vox_lib.project import dvc_cache, dvc_file, memory
from vox_lib.project.lock import only_writer
from vox_lib.workspace.workspace import Workspace


def run_for_dvc(workspace: Workspace, stage: str, number: int) -> str:
    """`number` is the layer; for `describe`, how many layers DVC has read from dvc.yaml."""
    root, settings = workspace.root, workspace.settings
    with only_writer(root, against_dvc=False):
        if stage != "describe":
            return _recalled(workspace, stage, number) or _run(workspace, stage, number)
        if dvc_file.sync(root, settings) or number not in (0, settings.horizon):
            raise VoxError(
                f"dvc.yaml now matches params.yaml (horizon {settings.horizon}): "
                "run `dvc repro` again."
            )
        describe.run(workspace)
        return workspace.store.description.environment.recipe.id


def run_all(
    workspace: Workspace,
    starting: Callable[[str, float], None] = lambda stage, progress: None,
    finished: Callable[[str, str], None] = lambda stage, summary: None,
) -> int:
    """Run every stage whose output is not what it would write now. Returns how many ran."""
    with only_writer(workspace.root, against_dvc=True):
        dvc_file.sync(workspace.root, workspace.settings)
        describe.run(workspace)
        chain, ran = workspace.store.chain, 0
        for place, name in enumerate(chain):
            if not is_current(workspace, name):
                starting(name.stage, place / len(chain))
                finished(name.stage, _run(workspace, STAGE_OF[name.kind], name.layer))
                ran += 1
        from vox_lib.pipeline import report

        if not report.is_current(workspace):
            starting("report", 1.0)
            finished("report", _run(workspace, "report", 0))
            ran += 1
        return ran


def is_current(workspace: Workspace, name: Name) -> bool:
    """A damaged file is out of date. A newer format raises, and so is left as it is."""
    try:
        workspace.store.read(name)
        return workspace.would_write(name)
    except DamagedError:
        return False


def _recalled(workspace: Workspace, stage: str, layer: int) -> str:
    """A stage that would write what DVC's cache holds takes that, and plays nothing."""
    if stage not in ("collect", "spanner", "plan"):
        return ""
    [name] = [Name(kind, layer) for kind, maker in STAGE_OF.items() if maker == stage]
    restored = dvc_cache.restore(workspace.root, name.stage)
    if restored and is_current(workspace, name):
        return "unchanged by the new settings, and taken from DVC's cache"
    for path in restored:
        path.unlink()
    vars(workspace).pop("store", None)
    return ""


def _run(workspace: Workspace, stage: str, layer: int) -> str:
    """Stages are imported as needed, so that each process loads only what it uses."""
    about = workspace.store.description
    asked = workspace.settings.horizon, workspace.settings.collect.stride, workspace.settings.seed
    if (about.horizon, about.stride, about.seed) != asked:
        raise VoxError("horizon, stride or seed has changed since `describe` ran. Run `dvc repro`.")
    memory.check(workspace.settings, about.environment.spaces)
    summary: str = importlib.import_module(f"vox_lib.pipeline.{stage}").run(workspace, layer)
    return summary
