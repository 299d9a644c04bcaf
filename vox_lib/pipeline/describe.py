"""describe: try the environment, and note the code that each later stage runs."""

from functools import partial

from vox_lib.artifacts import description_format
from vox_lib.artifacts.files import write_if_changed
from vox_lib.artifacts.names import ENVIRONMENT, EXTENT, groups
from vox_lib.envs.inspection import inspect_environment
from vox_lib.project import earlier, memory
from vox_lib.project.stages import STAGES, manifest_name
from vox_lib.rollouts.workers import apart
from vox_lib.settings.schema import Settings
from vox_lib.settings.together import check_together, doubts, fitting
from vox_lib.workspace.workspace import Workspace

_SEEN_OTHERWISE = ("max_steps", "horizon")  # By the stage's own params, and by `_horizon_line`.
_HORIZON = "# shared for horizon: "


def run(workspace: Workspace, force: bool = False) -> None:
    """The environment is tried only if it is new, since that plays a few episodes."""
    root, settings, cache = workspace.root, workspace.settings, workspace.cache
    check_together(settings)
    earlier.keep_all(root, cache)
    recipe = workspace.description_recipe
    if older := earlier.set_older_format_aside(root):
        version, aside = older
        workspace.say(f"Notice: the stored run is in format {version}. A copy is kept in {aside}.")
    if force or not (description_format.stored_recipe(root) == recipe or cache.recall(recipe)):
        trying = partial(inspect_environment, settings.env, settings.horizon)
        found = trying() if settings.rollouts.backend == "inline" else apart(trying)
        if found.fault:  # It may be passing, and the layers before it are worth having.
            workspace.say(f"Notice: in a trial before the run: {found.fault}")
        memory.check(settings, found.environment.spaces)
        description_format.write(root, found, settings, workspace.environment_code, recipe)
    vars(workspace).pop("store", None)
    about = workspace.store.description
    if force or not cache.has(recipe, {}, about.digest):
        cache.keep(recipe, {}, about.digest, [ENVIRONMENT, EXTENT])
    for notice in (*about.notices, *doubts(settings, about.environment.spaces.actions.count)):
        workspace.say(f"Notice: {notice}")
    earlier.shelve(root / "data", groups(settings.horizon, settings.collect.stride))
    for stage in STAGES:
        manifest = workspace.manifest(stage) + _facts(settings, stage)
        manifest += _horizon_line(workspace) if stage == "collect" else ""
        write_if_changed(root / manifest_name(stage), manifest.encode())


def _horizon_line(workspace: Workspace) -> str:
    """Has DVC rerun `collect` once a new horizon changes the shares of a stored run's cap.

    The line stays until that happens again. Other runs never get it, and so DVC leaves their
    layers alone when the horizon changes.
    """
    if workspace.has_outdated_shares():
        return f"{_HORIZON}{workspace.settings.horizon}\n"
    path = workspace.root / manifest_name("collect")
    lines = path.read_text("utf-8").splitlines(keepends=True) if path.is_file() else []
    return "".join(line for line in lines if line.startswith(_HORIZON))


def _facts(settings: Settings, stage: str) -> str:
    """Comment lines, by which DVC sees what the stage takes from other stages' settings."""
    collect, spanner = settings.collect, settings.spanner
    facts: dict[str, object] = {}
    online = spanner.lin_opt == "psdp" or spanner.lin_est == "estvec"
    fixed = collect.episodes != "auto" and collect.lookahead in ("auto", 0) and collect.stride == 1
    if stage == "learn":
        facts = {"sparse": settings.facts["sparse"]}
        facts |= {"horizon": settings.horizon} if settings.forced_model == "network" else {}
    elif stage == "collect" and not fixed:
        facts = {key: fact for key, fact in settings.facts.items() if key not in _SEEN_OTHERWISE}
    elif (stage == "spanner" and online) or (stage == "plan" and settings.plan.method == "psdp"):
        facts = {"max_steps": collect.cap, **fitting(settings, stage)}
    return "".join(f"# {name}: {value}\n" for name, value in facts.items())
