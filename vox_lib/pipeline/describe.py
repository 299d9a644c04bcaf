"""The first stage: resolve the environment, and note the code that each later stage runs."""

import shutil
from pathlib import Path

from vox_lib.artifacts import description_format
from vox_lib.artifacts.files import write_if_changed
from vox_lib.artifacts.names import groups
from vox_lib.envs.description import describe
from vox_lib.errors import VoxError
from vox_lib.project import memory
from vox_lib.project.code import environment_code
from vox_lib.project.stages import STAGES, manifest_name
from vox_lib.settings.schema import Settings
from vox_lib.workspace.workspace import Workspace


def run(workspace: Workspace) -> None:
    root, settings = workspace.root, workspace.settings
    if settings.collect.stride > 1 and (setting := settings.dense_because):
        raise VoxError(
            f"collect.stride is {settings.collect.stride}, which needs the pooled model, but "
            f"{setting} asks for features of each layer. Set one of the two back to its default."
        )
    environment = describe(settings.env, settings.horizon)
    memory.check(settings, environment.spaces)
    for name in environment.spaces.observations.text_fields:
        workspace.say(f"Notice: {name} is text, and is left out.")
    code = environment_code(settings.env, root)
    description_format.write(root, environment, settings, code)
    for stage in STAGES:
        write_if_changed(
            root / manifest_name(stage),
            (workspace.manifest(stage) + _facts(settings, stage)).encode(),
        )
    _shelve(root / "data", groups(settings.horizon, settings.collect.stride))


def _facts(settings: Settings, stage: str) -> str:
    """Comment lines, by which DVC sees what the stage takes from other stages' settings."""
    collect, spanner = settings.collect, settings.spanner
    facts: dict[str, object] = {}
    online = spanner.lin_opt == "psdp" or spanner.lin_est == "estvec"
    fixed = collect.episodes != "auto" and collect.lookahead in ("auto", 0) and collect.stride == 1
    if stage == "learn":
        facts = {"sparse": settings.facts["sparse"]}
    elif stage == "collect" and not fixed:
        facts = dict(settings.facts)
    elif (stage == "spanner" and online) or (stage == "plan" and settings.plan.method == "psdp"):
        facts = {"max_steps": collect.cap}
    return "".join(f"# {name}: {value}\n" for name, value in facts.items())


def _shelve(data: Path, layers: range) -> None:
    """Move layers that are not in the run out of the results, and back when they are again."""
    shelf = data / ".beyond_horizon"
    for folder in data.glob("layer_[0-9][0-9][0-9]"):
        if int(folder.name[-3:]) not in layers:
            shelf.mkdir(exist_ok=True)
            shutil.rmtree(shelf / folder.name, ignore_errors=True)
            folder.rename(shelf / folder.name)
    for folder in shelf.glob("layer_[0-9][0-9][0-9]"):
        if int(folder.name[-3:]) in layers and not (data / folder.name).exists():
            folder.rename(data / folder.name)
