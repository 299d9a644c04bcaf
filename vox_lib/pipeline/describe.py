"""The first stage: resolve the environment, and note the code that each later stage runs."""

import shutil
from pathlib import Path

from vox_lib.artifacts import description_format
from vox_lib.artifacts.files import write_if_changed
from vox_lib.envs.description import describe
from vox_lib.pipeline.workspace import Workspace
from vox_lib.project import memory
from vox_lib.project.code import environment_code
from vox_lib.project.stages import STAGES, manifest_name


def run(workspace: Workspace) -> None:
    root, settings = workspace.root, workspace.settings
    environment = describe(settings.env, settings.horizon)
    memory.check(settings, environment.spaces)
    for name in environment.spaces.observations.text_fields:
        workspace.say(f"Notice: {name} is text, and is left out.")
    code = environment_code(settings.env, root)
    description_format.write(root, environment, settings.seed, settings.horizon, code)
    for stage in STAGES:
        write_if_changed(root / manifest_name(stage), workspace.manifest(stage).encode())
    _shelve(root / "data", settings.horizon)


def _shelve(data: Path, horizon: int) -> None:
    """Move layers past the horizon out of the results, and back when it grows again."""
    shelf = data / ".beyond_horizon"
    for folder in data.glob("layer_[0-9][0-9][0-9]"):
        if int(folder.name[-3:]) > horizon:
            shelf.mkdir(exist_ok=True)
            shutil.rmtree(shelf / folder.name, ignore_errors=True)
            folder.rename(shelf / folder.name)
    for folder in shelf.glob("layer_[0-9][0-9][0-9]"):
        if int(folder.name[-3:]) <= horizon and not (data / folder.name).exists():
            folder.rename(data / folder.name)
