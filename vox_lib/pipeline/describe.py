"""describe: try the environment, and note the code that each later stage runs."""

from functools import partial
from typing import Any

from vox_lib.artifacts import description_format
from vox_lib.artifacts.chain import headers
from vox_lib.artifacts.description_format import Description
from vox_lib.artifacts.files import write_if_changed
from vox_lib.artifacts.names import ENVIRONMENT, EXTENT, STAGE_OF
from vox_lib.artifacts.old_formats.backup import set_older_format_aside
from vox_lib.envs.inspection import Inspection, inspect_environment
from vox_lib.errors import VoxError
from vox_lib.project import earlier_results, ram
from vox_lib.project.code.sources import as_one
from vox_lib.project.stages import STAGES, manifest_name
from vox_lib.rollouts.workers import apart
from vox_lib.settings.combinations import cautions, check_together, fitting
from vox_lib.settings.schema import MAX_GROUPS, Settings
from vox_lib.workspace.unseen_changes import check_if_in_doubt
from vox_lib.workspace.workspace import LOADED, Workspace

_SEEN_OTHERWISE = ("max_steps", "horizon")  # By the stage's own params, and `_outdating_lines`.
_BRACES = (
    "DVC's own commands fail in a folder whose path has braces. `vox run` works here, but rename "
    "the folder to use DVC."
)
_HORIZON, _LATE = "# shared for horizon: ", "# loaded in play: "


def run(workspace: Workspace, force: bool = False) -> None:
    """The environment is tried only if it is new, since that plays a few episodes."""
    root, settings, cache = workspace.root, workspace.settings, workspace.cache
    check_together(settings)
    if "{" in str(root) and (root / ".dvc").is_dir():
        workspace.say(f"Notice: {_BRACES}")
    earlier_results.keep_all(root, cache)
    recipe = workspace.description_recipe
    if older := set_older_format_aside(root):
        version, aside = older
        workspace.say(f"Notice: the stored run is in format {version}. A copy is kept in {aside}.")
    if force:
        earlier_results.forget_results(root, cache)
    if is_new := force or not _is_described(workspace):
        _try_environment(workspace)
    description_format.note_extensions(root, settings.collect.extend_to)
    vars(workspace).pop("store", None)
    about = workspace.store.description
    if not cache.has(recipe, conditions := {"sources": about.sources}, about.digest):
        cache.keep(recipe, conditions, about.digest, [ENVIRONMENT, EXTENT])
    actions = about.environment.spaces.actions
    for notice in (*about.notices, *cautions(settings, actions.mask_size)):
        workspace.say(f"Notice: {notice}")
    earlier_results.shelve(root / "data", about.groups)
    check_if_in_doubt(workspace, has_stored=not is_new)
    stored = [*headers(root)]
    for stage in STAGES:
        manifest = workspace.manifest(stage) + _settings_of_others(settings, about, stage)
        if stage in ("collect", "plan"):
            manifest += _outdating_lines(workspace, stage, stored)
        write_if_changed(root / manifest_name(stage), manifest.encode())


def _is_described(workspace: Workspace) -> bool:
    """By the stored description, or by one that is taken back from the cache."""
    recipe, are_as = workspace.description_recipe, workspace.sources.are_as
    stored = description_format.stored(workspace.root)
    if stored and stored.recipe == recipe and are_as(stored.sources):
        return True
    return workspace.cache.recall(recipe, lambda then: are_as(then["sources"]))


def _try_environment(workspace: Workspace) -> None:
    settings = workspace.settings
    trying = partial(
        inspect_environment, settings.env, settings.horizon, settings.must_list_actions
    )
    found = trying() if settings.rollouts.backend == "inline" else apart(trying)
    if found.fault:  # It may be passing, and the layers before it are worth having.
        workspace.say(f"Notice: in a trial before the run: {found.fault}")
    ram.check(settings, found.environment.spaces, found.bytes_per_observation)
    sources = workspace.sources.of_makers(found.makers)
    sources |= workspace.loaded(found.loads, known=sources)
    code = workspace.environment_code | ({LOADED: as_one(sources)} if sources else {})
    recipe, stride = workspace.description_recipe, stride_for(settings, found)
    description_format.write(workspace.root, found, settings, stride, code, sources, recipe)


def stride_for(settings: Settings, found: Inspection) -> int:
    if not settings.stride_is_open:
        return settings.stride
    from vox_lib.models.select.stride import needs_each_layer

    if not needs_each_layer(found.steps, found.environment.spaces, bool(settings.dense_because)):
        return settings.stride
    if settings.horizon > MAX_GROUPS:
        raise VoxError(
            f"horizon is {settings.horizon:,}, but this task's layers must be learned one by one, "
            f"and then the limit is {MAX_GROUPS}. Lower horizon, or set features.model=network."
        )
    return 1


def _outdating_lines(workspace: Workspace, stage: str, stored: list[dict[str, Any]]) -> str:
    """Have DVC rerun a stage whose stored result is outdated by what DVC cannot see.

    That is a file that the environment loaded only as it played, or a new horizon that changes the
    shares of the cap. A line stays until that happens again. Other runs never get one, and so DVC
    leaves their layers alone when the horizon changes.
    """
    path = workspace.root / manifest_name(stage)
    old = path.read_text("utf-8").splitlines(keepends=True) if path.is_file() else []
    lines = {start: line for line in old for start in (_HORIZON, _LATE) if line.startswith(start)}
    if stage == "collect" and workspace.has_outdated_shares():
        lines[_HORIZON] = f"{_HORIZON}{workspace.settings.horizon}\n"
    own = (attrs for attrs in stored if STAGE_OF[attrs["kind"]] == stage)
    late = {name: digest for attrs in own for name, digest in attrs.get("sources", {}).items()}
    if not workspace.sources.are_as(late):
        lines[_LATE] = f"{_LATE}{as_one(workspace.sources.digests(late))}\n"
    return "".join(sorted(lines.values()))


def _settings_of_others(settings: Settings, about: Description, stage: str) -> str:
    """Comment lines, by which DVC sees what the stage takes from other stages' settings."""
    collect, spanner = settings.collect, settings.spanner
    read: dict[str, object] = {}
    online = spanner.lin_opt == "psdp" or spanner.lin_est == "estvec"
    fixed = collect.episodes != "auto" and collect.lookahead in ("auto", 0) and about.stride == 1
    if stage == "learn":
        read = {"sparse": settings.across_stages["sparse"]}
        are_listed = about.environment.spaces.actions.are_listed
        is_network = settings.forced_model == "network" or not are_listed
        read |= {"horizon": settings.horizon} if is_network else {}
    elif stage == "collect" and not fixed:
        read = {
            key: value
            for key, value in settings.across_stages.items()
            if key not in _SEEN_OTHERWISE
        }
    elif (stage == "spanner" and online) or (stage == "plan" and settings.plan.method == "psdp"):
        read = {"max_steps": collect.cap, **fitting(settings, stage)}
    return "".join(f"# {name}: {value}\n" for name, value in read.items())
