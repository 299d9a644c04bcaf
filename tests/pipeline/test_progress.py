"""What a run shows of its progress: in its files, in `dvc plots`, and on the terminal."""

import csv
import json

import pytest
from harness import GIT, command, edit, finished, metrics, project, run, undrawn

from vox_lib.cli import progress
from vox_lib.project import dvc_file
from vox_lib.settings.parsing import read_settings

AUTO = {"collect.episodes": "auto", "evaluate.episodes": 10}
NETWORK = {"features.model": "network", "collect.max_steps": 300, "plan.updates": 5}
CASES = {
    "tabular": ("Corridor", AUTO, set()),
    "layerwise": (None, AUTO, {"gap"}),
    "network": ("points:Reach-v0", AUTO | NETWORK, {"loss_values", "loss_replearn"}),
}


def rows_of(root):
    return list(csv.DictReader((root / "data/progress.csv").read_text().splitlines()))


def plotted(root):
    """The figures of each series that `dvc plots` draws."""
    output = command(root, "dvc", "plots", "show", "--json")
    series = {}
    for [plot] in json.loads(output[output.index("{") :])["data"].values():
        drawn = plot["content"]["layer"][0]["encoding"]["y"]["field"]
        for point in plot["content"]["data"]["values"]:
            series.setdefault(point.get("field", drawn), []).append(point[drawn])
    return series


@pytest.mark.parametrize("model", CASES)
def test_progress_ends_at_the_metrics_and_no_plotted_series_is_empty(tmp_path, model):
    env, changes, losses = CASES[model]
    with undrawn():
        root = finished(tmp_path, env, changes | {"plan.steps": 300})
    rows = rows_of(root)
    assert [row["stage"] for row in rows[:4]] == ["collect@1", "collect@2", "collect@3", "plan"]
    for column, key in {"steps": "steps", "states_found": "states"}.items():
        figures = [int(row[column]) for row in rows]
        assert figures == sorted(figures) and figures[-1] == metrics(root)[key]
    bests = [float(row["best_return"]) for row in rows]
    assert bests == sorted(bests) and bests[-1] >= float(rows[-1]["plan_return"])
    series = plotted(root)
    assert {"states_found", "best_return", "plan_return", *losses} <= set(series)
    assert all(any(figures) for figures in series.values())
    assert ("alpha" in series) == ("alpha" in metrics(root))


def test_a_plot_that_the_user_has_restyled_or_added_is_kept(lock_copy):
    path = lock_copy / "dvc.yaml"
    edit(path, "  - returns:\n", "  - mine.csv\n  - returns:\n      title: Mine\n")
    edit(path, "[states_found]", "[]")
    dvc_file.sync(lock_copy, read_settings(lock_copy))
    text = path.read_text()
    assert "mine.csv" in text and "title: Mine" in text and "[states_found]" in text
    assert text.count("- returns:") == 1
    run(lock_copy)
    assert path.read_text() == text


def test_a_quiet_stage_says_what_it_does_and_how_long_that_will_take(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    shown = progress.Progress("plan")
    for now[0], done in ((1.0, 0.0), (2.0, 0.01), (31.0, 0.25)):
        shown.show("training", done)
    assert capsys.readouterr().err == "  ... plan: training (25%, about 1:30 left)\n"


@pytest.mark.parametrize(
    ("seconds", "done", "said"),
    [(6, 0.01, "1%"), (6, 0.5, "50%, about 0:06 left"), (60, 0.01, "1%, about 99:00 left")],
)
def test_a_slow_start_is_not_taken_for_the_pace(monkeypatch, capsys, seconds, done, said):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    shown = progress.Progress("plan")
    shown.show("training", 0.0)
    now[0] = seconds
    shown.show("training", done)
    assert capsys.readouterr().err == f"  ... plan: training ({said})\n"


@pytest.mark.long
def test_plots_diff_compares_two_experiments(tmp_path):
    root = project(tmp_path, changes={"horizon": 1, "evaluate.episodes": 0})
    for seed in "12":
        command(root, "vox", "set", f"seed={seed}")
        command(root, "vox", "run")
        command(root, "git", "add", "--all")
        command(root, *GIT, "commit", "-m", f"Seed {seed}")
    output = command(root, "dvc", "plots", "diff", "HEAD~", "HEAD", "--json")
    [plot] = json.loads(output[output.index("{") :])["data"]["states found"]
    assert {point["rev"] for point in plot["content"]["data"]["values"]} == {"HEAD~", "HEAD"}
