"""The real `dvc`, on small projects."""

import json
import re
import shutil

import pytest
from harness import (
    CHECKOUT,
    TESTS,
    change,
    command,
    dataset,
    edit,
    fingerprint,
    finished,
    layer_stages,
    metrics,
    project,
    repro,
    run,
)

ENDING = ["plan", "evaluate", "report"]


@pytest.mark.long
def test_repro_writes_the_bytes_of_vox_run_and_then_rests(tmp_path):
    root = project(tmp_path / "dossier à $(touch x) 'espaces'", changes={"horizon": 2})
    params = root / "params.yaml"
    typed = params.read_text().replace("episodes: 120", "episodes: 1.2e2").replace("\n", "\r\n")
    params.write_bytes(typed.encode("utf-8-sig"))
    assert repro(root, "learn@2", cold=True) == [*layer_stages(1), "collect@2", "learn@2"]
    assert repro(root, cold=True) == ["spanner@2", "cover@2", *ENDING]
    assert repro(root) == run(root) == []
    assert fingerprint(root) == fingerprint(finished(tmp_path / "plain", changes={"horizon": 2}))
    assert "alpha" in command(root, "dvc", "metrics", "show")
    command(root, "dvc", "plots", "show")
    assert "alpha_uniform" in (root / "dvc_plots/index.html").read_text()


def test_a_change_reruns_only_what_it_touches(tmp_path):
    root = finished(tmp_path, "FrozenLake-v1", {"horizon": 1})
    command(root, "vox", "run")
    assert repro(root) == []

    edit(root / "params.yaml", "horizon: 1", "horizon: 2")
    assert "run `dvc repro` again" in command(root, "dvc", "repro", ok=False)
    edit(root / "params.yaml", "horizon: 2", "horizon: 1")
    assert "run `dvc repro` again" in command(root, "dvc", "repro", ok=False)
    change(root, {"horizon": 2, "rollouts.workers": 3})
    assert repro(root) == [*layer_stages(2), *ENDING]
    change(root, {"plan.episodes": 7})
    assert repro(root, "plan") == ["plan"]
    change(root, {"replearn.iterations": 2})
    assert repro(root, "collect@2") == ["learn@1", "spanner@1"]


def test_a_higher_cap_replays_only_the_layer_that_it_cut(tmp_path):
    changes = {"horizon": 2, "collect.episodes": "auto", "collect.max_steps": 10**5}
    whole = finished(tmp_path / "whole", "Corridor", changes)
    cap = int(dataset(whole, 1, "transitions", "steps")) + 3
    root = finished(tmp_path / "cut", "Corridor", changes | {"collect.max_steps": cap})
    command(root, "vox", "run")
    change(root, {"collect.max_steps": 10**5})
    output = command(root, "dvc", "repro")
    assert "collect.py 1\ntaken from DVC's cache" in output
    assert len(re.findall(r"^\d+ episodes, \d+ steps; best", output, re.MULTILINE)) == 1
    assert "left nothing untried" in output
    assert fingerprint(root) == fingerprint(whole)
    assert "episodes, " in command(root, "dvc", "repro", "--force", "--single-item", "collect@1")


@pytest.mark.parametrize(
    ("path", "old", "new", "stages"),
    [
        ("algorithms/replearn.py", "16 * ", "17 * ", ["learn@1", "spanner@1", "cover@1", "plan"]),
        ("models/tabular/value_iteration.py", "_HURRY = 1e-9", "_HURRY = 1e-8", ["plan"]),
        ("models/layerwise/plan.py", "tempered(returns, 1)", "returns", ["plan"]),
    ],
)
def test_an_edit_to_voxs_learner_or_planner_reaches_dvc_and_plays_nothing(
    tmp_path, path, old, new, stages
):
    root = project(tmp_path, "Corridor", {"horizon": 1})
    shutil.copytree(CHECKOUT / "vox_lib", root / "vox_lib")
    local = {"PYTHONPATH": f"{root}:{TESTS}"}
    command(root, "vox", "run", **local)
    edit(root / "vox_lib" / path, old, new)
    assert repro(root, "plan", **local) == stages


def test_after_a_run_in_a_clone_of_this_repository_only_describe_is_listed(tmp_path):
    for name in command(CHECKOUT, "git", "ls-files").splitlines():
        if not (CHECKOUT / name).exists():  # It was deleted since the last commit.
            continue
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(CHECKOUT / name, tmp_path / name)
    command(tmp_path, "git", "init")
    command(tmp_path, "vox", "set", "horizon=1")
    command(tmp_path, "dvc", "repro")
    assert list(json.loads(command(tmp_path, "dvc", "status", "--json"))) == ["describe"]
    edit(tmp_path / ".dvcignore", "/tests/", "")
    assert "format_1_project" in command(tmp_path, "dvc", "status", "--json")


@pytest.mark.parametrize(("folder", "has_its_own"), [("runs", True), ("tracked", False)])
def test_a_project_runs_inside_a_repository_though_that_ignores_it(tmp_path, folder, has_its_own):
    command(tmp_path, "git", "init")
    (tmp_path / ".gitignore").write_text("/runs/\n")
    root = project(tmp_path / folder / "first")
    assert repro(root, "collect@1") == ["collect@1"]
    assert (root / ".git").exists() == has_its_own


def test_an_experiment_changes_a_setting_and_no_text_reaches_the_shell(tmp_path):
    attack = "$(touch hit); `touch hit` \" ' ; touch hit"
    root = project(tmp_path, "Breaks", {"horizon": 1}, how=attack)
    command(root, "dvc", "exp", "run", "-S", "explorer=design", "-S", "collect.episodes=77")
    assert metrics(root)["episodes"] == 77
    assert "design" in command(root, "dvc", "exp", "show", "--csv")
    assert not list(tmp_path.rglob("hit"))
    ran = re.findall("cmd: (.*)", (root / "dvc.lock").read_text())
    assert len(ran) == 8
    assert all(re.fullmatch(r"python stages/[a-z]+\.py( 1)?", line) for line in ran)
