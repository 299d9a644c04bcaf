"""Starting a project, and changing its settings."""

import shutil
import subprocess
from pathlib import Path
from typing import Any

from vox_lib.artifacts.files import write_if_changed, write_whole
from vox_lib.artifacts.names import COVERAGE, ENVIRONMENT, FINDINGS, METRICS, PROGRESS, REPORT
from vox_lib.errors import VoxError
from vox_lib.project import dvc_file
from vox_lib.project.stages import STAGES
from vox_lib.project.writer_lock import only_writer
from vox_lib.settings.combinations import check_groups
from vox_lib.settings.editing import default_text, edited
from vox_lib.settings.parsing import PARAMS, parse_settings, read_settings, read_text
from vox_lib.settings.presets import PRESETS

Changes = list[tuple[str, Any]]
_SCRIPT = '''"""DVC stage: {summary}."""

from vox_lib.cli.stage import main

if __name__ == "__main__":
    main("{name}")
'''
_RESULTS = (METRICS, COVERAGE, PROGRESS, FINDINGS, REPORT)
_UNFINISHED = ".vox-unfinished"  # There while a project is made, so that a kill blocks no retry.
_DVC_CONFIG = "[core]\n    analytics = false\n    check_update = false\n"


def stage_scripts() -> dict[str, str]:
    summaries = {"describe": "try the environment"} | {k: v.summary for k, v in STAGES.items()}
    return {f"stages/{k}.py": _SCRIPT.format(name=k, summary=v) for k, v in summaries.items()}


def is_project(root: Path) -> bool:
    """Any DVC project has a params.yaml, so that alone does not tell."""
    has_files = (root / PARAMS).is_file() and (root / "stages/spanner.py").is_file()
    return has_files and not (root / _UNFINISHED).exists()


def create(root: Path, preset: str, changes: Changes) -> None:
    """Files that are there already are kept."""
    if preset.lower() not in PRESETS:
        raise VoxError(f"There is no preset {preset!r}. The presets are {', '.join(PRESETS)}.")
    text = edited(default_text(), [*PRESETS[preset.lower()].items(), *changes])
    check_groups((settings := parse_settings(text)).horizon, settings.stride)
    scripts = stage_scripts()
    is_retry = (root / _UNFINISHED).exists()
    if not is_retry:
        _check_is_free(root, {PARAMS: text, **scripts})
    write_whole(root / _UNFINISHED, b"")
    has_git = shutil.which("git") is not None
    files = {
        PARAMS: text,
        **scripts,
        ".dvc/config": _DVC_CONFIG + ("" if has_git else "    no_scm = true\n"),
        ".dvc/.gitignore": "/config.local\n/tmp\n/cache\n",
        ".dvcignore": "__pycache__/\n",
        ".gitignore": "/data/\n/dvc_plots/\n/.venv/\n__pycache__/\n",
    }
    written = [name for name in files if name in (PARAMS, *scripts) or not (root / name).exists()]
    for name in written:
        write_whole(root / name, files[name].encode())
    dvc_file.sync(root, settings)
    if has_git and _needs_repository(root):
        _start_repository(root, [*(files if is_retry else written), "dvc.yaml"])
    (root / _UNFINISHED).unlink()


def _check_is_free(root: Path, own: dict[str, str]) -> None:
    """A file that already has its `own` text is no obstacle, unless the project is whole."""
    # A run would write over files of these names. Beside a description, they are a run's own.
    results = () if (root / ENVIRONMENT).exists() else _RESULTS
    for name in (*own, "dvc.yaml", *results):
        path = root / name
        is_same = name in own and path.is_file() and path.read_bytes() == own[name].encode()
        if path.exists() and (is_project(root) or not is_same):
            instead = ", or change this project with `vox set`" * is_project(root)
            raise VoxError(f"{path} exists already. Choose another folder{instead}.")


def change(root: Path, changes: Changes) -> None:
    text = edited(read_text(root), changes)
    with only_writer(root, against_dvc=True):
        (root / _UNFINISHED).unlink(missing_ok=True)  # The user has taken the project as it is.
        dvc_file.sync(root, parse_settings(text))
        write_if_changed(root / PARAMS, text.encode())


def replay_notice(root: Path) -> str:
    """If the cap is now above the stored run's steps, and would have them played again."""
    from vox_lib.artifacts.chain import headers

    cap, stored = read_settings(root).collect.max_steps, [*headers(root)]
    played = sum(attrs.get("steps", 0) for attrs in stored if attrs["layer"])
    shared_with = {attrs["assumed"].get("max_steps") for attrs in stored if attrs.get("shared")}
    if cap == "auto" or cap <= played or not shared_with - {cap}:
        return ""
    return (
        f"all layers share the cap, so a new one plays the stored {played:,} steps again. To keep "
        f"them, set collect.max_steps back and run `vox extend {cap}`."
    )


def _needs_repository(root: Path) -> bool:
    """DVC refuses a project that the repository around it ignores, such as one in runs/."""
    if not _git(root, "rev-parse", "--git-dir"):
        return True
    return not (root / ".git").exists() and _git(root, "check-ignore", "dvc.yaml")


def _start_repository(root: Path, files: list[str]) -> None:
    """`dvc exp run` needs a first commit."""
    named = _git(root, "config", "user.name") and _git(root, "config", "user.email")
    identity = [] if named else ["-c", "user.name=vox", "-c", "user.email=vox@localhost"]
    steps = [["init"], ["add", "--", *files], [*identity, "commit", "-m", "Start a VoX project"]]
    for step in steps:
        if not _git(root, *step):
            raise VoxError(
                f"The project's files are written, but `git {' '.join(step)}` failed there."
            )


def _git(root: Path, *words: str) -> bool:
    return (
        subprocess.run(["git", *words], cwd=root, capture_output=True, check=False).returncode == 0
    )
