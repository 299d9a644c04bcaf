"""Bringing a project up to date from Python, as `vox run` does from a shell."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from vox_lib.cli.progress import Progress
from vox_lib.cli.terminal import say, warn
from vox_lib.errors import VoxError
from vox_lib.pipeline.runner import extend, hand_over, run_all
from vox_lib.workspace.workspace import Workspace

# By a module's name: its import and its digest, when a project last ran.
_imports: dict[str, tuple[Any, str]] = {}


def run_project(
    root: Path, total: int | None = None, is_in_doubt: bool = False, force: bool = False
) -> None:
    """With a `total`, the run is then extended to so many steps."""

    def finished(stage: str, summary: str) -> None:
        if not stage.startswith(("spanner", "cover")):  # Those add no figure to the progress.
            say(f"{stage}: {summary}")

    with (
        Progress("describe") as progress,
        Workspace.open(root, warn, progress.show) as workspace,
    ):
        workspace.is_in_doubt = is_in_doubt
        with _as_imported(workspace):
            if total is None:
                run_all(workspace, progress.start, finished, force)
            else:
                extend(workspace, total, progress.start, finished)
        progress.start("dvc.lock", 1.0)
        hand_over(workspace, force)


@contextmanager
def _as_imported(workspace: Workspace) -> Iterator[None]:
    """Python goes on running a module as it was, so its episodes must not pass for the edit's."""
    digests = {name: workspace.sources.of_users_module(name) for name in workspace.environment_code}

    def spec_of(name: str) -> Any:
        return getattr(sys.modules.get(name), "__spec__", None)  # A reload makes a new one.

    for name, digest in digests.items():
        spec, then = _imports.get(name, (None, digest))
        if spec and spec is spec_of(name) and then != digest:
            raise VoxError(
                f"The module {name} has changed since it was imported. Restart Python, or call "
                "importlib.reload on it."
            )
    try:
        yield
    finally:
        _imports.update({name: (spec_of(name), digest) for name, digest in digests.items()})
