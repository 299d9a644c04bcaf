"""Going on with a finished run."""

import shutil

import pytest
from harness import (
    GIT,
    change,
    command,
    dataset,
    fingerprint,
    finished,
    metrics,
    play,
    project,
    repro,
    run,
    undrawn,
    verdict,
    vox,
)

import vox_lib
from vox_lib.errors import VoxError
from vox_lib.settings.parsing import read_settings

AUTO = {"collect.episodes": "auto", "evaluate.episodes": 20}
NETWORK = AUTO | {"features.model": "network", "horizon": 4, "collect.stride": 2}
# The environment, its settings with a cap that is too low, and a total that is enough.
CASES = {
    "tabular": ("Corridor", AUTO | {"collect.max_steps": 8}, 2000),
    "layerwise": (None, AUTO | {"horizon": 4, "collect.max_steps": 300}, 5000),
    "network": ("points:Reach-v0", NETWORK | {"collect.max_steps": 40, "plan.updates": 300}, 1200),
}


@pytest.fixture(autouse=True)
def no_pictures():
    with undrawn():
        yield


def layers_of(root):
    return {name: digest for name, digest in fingerprint(root).items() if "layer_" in name}


def totals(root):
    return read_settings(root).collect.extend_to


@pytest.mark.parametrize("model", CASES)
def test_an_extended_run_keeps_its_files_earns_more_and_is_as_a_fresh_one(tmp_path, model):
    env, changes, total = CASES[model]
    root = finished(tmp_path / "run", env, changes)
    before, short = layers_of(root), metrics(root)
    assert model == "network" or "Try: vox extend " in verdict(root)
    found = vox_lib.load(root)
    assert found.extend(total) is found and totals(root) == [total]
    assert before.items() < layers_of(root).items()
    assert found.metrics["model"] == model and found.metrics["return"] > short["return"]
    if model == "network":
        assert found.metrics["steps"] == total
    else:
        assert found.metrics["finished"] and found.metrics["return"] == 1
        assert short["steps"] < found.metrics["steps"] < total
    assert len(found.cover(found.horizon + 1).policies) > 1
    fresh = finished(tmp_path / "fresh", env, changes | {"collect.extend_to": [total]})
    assert fingerprint(fresh) == fingerprint(root)


def test_no_stored_step_is_played_again_as_under_a_higher_cap(tmp_path, monkeypatch):
    import points

    env, changes, _ = CASES["network"]
    changes = changes | {"collect.max_steps": 600, "evaluate.episodes": 0, "plan.updates": 1}
    root, steps, step = finished(tmp_path / "run", env, changes), [], points.Reach.step
    monkeypatch.setattr(points.Reach, "step", lambda *given: steps.append(1) or step(*given))
    copy = shutil.copytree(root, tmp_path / "copy")
    vox_lib.load(root).extend(700)
    assert 100 <= len(steps) <= 100 + 8 * 4  # Eight stored episodes check the environment.
    assert "run `vox extend 700`" in vox(copy, "set", "collect.max_steps=700")
    run(copy)
    assert len(steps) > 800


def test_a_layerwise_run_does_only_the_layers_that_were_cut_in_one_total_or_two(tmp_path):
    env, changes, total = CASES["layerwise"]
    root = finished(tmp_path, env, changes)
    cut = next(h for h in range(1, 5) if dataset(root, h, "transitions", "cut"))
    assert cut > 1
    found = vox_lib.load(root).extend(450)
    assert not found.metrics["finished"] and found.metrics["steps"] <= 450
    assert all(dataset(root, 4 + h, "transitions", "idle") for h in range(1, cut))
    assert dataset(root, 4 + cut, "transitions", "steps") > 0
    assert found.extend(total).metrics["return"] == 1 and totals(root) == [450, total]
    assert "stale" not in (shown := vox(root, "inspect")) and "group" in shown
    assert "group" in vox(root, "inspect", "4")


def test_a_total_that_the_run_has_or_cannot_use_changes_nothing(tmp_path):
    env, changes, total = CASES["tabular"]
    root = finished(tmp_path, env, changes)
    assert "not extended" not in vox(root, "extend", str(total))
    before = fingerprint(root)
    assert "not extended. The run has played" in vox(root, "extend", str(total))
    assert "nothing left to try" in vox(root, "extend", str(2 * total))
    assert (fingerprint(root), totals(root)) == (before, [total])

    change(root, {"collect.extend_to": [total, 2 * total]})
    steps, notices = metrics(root)["steps"], []
    run(root, notices)
    assert metrics(root)["steps"] == steps and "nothing left to try" in " ".join(notices)
    assert play(vox_lib.load(root).plan(), "Corridor", 3)[0] == 1
    change(root, {"collect.extend_to": [total]})
    run(root)
    assert fingerprint(root) == before


@pytest.mark.parametrize("total", [0, 2.5, "many", True])
def test_a_total_that_is_no_number_of_steps_is_refused(lock_run, total):
    with pytest.raises(VoxError, match="must be from 1 to"):
        vox_lib.load(lock_run).extend(total)


def test_totals_must_rise(tmp_path):
    with pytest.raises(VoxError, match="each total must be above the one before"):
        project(tmp_path, changes={"collect.extend_to": [500, 400]})


def test_a_table_of_a_continuous_state_goes_on_from_its_counts(tmp_path):
    sizes = {"horizon": 40, "collect.stride": 20, "collect.max_steps": 2000}
    root = finished(tmp_path, "MountainCar-v0", AUTO | sizes | {"features.model": "tabular"})
    before = metrics(root)
    after = vox_lib.load(root).extend(4000).metrics
    assert 3500 < after["steps"] <= 4000 and after["states"] > before["states"]


def test_another_run_starts_from_all_of_an_extended_runs_steps(tmp_path):
    env, changes, total = CASES["tabular"]
    vox_lib.load(first := finished(tmp_path / "a", env, changes)).extend(total)
    steps = sum(dataset(first, h, "transitions", "episodes/lengths").sum() for h in range(1, 7))
    root = finished(tmp_path / "b", env, changes | {"collect.datasets": ["../a"]})
    assert dataset(root, 1, "transitions", "given") == steps


@pytest.mark.long
def test_a_clone_extends_a_run_by_dvc_to_the_same_bytes(tmp_path):
    env, changes, total = CASES["tabular"]
    root = project(tmp_path / "run", env, changes | {"horizon": 2})
    command(root, "vox", "run")
    command(root, "dvc", "remote", "add", "-d", "store", str(tmp_path / "store"))
    command(root, "dvc", "push")
    command(root, "git", "add", "-A")
    command(root, *GIT, "commit", "-m", "A short run")
    command(tmp_path, "git", "clone", "run", "clone")
    command(clone := tmp_path / "clone", "dvc", "pull")
    change(clone, {"collect.extend_to": [total]})
    output = command(clone, "dvc", "repro")
    assert output.count("episodes, ") == 2 and "Running stage 'collect@4'" in output
    command(root, "vox", "extend", str(total))
    assert fingerprint(clone) == fingerprint(root) and repro(root) == []
