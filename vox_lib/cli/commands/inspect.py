"""What `vox inspect` shows of a run, a layer or a file, as plain data."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from vox_lib.artifacts import checkpoint, description_format, hdf5
from vox_lib.artifacts.descriptions import description_of
from vox_lib.artifacts.hdf5 import DamagedError
from vox_lib.artifacts.names import LAYER_KINDS, Name
from vox_lib.data.arrays import Array
from vox_lib.envs.inspection import resolved
from vox_lib.errors import VoxError
from vox_lib.verdict.overview import overview
from vox_lib.workspace.workspace import Workspace

_SHOWN_IN_FULL = 32


def of_run(workspace: Workspace) -> dict[str, Any]:
    """The overview, with layers marked stale whose settings or code have changed since."""
    run = overview(workspace.store)
    stale = not _is_described(workspace)
    try:
        for row in run["layers"]:
            if row["state"] == "done":
                names = [Name(kind, row["group"]) for kind in LAYER_KINDS]
                stale = stale or not all(map(workspace.would_write, names))
                row["state"] = "stale" if stale else "done"
    except VoxError as error:  # As for a dataset that has moved. The stored run is still whole.
        workspace.say(f"Notice: there is no telling whether the run is up to date. {error}")
    return run


def _is_described(workspace: Workspace) -> bool:
    """Whether the stored layers are of the environment and the seed that params.yaml names."""
    about, settings = workspace.store.description, workspace.settings
    if about.seed != settings.seed or not about.has_stride_of(settings):
        return False
    try:
        same = about.environment.recipe == resolved(settings.env, settings.horizon)
        return same and workspace.is_of_this_code(about)
    except VoxError:  # One of env.files is missing.
        return False


def notice_if_stale(workspace: Workspace) -> None:
    """For commands that use the stored run as it is."""
    if stale := [row["layer"] for row in of_run(workspace)["layers"] if row["state"] == "stale"]:
        workspace.say(
            f"Notice: the stored run is out of date from layer {stale[0]} on. "
            "`dvc repro` or `vox run` brings it up to date."
        )


def check_stored_episodes(workspace: Workspace) -> None:
    """Those of the layers that a run would keep, if there are any."""
    if description_format.stored(workspace.root) and _is_described(workspace):
        with suppress(DamagedError):
            for name in workspace.store.chain:
                workspace.store.attrs(name)
        workspace.check_replays(name)


def of_layer(workspace: Workspace, layer: int) -> dict[str, Any]:
    rows: list[dict[str, Any]] = of_run(workspace)["layers"]
    about = workspace.store.description
    if not 1 <= layer <= about.horizon:
        raise VoxError(
            f"There is no layer {layer}: the stages work on layers 1 to {about.horizon}."
        )
    first = layer - (layer - 1) % about.stride
    row = next(row for row in rows if row["layer"] == first and not row["superseded"])
    paths = {kind: workspace.root / str(Name(kind, row["group"])) for kind in LAYER_KINDS}
    return row | {"files": {k: of_file(p) for k, p in paths.items() if p.exists()}}


def of_file(path: Path) -> dict[str, Any]:
    if path.suffix == ".pt":
        attrs, arrays = checkpoint.read(path, str(path))
    else:
        content = hdf5.read(path, str(path))
        attrs, arrays = content.attrs, content.arrays
    return {"attributes": attrs, "datasets": {k: _dataset(k, v) for k, v in arrays.items()}}


def _dataset(name: str, array: Array) -> dict[str, Any]:
    about = {"shape": list(array.shape), "dtype": str(array.dtype)}
    values = {"values": array.tolist()} if array.size <= _SHOWN_IN_FULL else {}
    return {**about, "description": description_of(name), **values}
