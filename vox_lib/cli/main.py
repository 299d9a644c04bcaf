"""The `vox` command. Each command imports what it needs, so that `vox --help` is quick."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from vox_lib.cli.progress import Progress
from vox_lib.cli.startup import collect_garbage_seldom
from vox_lib.cli.terminal import friendly_errors, reserve_output, say, warn
from vox_lib.errors import VoxError
from vox_lib.settings.presets import PRESETS
from vox_lib.user_code.calling import own_arguments

if TYPE_CHECKING:
    from vox_lib.workspace.workspace import Workspace

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
Project = Annotated[Path, Option("--project", "-C", help="The project's folder.")]
Json = Annotated[bool, Option("--json", help="Print JSON, for scripts.")]


def main() -> None:
    collect_garbage_seldom()
    with friendly_errors(), own_arguments() as arguments:
        app(arguments)


@app.callback()
def _about(
    debug: Annotated[bool, Option("--debug", help="Show the traceback of an error.")] = False,
) -> None:
    """VoX: explore an environment once, with no reward, and then plan for any reward."""


@contextmanager
def _working_in(
    project: Path, doing: str, as_json: bool = False
) -> Iterator[tuple["Workspace", Progress]]:
    from vox_lib.envs.watchdog import watch
    from vox_lib.workspace.workspace import Workspace

    if as_json:
        reserve_output()
    watch(warn)
    with Progress(doing) as progress, Workspace.open(project, warn, progress.show) as workspace:
        yield workspace, progress


@app.command()
def init(
    folder: Annotated[Path, Argument(metavar="DIR")],
    preset: Annotated[str, Option(help=f"One of {', '.join(PRESETS)}.")] = "lock",
    changes: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="Repeatable.")
    ] = None,
) -> None:
    """Start a project in which `dvc repro` works at once."""
    from vox_lib.project.scaffold import create
    from vox_lib.settings.editing import parse_assignments

    create(folder.resolve(), preset, parse_assignments(changes or []))
    say(f"Made {folder}. In that folder, run `dvc repro` or `vox run`.")


@app.command("set")
def set_(
    changes: Annotated[list[str] | None, Argument(metavar="KEY=VALUE...")] = None,
    project: Project = Path(),
) -> None:
    """Change params.yaml, and keep dvc.yaml in step. Keys are dotted, and values are YAML."""
    from vox_lib.project.scaffold import change, replay_notice
    from vox_lib.settings.editing import parse_assignments

    assignments = parse_assignments(changes or [])
    change(project.resolve(), assignments)
    if "collect.max_steps" in dict(assignments) and (notice := replay_notice(project.resolve())):
        warn(f"Notice: {notice}")


@app.command()
def check(project: Project = Path(), as_json: Json = False) -> None:
    """Try the environment and the settings, and say what a run will cost."""
    from vox_lib.cli import tables
    from vox_lib.cli.commands import check

    with _working_in(project, "check", as_json) as (workspace, _):
        found = check.check(workspace)
    tables.show(found, tables.checked, as_json)


@app.command()
def run(
    project: Project = Path(),
    force: Annotated[bool, Option("--force", "-f", help="Run every stage anew.")] = False,
) -> None:
    """Run the stages that are out of date, in one process, and record them in dvc.lock."""
    from vox_lib.pipeline.runner import hand_over, run_all
    from vox_lib.verdict.overview import verdict_of

    with _working_in(project, "describe") as (workspace, progress):
        ran = run_all(workspace, progress.start, lambda stage, text: say(f"{stage}: {text}"), force)
        progress.start("dvc.lock", 1.0)
        hand_over(workspace, force)
    if not ran:
        say("Everything is up to date.")
    say("\n".join(verdict_of(workspace.store).lines))


@app.command()
def extend(
    steps: Annotated[int, Argument(help="In all, with those that the run has played.")],
    project: Project = Path(),
) -> None:
    """Explore on until the run has played so many steps. No stored step is played again."""
    from vox_lib.pipeline import runner
    from vox_lib.verdict.overview import verdict_of

    with _working_in(project, "describe") as (workspace, progress):
        runner.extend(workspace, steps, progress.start, lambda stage, text: say(f"{stage}: {text}"))
        progress.start("dvc.lock", 1.0)
        runner.hand_over(workspace)
    say("\n".join(verdict_of(workspace.store).lines))


@app.command()
def inspect(
    target: Annotated[str, Argument(metavar="[LAYER | FILE]", show_default=False)] = "",
    project: Project = Path(),
    as_json: Json = False,
) -> None:
    """Show the run's layers, one layer in detail, or an artifact file."""
    from vox_lib.cli import tables
    from vox_lib.cli.commands import inspect
    from vox_lib.workspace.workspace import Workspace

    if as_json:
        reserve_output()
    if target.isdecimal():
        workspace = Workspace.open(project, warn)
        tables.show(inspect.of_layer(workspace, int(target)), tables.layer, as_json)
    elif (project / target).is_dir():
        tables.show(inspect.of_run(Workspace.open(project / target, warn)), tables.run, as_json)
    else:
        tables.show(inspect.of_file(project / target), tables.file, as_json)


@app.command()
def findings(project: Project = Path(), as_json: Json = False) -> None:
    """List the errors, rare flags and rare endings that the run met, with their reproducers."""
    from vox_lib.artifacts.store import Store
    from vox_lib.cli import tables
    from vox_lib.findings.reproducer import read_findings

    store = Store(project.resolve(), allow_import=False)
    space = store.description.environment.spaces.actions
    tables.show([item.plain(space) for item in read_findings(store)], tables.findings, as_json)


@app.command()
def replay(
    number: Annotated[int, Argument(help="As `vox findings` lists it.")],
    gif: Annotated[Path | None, Option(metavar="FILE", help="Draw it.")] = None,
    script: Annotated[
        Path | None, Option(metavar="FILE", help="Write a test that needs no VoX.")
    ] = None,
    project: Project = Path(),
) -> None:
    """Play a finding again, and show its steps."""
    from vox_lib.cli import tables
    from vox_lib.cli.commands.replay import replay

    files = [path and path.resolve() for path in (gif, script)]
    with _working_in(project, "replay") as (workspace, _):
        found = replay(workspace, number, *files)
    tables.replayed(found)
    for path in filter(None, (gif, script)):
        say(f"Wrote {path}")


@app.command()
def plan(
    reward: Annotated[
        str | None, Option(metavar="MODULE:FUNCTION", help="By default, the environment's.")
    ] = None,
    method: Annotated[str, Option(help="fqi (stored steps) or psdp.")] = "fqi",
    episodes: Annotated[
        int | None, Option(help="Per layer, for psdp. By default, plan.episodes.")
    ] = None,
    steps: Annotated[
        int | None, Option(help="Extra steps that fqi may play. By default, plan.steps.")
    ] = None,
    out: Annotated[Path | None, Option(help="By default, policies/FUNCTION.h5.")] = None,
    project: Project = Path(),
    as_json: Json = False,
) -> None:
    """Plan for a reward, save the policy and report its return."""
    from vox_lib.cli import tables
    from vox_lib.cli.commands.replan import replan

    name = (reward or "environment").replace(":", ".").rpartition(".")[2]
    out = out or project / "policies" / f"{name}.h5"
    target = out.absolute()
    with _working_in(project, "plan", as_json) as (workspace, _):
        found = {"policy": str(out), **replan(workspace, reward, method, episodes, steps, target)}
    tables.show(found, tables.pairs, as_json)


@app.command()
def export(
    dataset_id: Annotated[str, Argument()] = "vox/cover-v0",
    stored: Annotated[
        bool, Option("--stored", help="The episodes that the run stored. None is played.")
    ] = False,
    episodes: Annotated[int | None, Option(min=1, max=1_000_000, help="By default, 100.")] = None,
    layer: Annotated[int | None, Option(help="The cover's layer. By default, H+1.")] = None,
    out: Annotated[Path | None, Option(help="A datasets folder. By default, Minari's own.")] = None,
    flatten: Annotated[
        bool, Option("--flatten", help="Make each observation one vector, as d3rlpy needs.")
    ] = False,
    onnx: Annotated[
        Path | None, Option(metavar="FILE", help="Write the planned policy, and no dataset.")
    ] = None,
    project: Project = Path(),
) -> None:
    """Write a Minari dataset of a cover's episodes or the stored ones, or the policy as ONNX."""
    from vox_lib.artifacts.minari_format import datasets_folder
    from vox_lib.cli.commands import export

    if onnx:
        if stored or episodes or layer is not None or out or flatten:
            raise VoxError("--onnx writes the policy, so it takes none of a dataset's options.")
        target = onnx.absolute()
        with _working_in(project, "export") as (workspace, _):
            export.export_policy(workspace, target)
        say(f"Wrote the planned policy to {onnx}")
        return
    if stored and (episodes or layer is not None):
        raise VoxError(
            "--stored writes every stored episode, so it takes no --episodes or --layer."
        )
    folder, count = datasets_folder(out), None if stored else episodes or 100
    with _working_in(project, "export") as (workspace, _):
        target, written = export.export(workspace, dataset_id, folder, layer, count, flatten)
    say(f"Wrote {written:,} episodes as {dataset_id}, in {target}")


@app.command()
def budget(
    epsilon: Annotated[float, Option("--epsilon", "--eps")],
    delta: Annotated[float, Option()],
    dim: Annotated[int, Option("--dim", "-d", max=10**6)],
    actions: Annotated[int, Option("--actions", "-A", max=10**9)],
    horizon: Annotated[int, Option("--horizon", "-H", max=10**9)],
    log_phi: Annotated[float, Option(help="The natural logarithm of the class's size.")],
    constant: Annotated[float, Option(help="The paper's unspecified constant.")] = 1.0,
    as_json: Json = False,
) -> None:
    """Print the theorem's eta, its three sample sizes and its alpha."""
    from vox_lib.algorithms.budget import theorem_budget
    from vox_lib.cli import tables

    found = theorem_budget(epsilon, delta, dim, actions, horizon, log_phi, constant)
    tables.show(found, tables.budget, as_json)
