"""`explore` works in the process and the folder that it is given, and leaves both as they were."""

import os
import sys
from contextlib import ExitStack, contextmanager
from unittest import mock

import pytest
import torch
from harness import command, fingerprint, finished, metrics, project, run

import vox_lib
from vox_lib.errors import VoxError

FEW = {"evaluate.episodes": 5}
TINY = {"collect.episodes": "auto", "collect.max_steps": 120, "plan.updates": 10, "horizon": 2}
EXPLORE = "vox_lib.explore('FrozenLake-v1', 2, settings={'evaluate.episodes': 5, %s})"


class Lazy(torch.nn.Sequential):
    def __init__(self, shape, outputs):
        super().__init__(torch.nn.Flatten(), torch.nn.LazyLinear(outputs))


@contextmanager
def other_settings():
    with ExitStack() as stack:
        stack.callback(torch.set_default_dtype, torch.float32)
        torch.set_default_dtype(torch.float64)
        for setting in (torch.autocast("cpu"), torch.inference_mode(), torch.device("meta")):
            stack.enter_context(setting)
        yield
        assert torch.get_default_dtype() == torch.float64 and torch.is_autocast_enabled("cpu")


@pytest.mark.parametrize(
    ("env", "changes"),
    [
        ("fields:Doors-v0", TINY | {"features.model": "network"}),
        ("points:Reach-v0", TINY),
        ("Noisy", {"features.kind": "mlp", "features.steps": 20, "horizon": 1}),
    ],
    ids=["listed actions", "an actor", "layerwise"],
)
def test_the_callers_torch_settings_change_no_byte(tmp_path, env, changes):
    with other_settings():
        theirs = finished(tmp_path / "theirs", env, changes | FEW)
    assert fingerprint(theirs) == fingerprint(finished(tmp_path / "plain", env, changes | FEW))


@pytest.mark.parametrize("model", ["network", "layerwise"])
def test_a_feature_class_may_be_lazy(tmp_path, model):
    changes = {"features.kind": f"{__name__}:Lazy", "features.model": model, "features.steps": 20}
    root = finished(tmp_path, "Noisy", TINY | FEW | changes)
    assert metrics(root)["model"] == model and vox_lib.load(root, allow_import=True).cover(3)


def test_streams_loggers_variables_and_denormals_stay_as_they_were(tmp_path):
    script = f"""
import logging, os, sys, torch, vox_lib
def state():
    levels = [logging.getLogger(name).level for name in ("", "dvc", "dvc_data", "dvc_objects")]
    flushes = torch.tensor(1e-38) * 0.01 == 0
    return sys.stdout, sys.stderr, levels, os.getenv("DVC_NO_ANALYTICS"), flushes, os.getcwd()
del os.environ["DVC_NO_ANALYTICS"]
torch.set_flush_denormal(True)
before = state()
{EXPLORE % "'features.model': 'network', 'collect.max_steps': 50, 'plan.updates': 5"}
assert state() == before, (before, state())
"""
    assert "collect@1" in command(tmp_path, sys.executable, "-c", script)


def test_a_script_with_no_main_guard_is_told_so(tmp_path):
    call = EXPLORE % "'rollouts.backend': 'processes'"
    (tmp_path / "script.py").write_text(f"import vox_lib\n{call}")
    said = command(tmp_path, sys.executable, "script.py", ok=False)
    assert 'if __name__ == "__main__"' in said and "Another run" not in said
    (tmp_path / "script.py").write_text(f"import vox_lib\nif __name__ == '__main__': {call}")
    assert "collect@1" in command(tmp_path, sys.executable, "script.py")


def test_a_folder_may_have_braces_in_its_name(tmp_path):
    vox_lib.explore("FrozenLake-v1", 2, folder=tmp_path / "run{a}", settings=FEW)
    assert "cover@2" in (tmp_path / "run{a}/dvc.lock").read_text()


@pytest.mark.parametrize("writes", [2, 4, 11, 14])
def test_a_kill_while_the_project_is_made_blocks_no_retry(tmp_path, writes):
    replace, done = os.replace, []

    def dying(*paths):
        replace(*paths)
        done.append(paths)
        if len(done) == writes:
            raise KeyboardInterrupt

    with mock.patch("os.replace", dying), pytest.raises(KeyboardInterrupt):
        vox_lib.explore("FrozenLake-v1", 3, folder=tmp_path, settings=FEW)
    assert vox_lib.explore("FrozenLake-v1", 2, folder=tmp_path, settings=FEW).horizon == 2
    assert (tmp_path / "dvc.lock").is_file()
    with pytest.raises(VoxError, match="exists already"):
        project(tmp_path)


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="This system has no affinity.")
def test_there_is_a_worker_for_each_core_that_the_process_may_use(tmp_path, monkeypatch):
    root = project(tmp_path, "Corridor", {"horizon": 1})
    run(root)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0, 5, 9})
    command(root, "vox", "set", "rollouts.backend=processes", "evaluate.episodes=7")
    pool = mock.patch("vox_lib.rollouts.workers.Processes", side_effect=KeyboardInterrupt)
    with pool as processes, pytest.raises(KeyboardInterrupt):
        run(root)
    assert processes.call_args.args[1] == 3
