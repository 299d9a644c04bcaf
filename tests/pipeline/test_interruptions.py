import errno
import os
import random
import shutil
import signal
import subprocess
import time

import h5py
import pytest
from harness import (
    ENVIRON,
    change,
    command,
    fingerprint,
    finished,
    layer_stages,
    metrics,
    project,
    run,
    vox,
)

from vox_lib.errors import VoxError
from vox_lib.project.writer_lock import only_writer

KILLS = int(os.environ.get("VOX_TEST_KILLS", 3))
AUTO = {"collect.episodes": "auto"}
TASKS = [  # One for each model.
    (None, AUTO),
    ("FrozenLake-v1", AUTO),
    ("fields:Doors-v0", AUTO | {"features.model": "network", "collect.max_steps": 150}),
]
STAGES = [*layer_stages(1, 2, 3), "plan", "evaluate", "report"]


def hear_ctrl_c():
    """A background job ignores SIGINT, and its children inherit that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def stopped(root, after_lines, delay, how, words=("run",)):
    """Signal `vox` some time after it has finished that many stages."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        ["vox", *words], cwd=root, env=ENVIRON, preexec_fn=hear_ctrl_c, **pipes
    ) as process:
        lines = [process.stdout.readline() for _ in range(after_lines)]
        time.sleep(delay)
        process.send_signal(how)
        lines += process.stdout.readlines()
        return len(lines), process.stderr.read(), process.wait()


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    roots = [finished(tmp_path_factory.mktemp("whole"), *task) for task in TASKS]
    assert [metrics(root)["model"] for root in roots] == ["layerwise", "tabular", "network"]
    return [fingerprint(root) for root in roots]


@pytest.mark.parametrize("trial", range(KILLS))
def test_a_kill_at_a_random_moment_ends_in_the_undisturbed_bytes(tmp_path, undisturbed, trial):
    rng, whole = random.Random(trial), undisturbed[trial % len(TASKS)]
    root = project(tmp_path, *TASKS[trial % len(TASKS)])
    after = rng.randrange(len(STAGES) - 1)
    done, _, status = stopped(root, after, rng.uniform(0, 0.04 if after else 1.5), signal.SIGKILL)
    assert status == -signal.SIGKILL
    assert fingerprint(root).items() <= whole.items()
    assert run(root) in (STAGES[done:], STAGES[done + 1 :])
    assert fingerprint(root) == whole
    assert not list(root.rglob("*.partial"))


@pytest.fixture(scope="module")
def short_and_extended(tmp_path_factory):
    """For each model: a run that its cap cut, and its bytes once it is extended to 300 steps."""
    found = []
    for env, changes in TASKS:
        changes = changes | {"collect.max_steps": 60, "plan.updates": 20}
        short = finished(tmp_path_factory.mktemp("short"), env, changes)
        vox(longer := shutil.copytree(short, short.with_suffix(".longer")), "extend", "300")
        assert metrics(longer)["steps"] > metrics(short)["steps"]
        found.append((short, fingerprint(longer)))
    return found


@pytest.mark.parametrize("trial", range(KILLS))
def test_a_kill_during_an_extension_changes_no_byte(tmp_path, short_and_extended, trial):
    rng, (short, whole) = random.Random(trial), short_and_extended[trial % len(TASKS)]
    root, after = shutil.copytree(short, tmp_path / "run"), rng.randrange(len(STAGES) - 1)
    delay = rng.uniform(0, 0.04 if after else 1.5)
    assert stopped(root, after, delay, signal.SIGKILL, ("extend", "300"))[2] == -signal.SIGKILL
    vox(root, "extend", "300")
    assert fingerprint(root) == whole


def test_a_kill_in_the_middle_of_a_write_leaves_no_final_name(tmp_path, lock_run):
    script = (
        "import os; os.fsync = lambda file: os._exit(9)\nfrom vox_lib.cli.main import main; main()"
    )
    command(project(tmp_path), "python", "stages/describe.py")
    command(tmp_path, "python", "-c", script, "run", ok=False)
    assert [path.suffix for path in (tmp_path / "data/layer_001").iterdir()] == [".partial"]
    assert run(tmp_path) == STAGES
    assert fingerprint(tmp_path) == fingerprint(lock_run)
    assert not list(tmp_path.rglob("*.partial"))


def test_a_kill_while_the_cache_notes_a_result_loses_nothing_and_leaves_nothing(tmp_path, lock_run):
    script = """
import io, os
opened = io.open
def dying(path, mode="r", *args, **kwargs):
    file = opened(path, mode, *args, **kwargs)
    if "w" in mode and "/cache/vox/" in str(path) and os.path.exists("data/layer_001/cover.h5"):
        os._exit(9)
    return file
io.open = dying
from vox_lib.cli.main import main; main()
"""
    command(project(tmp_path), "python", "-c", script, "run", ok=False)
    assert run(tmp_path) == STAGES[4:]
    assert not list(tmp_path.rglob("*.partial"))
    recalled = []
    for seed in (1, 0):
        change(tmp_path, {"seed": seed})
        run(tmp_path, recalled=recalled)
    assert recalled == STAGES[:-1]
    assert fingerprint(tmp_path) == fingerprint(lock_run)


def test_ctrl_c_stops_without_a_traceback(tmp_path, lock_run):
    _, errors, status = stopped(project(tmp_path), 4, 0, signal.SIGINT)
    assert status == 130
    assert "Finished stages are kept" in errors
    assert "Traceback" not in errors
    assert "collect@1" not in run(tmp_path)
    assert fingerprint(tmp_path) == fingerprint(lock_run)


def test_a_full_disk_keeps_the_old_file(lock_copy, monkeypatch):
    def full(file):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = fingerprint(lock_copy)
    change(lock_copy, {"evaluate.floor": 0.1})
    with (
        monkeypatch.context() as patch,
        pytest.raises(VoxError, match="findings.json: No space left"),
    ):
        patch.setattr(os, "fsync", full)
        run(lock_copy)
    assert fingerprint(lock_copy) == before
    assert not list(lock_copy.rglob("*.partial"))
    assert run(lock_copy) == STAGES[-2:]


def test_after_the_environment_raises_only_the_rest_runs(tmp_path):
    (marker := tmp_path / "broken").touch()
    root, other = (project(tmp_path / n, "Breaks", how="raise", marker=str(marker)) for n in "ab")
    with pytest.raises(VoxError, match="At layer 2"):
        run(root)
    marker.unlink()
    assert run(root) == STAGES[4:]
    assert run(other) == STAGES
    assert fingerprint(root) == fingerprint(other)


def test_a_second_run_is_told_and_touches_nothing(lock_copy):
    before = fingerprint(lock_copy)
    with only_writer(lock_copy, against_dvc=True):
        assert "Another run" in command(lock_copy, "vox", "run", ok=False)
        assert "Another run" in command(lock_copy, "python", "stages/cover.py", "1", ok=False)
        assert "Unable to acquire lock" in command(lock_copy, "dvc", "repro", ok=False)
    assert fingerprint(lock_copy) == before


def test_a_file_open_in_a_viewer_does_not_block_a_rerun(tmp_path):
    path = finished(tmp_path, "Corridor") / "data/layer_001/transitions.h5"
    with h5py.File(path) as viewer:
        change(tmp_path, {"collect.episodes": 150})
        assert run(tmp_path) == STAGES
        assert viewer["actions"][...].shape == (120,)
        assert viewer["actions"][...].max() == 3
    with h5py.File(path) as viewer:
        assert len(viewer["actions"]) == 150


def test_dvcs_hardlink_lock_is_left_free_also_after_a_kill(tmp_path):
    root = project(tmp_path, "Corridor", {"horizon": 1})
    command(root, "dvc", "config", "core.hardlink_lock", "true")
    script = "import os; os.fsync = os._exit\nfrom vox_lib.cli.main import main; main()"
    command(root, "python", "-c", script, "run", ok=False)
    assert "Notice" not in command(root, "vox", "run")
    assert "describe" in command(root, "dvc", "status")
