import base64
import json
import math
import re
import shlex

import pytest
from harness import change, command, dataset, finished, metrics, play, project, run, vox

import vox_lib
from vox_lib.errors import VoxError
from vox_lib.models.layerwise.lost_layers import first_lost


def vox_json(root, *words):
    return json.loads(command(root, "vox", *words, "--json"))


def test_help_lists_every_command_and_loads_nothing_heavy(tmp_path):
    def shown(*words):
        """What the command printed, and the packages that Python says it imported."""
        output = command(tmp_path, "vox", *words, cold=True, PYTHONPROFILEIMPORTTIME="1")
        return output, set(re.findall(r"^import time:.*\| +(\w+)$", output, re.MULTILINE))

    heavy = {"torch", "h5py", "scipy", "dvc", "pydantic"}
    output, imported = shown("--help")
    commands = re.findall(r"^  (\w+)  +\w", output.partition("Commands:")[2], re.MULTILINE)
    assert commands == [
        *("init", "set", "check", "run", "extend", "inspect", "findings", "replay"),
        *("plan", "export", "budget"),
    ]
    assert not heavy & imported
    assert heavy & shown("init", "new")[1]
    for name in commands:
        assert f"Usage: vox {name} [OPTIONS]" in command(tmp_path, "vox", name, "--help")


def test_budget_gives_the_theorems_numbers(tmp_path):
    words = shlex.split("--epsilon 0.1 --delta 0.01 -d 4 -A 10 -H 5 --log-phi 7")
    scale, logs = 2 * 1600**2, 7 + math.log(100)
    assert vox_json(tmp_path, "budget", *words, "--constant", "2") == pytest.approx(
        {
            "eta": 1 / 1600,
            "n_replearn": scale * 100 * 4**8 * logs,
            "n_estvec": scale * 4**5 * math.log(100),
            "n_psdp": scale * 100 * 4**8 * 25 * (4 + logs),
            "alpha": 1 / 320,
        }
    )


def test_check_gives_the_cost_and_warns_of_an_ignored_seed(tmp_path):
    tidy = vox_json(project(tmp_path / "tidy", "Noisy"), "check")
    assert (tidy["episodes"], tidy["steps"], tidy["actions"], tidy["warnings"]) == (360, 720, 4, [])
    assert "ignores its seed" in command(project(tmp_path / "loose", "Unseeded"), "vox", "check")
    assert not (tmp_path / "tidy/data").exists()


def test_checks_estimate_of_time_includes_the_network_and_the_evaluation(tmp_path):
    def seconds(name, changes):
        sizes = {"horizon": 50, "collect.episodes": "auto", "collect.max_steps": 10_000}
        root = project(tmp_path / name, "Corridor", sizes | {"evaluate.episodes": 0} | changes)
        return json.loads(vox(root, "check", "--json"))["seconds"]

    table = seconds("table", {})
    assert seconds("network", {"features.model": "network"}) > table + 30
    assert seconds("evaluated", {"evaluate.episodes": 100_000}) > table + 300


def test_inspect_shows_the_run_a_layer_and_files(lock_copy):
    found = vox_json(lock_copy, "inspect")
    assert [(row["state"], row["episodes"]) for row in found["layers"]] == [("done", 120)] * 3
    assert found["layers"][-1]["alpha"] == metrics(lock_copy)["alpha"]
    assert found["lost"] is None
    assert "replearn/gaps" in command(lock_copy, "vox", "inspect", "2")
    assert "next_observations" in command(
        lock_copy, "vox", "inspect", "data/layer_001/transitions.h5"
    )
    assert vox_json(lock_copy, "inspect", "data/layer_002/features.pt")["attributes"]["layer"] == 2

    (lock_copy / "data/layer_003/spanner.h5").unlink()
    change(lock_copy, {"cover.idle": 0.5})
    assert [row["state"] for row in vox_json(lock_copy, "inspect")["layers"]] == [
        "stale",
        "stale",
        "partial",
    ]


@pytest.mark.parametrize(
    ("key", "values", "layer"),
    [
        ("information", [0.3, 0.3, 0.0, 0.01], 3),
        ("information", [0.3, 0.0, 0.3, 0.3], None),
        ("rank", [2, 1, 1, 1], 2),
        ("drift", [0.0, 0.1, 0.7, 0.8], 3),
        ("drift", [0.0, 0.7, 0.1, 0.8], None),
    ],
)
def test_the_first_lost_layer_is_named(key, values, layer):
    well = {
        "information": 0.3,
        "rank": 2,
        "drift": 0.0,
        "cells": 3,
        "rows": 500,
        "dim": 2,
        "dim_is_fixed": True,
    }
    lost = first_lost([well | {"layer": h, key: value} for h, value in enumerate(values, 1)])
    assert (lost and lost["layer"]) == layer
    assert not lost or "features.dim" in lost["advice"]


def test_the_forecast_matches_what_was_then_observed(lock_run):
    predicted, observed = (
        dataset(lock_run, 3, "spanner", f"{k}_mean") for k in ("predicted", "observed")
    )
    assert predicted == pytest.approx(observed, abs=0.03)
    assert dataset(lock_run, 3, "spanner", "drift") < 0.2


@pytest.mark.parametrize(("method", "episodes"), [("fqi", 0), ("psdp", 300)])
def test_plan_saves_a_policy_that_acts_anywhere(tmp_path, method, episodes):
    root, out = finished(tmp_path / "run", "Corridor"), tmp_path / "home.h5"
    words = shlex.split(f"--reward rewards:stay_home --method {method} --episodes 100")
    (root / "rewards.py").write_text("def stay_home(layer, x, a, y):\n    return y == 0\n")
    found = vox_json(root, "plan", *words, "--out", str(out))
    assert (found["return"], found["new_episodes"]) == (3, episodes)
    vox_lib.load(root).plan(method=method, episodes=100).save(tmp_path / "own.h5")
    root.rename(tmp_path / "gone")
    assert play(vox_lib.load_policy(out), "Corridor", 3) == (0, [0])
    assert play(vox_lib.load_policy(tmp_path / "own.h5"), "Corridor", 3) == (1, [3])


def test_planning_from_an_out_of_date_run_gets_a_notice(lock_copy):
    assert "Notice" not in command(lock_copy, "vox", "plan")
    change(lock_copy, {"env.kwargs.noise": 0.2})
    assert "out of date from layer 1" in command(lock_copy, "vox", "plan")


def test_the_python_interface_refuses_mistakes(lock_copy):
    loaded = vox_lib.load(lock_copy)
    for call, message in [
        (lambda: loaded.cover(0), "from 1 to 4"),
        (lambda: loaded.cover(5), "from 1 to 4"),
        (lambda: loaded.plan().act([0] * 8, 4), "from 1 to 3"),
        (lambda: loaded.plan().act([0] * 7, 1), r"shape \(7,\)"),
        (lambda: loaded.plan(lambda *batch: 1.0), "one number per row"),
        (lambda: loaded.plan(lambda h, x, a, y: a * math.nan), "NaN"),
        (lambda: loaded.plan().save(lock_copy / "params.yaml"), "is kept"),
        (lambda: loaded.plan().save(lock_copy / "data/policy.h5"), "is kept"),
        (lambda: vox_lib.load_policy(lock_copy / "data/layer_001/cover.h5"), "not a policy"),
    ]:
        with pytest.raises(VoxError, match=message):
            call()


def test_a_mistake_is_a_few_lines_unless_debugging(tmp_path):
    output = command(project(tmp_path, "Continuous"), "vox", "run", ok=False)
    assert output.startswith("Error: The action space holds Box")
    assert len(output.splitlines()) == 1
    assert "Traceback" in command(tmp_path, "vox", "run", "--debug", ok=False)


def test_the_users_exception_shows_their_frames_as_plain_text(tmp_path):
    output = command(project(tmp_path, "Breaks", how="raise"), "vox", "run", ok=False)
    assert re.search(r'At layer 2.*sample_envs.py", line \d+, in show', output, re.DOTALL)
    assert r"<b>trouble</b> \x1b[31m[red]" in output
    assert "\x1b" not in output
    assert "vox_lib" not in output


def test_the_report_stands_alone_and_keeps_text_as_text(tmp_path):
    run(project(tmp_path, "FrozenLake-v1", map_name="<script>alert(1)</script>", desc=["SF", "FG"]))
    page = (tmp_path / "data/report.html").read_text()
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)" in page
    sources = re.findall(r'(?:src|href)="(.*?)"', page)
    assert len(sources) >= 3
    assert page.index("The planned policy") < page.index("How coverage grew")
    starts = {(s.partition(",")[0], base64.b64decode(s.partition(",")[2])[:4]) for s in sources}
    assert starts == {("data:image/png;base64", b"\x89PNG"), ("data:image/gif;base64", b"GIF8")}
