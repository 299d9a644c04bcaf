"""Workers and a real local Ray write the bytes that one process does."""

import shutil
import sys

import pytest
from harness import TESTS, change, command, fingerprint, metrics, project

CHANGES = {"collect.episodes": 600, "horizon": 2, "features.kind": "mlp", "evaluate.episodes": 200}


def own_project(root, marker):
    """The environment's module is in the project alone, so Ray must ship it."""
    project(root, "mine:Breaks-v0", CHANGES, how="die", marker=str(marker))
    shutil.copy(TESTS / "sample_envs.py", root / "mine.py")
    return root


@pytest.fixture(scope="module")
def inline(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inline")
    command(own_project(folder / "run", folder / "marker"), "vox", "run")
    return folder / "marker", fingerprint(folder / "run")


@pytest.mark.long
@pytest.mark.parametrize(("backend", "workers"), [("processes", 1), ("processes", 3), ("ray", 2)])
def test_the_same_bytes_though_a_worker_dies(tmp_path, inline, backend, workers):
    marker, expected = inline
    root = own_project(tmp_path / "run", marker)
    change(root, {"rollouts.backend": backend, "rollouts.workers": workers})
    marker.touch()
    command(tmp_path, "vox", "run", "-C", str(root), cold=workers > 1)
    assert not marker.exists()
    assert fingerprint(root) == expected


@pytest.mark.long
@pytest.mark.parametrize(
    ("backend", "instances"), [("processes", "auto"), ("processes", 1), ("ray", "auto")]
)
def test_small_batches_keep_every_worker_busy_with_the_same_bytes(tmp_path, backend, instances):
    (marks := tmp_path / "marks").mkdir()
    changes = {"env.id": "quirks:Shaky", "collect.episodes": "auto", "evaluate.episodes": 0}
    changes["env.instances"] = instances
    roots = [project(tmp_path / name, changes=changes, marks=str(marks)) for name in "ab"]
    change(roots[1], {"rollouts.backend": backend, "rollouts.workers": 3})
    for root in roots:
        command(root, "vox", "run", cold=root == roots[1])
    assert metrics(roots[0])["episodes"] < 3 * 160  # So no batch was a large one.
    assert len([*marks.iterdir()]) >= 2 + 3  # The first run, the second's trial, and its workers.
    assert fingerprint(roots[0]) == fingerprint(roots[1])


@pytest.mark.long
@pytest.mark.parametrize("backend", ["processes", "ray"])
def test_a_worker_that_dies_while_it_shares_a_batch_changes_no_byte(tmp_path, backend):
    marker, changes = tmp_path / "marker", {"collect.episodes": 40, "horizon": 2}
    roots = [project(tmp_path / n, "Breaks", changes, how="die", marker=str(marker)) for n in "ab"]
    command(roots[0], "vox", "run")
    change(roots[1], {"rollouts.backend": backend, "rollouts.workers": 2})
    command(roots[1], sys.executable, "stages/describe.py", cold=True)
    marker.touch()
    command(roots[1], "vox", "run", cold=True)
    assert not marker.exists() and fingerprint(roots[0]) == fingerprint(roots[1])


@pytest.mark.parametrize(("how", "message"), [("die", "died 3 times"), ("raise", "in show")])
@pytest.mark.parametrize("backend", ["processes", "ray"])
def test_a_failure_in_a_worker_is_reported(tmp_path, backend, how, message):
    root = project(
        tmp_path, "Breaks", {"rollouts.backend": backend, "rollouts.workers": 1}, how=how
    )
    output = command(root, "vox", "run", ok=False, cold=True)
    assert message in output
    assert "Traceback" not in output


def test_local_ray_listens_on_loopback_and_runs_no_dashboard(tmp_path):
    script = """
import psutil
from pathlib import Path
from vox_lib.workspace.workspace import Workspace
from vox_lib.pipeline.runner import run_for_dvc
with Workspace.open(Path()) as workspace:
    run_for_dvc(workspace, "describe", 0)
    run_for_dvc(workspace, "collect", 1)
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    hosts = {c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN"}
    assert hosts and all(h.endswith("127.0.0.1") or h == "::1" for h in hosts), hosts
    print("dashboards:", sum(w.endswith("dashboard.py") for p in family[1:] for w in p.cmdline()))
"""
    root = project(tmp_path, "Corridor", {"rollouts.backend": "ray", "rollouts.workers": 1})
    assert "dashboards: 0" in command(root, sys.executable, "-c", script)


@pytest.mark.long
def test_a_private_ray_starts_under_uv_run(tmp_path):
    """Ray looks for `uv run` among the parents of its process."""
    root = project(tmp_path, "FrozenLake-v1", {"horizon": 1, "rollouts.backend": "ray"})
    (root / "run").write_text("vox run; exit $?\n")
    assert "collect@1" in command(root, "bash", "-c", "exec -a uv bash run vox run", cold=True)
