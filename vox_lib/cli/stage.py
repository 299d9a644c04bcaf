"""The entry point of the scripts in stages/."""

from pathlib import Path

from vox_lib.cli.progress import Progress
from vox_lib.cli.startup import collect_garbage_seldom
from vox_lib.cli.terminal import friendly_errors, say, warn
from vox_lib.errors import VoxError
from vox_lib.user_code.calling import own_arguments


def main(stage: str) -> None:
    """Run one stage of the project in the current folder. A layer's stage takes its number."""
    collect_garbage_seldom()
    with friendly_errors(), own_arguments() as arguments:
        from vox_lib.envs.watchdog import watch
        from vox_lib.pipeline.runner import run_for_dvc
        from vox_lib.project.stages import STAGES
        from vox_lib.workspace.workspace import Workspace

        watch(warn)
        word = next(iter(arguments), "0")
        if not word.isdigit() or (stage in STAGES and STAGES[stage].per_layer and not int(word)):
            raise VoxError(f"Give the layer, counting from 1: python stages/{stage}.py 3")
        with (
            Progress(stage) as progress,
            Workspace.open(Path.cwd(), warn, progress.show) as workspace,
        ):
            summary = run_for_dvc(workspace, stage, int(word))
        say(summary)
        if stage == "report":
            from vox_lib.verdict.overview import verdict_of

            say("\n".join(verdict_of(workspace.store).lines))
