"""Running stages: one for DVC, or all that are out of date for `vox run`.

`vox run` has a loop of its own because DVC starts a process and rewrites dvc.lock for each stage.
"""

import importlib
from collections.abc import Callable
from functools import partial
from numbers import Real

from vox_lib.artifacts.hdf5 import DamagedError
from vox_lib.artifacts.names import STAGE_OF, Name
from vox_lib.errors import VoxError
from vox_lib.pipeline import extensions
from vox_lib.project import dvc_file, dvc_lock, dvc_process, earlier_results, ram, scaffold
from vox_lib.project.stages import STAGES
from vox_lib.project.writer_lock import only_writer
from vox_lib.rollouts.sightings import Tally
from vox_lib.settings.parsing import read_settings
from vox_lib.settings.schema import MAX_STEPS
from vox_lib.workspace.workspace import Workspace

RECALLED = "taken from DVC's cache"
Starting = Callable[[str, float], None]
Finished = Callable[[str, str], None]


def run_for_dvc(workspace: Workspace, stage: str, number: int) -> str:
    """`number` is the layer; for `describe`, how many layers DVC has read from dvc.yaml."""
    root = workspace.root
    with only_writer(root, against_dvc=False):
        if stage == "describe":
            return _describe_for_dvc(workspace, number)
        _check_description(workspace, stage)
        if stage == "plan" and workspace.has_outdated_shares():
            raise VoxError(
                "DVC restored layers that shared the step cap for another horizon. "
                "Run `dvc repro` again, which replays them."
            )
        if stage == "report":
            return _report(workspace)
        layer = number * STAGES[stage].per_layer
        [name] = [Name(kind, layer) for kind, maker in STAGE_OF.items() if maker == stage]
        is_due = not dvc_process.notes(root).get("has_replayed")
        forced = dvc_lock.is_forced(root, name.stage)
        summary, has_checked = _make(workspace, name, forced, copy=False, replays=is_due)
        if has_checked:
            dvc_process.note(root, has_replayed=True)
        return summary


def _describe_for_dvc(workspace: Workspace, layers_read: int) -> str:
    from vox_lib.pipeline import describe

    root, settings = workspace.root, workspace.settings
    again = f"dvc.yaml now matches params.yaml (horizon {settings.horizon})"
    has_read_all = layers_read in (0, dvc_file.layer_count(settings))
    # An open stride is known only afterwards. A clone's dvc.yaml may have it right already.
    is_mended = not settings.stride_is_open and dvc_file.sync(root, settings)
    if not is_mended and (has_read_all or settings.stride_is_open):
        dvc_process.forget_notes(root)
        describe.run(workspace, dvc_process.forces_describe(root))
        is_mended, about = dvc_file.sync(root, settings), workspace.store.description
        again += ", with the stride of 1 that this task needs" * about.is_layered
    if is_mended or not has_read_all:
        raise VoxError(f"{again}: run `dvc repro` again.")
    return workspace.store.description.environment.recipe.id


def run_all(
    workspace: Workspace,
    starting: Starting = lambda stage, progress: None,
    finished: Finished = lambda stage, summary: None,
    force: bool = False,
) -> int:
    """Make every file that is not what its stage would write now. Returns how many stages ran."""
    from vox_lib.pipeline import describe

    with only_writer(workspace.root, against_dvc=True):
        dvc_file.sync(workspace.root, workspace.settings)
        describe.run(workspace, force)
        if workspace.settings.stride_is_open:
            dvc_file.sync(workspace.root, workspace.settings)
        chain, ran, is_due = workspace.store.chain, 0, True
        for place, name in enumerate(chain):
            if not is_current(workspace, name) or force:
                starting(name.stage, place / len(chain))
                summary, has_checked = _make(workspace, name, force, copy=True, replays=is_due)
                is_due &= not has_checked
                finished(name.stage, summary)
                ran += 1
        from vox_lib.pipeline import report

        if not report.is_current(workspace) or force:
            starting("report", 1.0)
            finished("report", _report(workspace))
            ran += 1
        return ran


def extend(workspace: Workspace, total: int, starting: Starting, finished: Finished) -> None:
    """Bring the run up to date, and then go on to `total` steps if it can use them."""
    is_whole_number = isinstance(total, Real) and not isinstance(total, bool) and not total % 1
    if not (is_whole_number and 1 <= total <= MAX_STEPS):
        raise VoxError(f"The total is {total!r}, but it must be from 1 to {MAX_STEPS:,} steps.")
    run_all(workspace, starting, finished)
    if reason := extensions.reason_not_to_extend(workspace, total):
        workspace.say(f"Notice: the run was not extended. {reason}")
        return
    totals = [*workspace.settings.collect.extend_to, int(total)]
    scaffold.change(workspace.root, [("collect.extend_to", totals)])
    collect = workspace.settings.collect.model_copy(update={"extend_to": totals})
    workspace.settings = workspace.settings.model_copy(update={"collect": collect})
    run_all(workspace, starting, finished)


def hand_over(workspace: Workspace, forced: bool = False) -> None:
    """Record a finished `run_all` in dvc.lock. Failing that, `dvc repro` finds it in the cache."""
    root = workspace.root
    if not (root / ".dvc").is_dir():
        return
    try:
        with only_writer(root, against_dvc=False):
            if read_settings(root) != workspace.settings:
                raise VoxError("params.yaml changed during the run, so dvc.lock was not updated.")
            dvc_lock.hand_over(root, forced)
    except VoxError as error:
        workspace.say(f"Notice: {error}")


def is_current(workspace: Workspace, name: Name) -> bool:
    """A damaged file is out of date. A newer format raises, and so is left as it is."""
    try:
        workspace.store.check_whole(name)
        return workspace.would_write(name)
    except DamagedError:
        return False


def _make(
    workspace: Workspace, name: Name, force: bool, copy: bool, replays: bool
) -> tuple[str, bool]:
    """With `replays`, stored episodes are checked before any new one, which a run does once.

    Returns the stage's summary, and whether it checked.
    """
    recipe, given = workspace.provenance(name).recipe, workspace.context(name)
    if not force and workspace.cache.recall(recipe, given.match):
        workspace.store.forget(name)
        if is_current(workspace, name):
            return RECALLED, False
    workspace.before_playing = partial(workspace.check_replays, name) if replays else None
    summary = _run(workspace, name)
    earlier_results.keep(workspace.cache, workspace.store.attrs(name), copy)
    return summary, replays and workspace.before_playing is None


def _check_description(workspace: Workspace, stage: str) -> None:
    """A stage that is run by itself must not play another environment than params.yaml names."""
    about, settings = workspace.store.description, workspace.settings
    changed = (about.horizon, about.seed) != (settings.horizon, settings.seed)
    changed |= not about.has_stride_of(settings)
    if about.extend_to != settings.collect.extend_to:
        raise VoxError(
            "collect.extend_to has changed since `describe` ran. Run `dvc repro describe` first, "
            "or `dvc repro`."
        )
    if changed or (STAGES[stage].plays and about.recipe != workspace.description_recipe):
        raise VoxError(
            "The environment, its code, horizon, stride or seed has changed since `describe` ran. "
            "Run `dvc repro describe` first, or `dvc repro`."
        )


def _report(workspace: Workspace) -> str:
    from vox_lib.pipeline import report

    dvc_file.sync(workspace.root, workspace.settings)  # The run now shows which plots it can fill.
    return report.run(workspace)


def _run(workspace: Workspace, name: Name) -> str:
    """Stages are imported as needed, so that each process loads only what it uses."""
    about = workspace.store.description
    ram.check(workspace.settings, about.environment.spaces, about.bytes_per_observation)
    workspace.tally = Tally()
    with workspace.store.working_on(name.layer):
        if extensions.stays_idle(workspace, name):
            return extensions.write_idle(workspace, name)
        stage = importlib.import_module(f"vox_lib.pipeline.{STAGE_OF[name.kind]}")
        summary: str = stage.run(workspace, name.layer and about.layer_of(name.layer))
    ram.give_back()
    return summary
