"""`explore`, from a script and from a real notebook kernel."""

import ast
import importlib
import json
import shutil
import sys
from functools import partial

import gymnasium as gym
import nbclient
import nbformat
import pytest
import traps
from harness import ENVIRON, command, fingerprint, finished, metrics, repro

import vox_lib
from vox_lib.errors import VoxError

SAFE = """
import gymnasium as gym
import vox_lib

CODE, resets = (2, 0), 0

class Safe(gym.Env):
    observation_space, action_space = gym.spaces.Discrete(3), gym.spaces.Discrete(4)

    def reset(self, *, seed=None, options=None):
        global resets
        super().reset(seed=seed)
        self.right, resets = 0, resets + 1
        return 0, {}

    def step(self, action):
        self.right = self.right + 1 if action == CODE[self.right] else 0
        return self.right, float(self.right == 2), self.right == 2, False, {}
"""
AGAIN = "resets = 0\nrun = vox_lib.explore(Safe, 2)\n"
FEW = {"evaluate.episodes": 20}


@pytest.mark.long
def test_a_class_in_a_cell_is_explored_resumed_and_explored_anew_once_edited(tmp_path):
    cells = [
        SAFE,
        AGAIN + "assert run.metrics['return'] == 1 and run.verdict.startswith('Finished')",
        AGAIN + "assert resets == 0",
        SAFE.replace("return 0, {}", "return 0, {}  # The start.") + AGAIN + "assert resets == 0",
        "CODE = (3, 1)\n" + AGAIN + "assert run.plan().act(0, 1) == 3",
        SAFE.replace("float(", "2 * float(") + AGAIN + "assert run.metrics['return'] == 2",
        "resets = 0\nassert run.plan(steps=50).act(0, 1) == 2 and resets",
    ]
    notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, cells)])
    client = nbclient.NotebookClient(notebook, timeout=300)
    client.execute(cwd=str(tmp_path), env=ENVIRON | {"IPYTHONDIR": str(tmp_path / "ipython")})
    shown = "".join(output.get("text", "") for output in notebook.cells[1].outputs)
    assert "collect@2: " in shown and "The policy earns 2" not in shown and "earns 1" in shown

    root = tmp_path / "vox-run"
    assert vox_lib.load(root).plan(lambda h, x, a, after: a == 1).act(0, 1) == 1
    assert repro(root) == [] and "stale" not in command(root, "vox", "inspect")
    assert "its return is not measured" in command(root, "vox", "plan")
    assert vox_lib.load_policy(root / "policies/environment.h5").act(0, 1) == 2
    assert "script or notebook" in command(root, "vox", "plan", "--steps", "9", ok=False)
    command(root, "vox", "set", "horizon=3")
    assert "cannot be imported here" in command(root, "vox", "run", ok=False)


def test_a_script_keeps_its_own_folder_modules_and_arguments(tmp_path):
    (tmp_path / "rules.py").write_text("PAY = 1\n")
    (tmp_path / "code.txt").write_text("20")
    source = SAFE.replace("CODE[self.right]", "int(open('code.txt').read()[self.right])")
    source = source.replace("float(", "rules.PAY * float(") + "import rules\n"
    source += "run = vox_lib.explore(lambda: Safe(), 2, settings={'evaluate.episodes': 5})\n"
    source += "print('got', run.metrics['return'], run.plan().act(0, 1), bool(resets))"
    (tmp_path / "script.py").write_text(source)
    words = sys.executable, "script.py", "--epochs=3"
    assert "got 1.0 2 True" in command(tmp_path, *words)
    assert "got 1.0 2 False" in command(tmp_path, *words)
    (tmp_path / "code.txt").write_text("10")
    assert "got 1.0 1 True" in command(tmp_path, *words)
    (tmp_path / "rules.py").write_text("PAY = 3.0\n")
    assert "got 3.0 1 True" in command(tmp_path, *words)


@pytest.mark.long
def test_commands_find_a_module_and_a_file_beside_the_script_also_after_a_move(tmp_path):
    (before := tmp_path / "before/src").mkdir(parents=True)
    reading = SAFE.replace("CODE[self.right]", "int(open('code.txt').read()[self.right])")
    (before / "safe.py").write_text(reading + "from plan import PAY\n")
    (before / "plan.py").write_text("PAY = 1\n")  # One of the stages has this name too.
    (before / "script.py").write_text("import safe, vox_lib\nvox_lib.explore(safe.Safe, 2)")
    (before.parent / "code.txt").write_text("20")
    command(before.parent, sys.executable, "src/script.py")
    root = before.parent.rename(tmp_path / "after") / "vox-run"
    assert "stale" not in command(root, "vox", "inspect") and repro(root) == []
    (root.parent / "code.txt").write_text("10")
    assert "collect@1" in repro(root)
    assert vox_lib.load(root).plan().act(0, 1) == 1

    # Once its module is in the project, it plays beside the project's own files.
    shutil.copy(root.parent / "src/safe.py", root)
    (root / "code.txt").write_text("30")
    command(root, "vox", "run", "--force")
    assert vox_lib.load(root).plan().act(0, 1) == 3


def test_an_id_that_the_script_registers_anew_is_explored_anew(tmp_path, monkeypatch):
    for digit in (4, 5):
        spec = gym.envs.registration.EnvSpec("Own-v0", "traps:PlainSafe", kwargs={"code": [digit]})
        monkeypatch.setitem(gym.registry, spec.id, spec)
        run = vox_lib.explore(spec.id, 1, folder=tmp_path, settings=FEW)
        assert run.plan().act([0.0], 1) == digit


def test_the_remedy_is_also_given_for_python_and_helps(tmp_path, capsys):
    explore = partial(vox_lib.explore, traps.PlainSafe, 3, max_steps=9, folder=tmp_path)
    assert (run := explore(settings=FEW)).metrics["return"] == 0
    total = ast.literal_eval(capsys.readouterr().out.partition("From Python: run.extend")[2])
    assert run.extend(total).metrics["return"] == 1

    explore = partial(vox_lib.explore, traps.PlainSafe, 3, folder=tmp_path / "few")
    assert explore(settings=FEW | {"collect.episodes": 1}).metrics["return"] == 0
    remedy = ast.literal_eval(capsys.readouterr().out.partition("explore's settings: ")[2])
    assert explore(settings=FEW | remedy).metrics["return"] == 1
    assert "explore's settings" not in capsys.readouterr().out


@pytest.mark.parametrize("name", ["params.yaml", "data/metrics.json", "data/report.html"])
def test_a_folder_with_files_of_another_project_is_refused_and_left_alone(tmp_path, name):
    (path := tmp_path / name).parent.mkdir(exist_ok=True)
    path.write_text("seed: 42\n")
    with pytest.raises(VoxError, match=f"{name} exists already"):
        vox_lib.explore(traps.PlainSafe, 3, folder=tmp_path)
    assert [item for item in tmp_path.rglob("*") if item.is_file()] == [path]
    assert path.read_text() == "seed: 42\n"


@pytest.mark.parametrize(
    ("env", "env_id"), [("FrozenLake-v1", "FrozenLake-v1"), (traps.PlainSafe, "traps:PlainSafe")]
)
def test_it_writes_the_bytes_of_vox_run(tmp_path, env, env_id):
    run = vox_lib.explore(env, 3, max_steps=900, folder=tmp_path / "a", seed=4, settings=FEW)
    changes = {"env.id": env_id, "collect.episodes": "auto", "collect.max_steps": 900, "seed": 4}
    other = finished(tmp_path / "b", changes=changes | FEW)
    assert fingerprint(tmp_path / "a") == fingerprint(other)
    assert run.metrics == metrics(other) and run.verdict == vox_lib.load(other).verdict


def test_an_edited_module_is_refused_until_it_is_reloaded(tmp_path, monkeypatch):
    (source := tmp_path / "reloaded_safe.py").write_text(SAFE)
    monkeypatch.syspath_prepend(tmp_path)
    explore = partial(
        vox_lib.explore, "reloaded_safe:Safe", 2, folder=tmp_path / "run", settings=FEW
    )
    explore()
    source.write_text(SAFE.replace("float(", "2 * float("))
    with pytest.raises(VoxError, match="reloaded_safe has changed since it was imported"):
        explore()
    with pytest.raises(VoxError, match="reloaded_safe has changed since it was imported"):
        explore(settings=FEW | {"env.action_bins": 3})
    importlib.reload(sys.modules["reloaded_safe"])
    assert explore().metrics["return"] == 2


def test_each_run_keeps_its_own_function_and_a_section_replaces_no_argument(tmp_path):
    settings = {"evaluate": {"episodes": 0}, "env": {"action_bins": 3}}
    first, _ = (
        vox_lib.explore(make, 1, folder=tmp_path / name, settings=settings)
        for name, make in [
            ("a", lambda: traps.PlainSafe(code=[4])),
            ("b", lambda: traps.PlainSafe(code=[5])),
        ]
    )
    assert first.plan(method="psdp", episodes=200).act([0.0], 1) == 4


def test_what_a_later_call_leaves_out_goes_back_to_its_default(tmp_path):
    settings = FEW | {"env.kwargs.code": (1, 2), "env.wrappers": [gym.wrappers.OrderEnforcing]}
    first = vox_lib.explore(traps.PlainSafe, 3, max_steps=9, folder=tmp_path, settings=settings)
    assert first.metrics["steps"] <= 9
    second = vox_lib.explore(traps.PlainSafe, 3, folder=tmp_path, settings=FEW)
    assert second.metrics["return"] == 1 and second.plan().act([0.0], 1) == 7
    assert json.loads((tmp_path / "explore.json").read_text())["set"][-1] == "evaluate.episodes"


@pytest.mark.parametrize(
    ("env", "settings", "message"),
    [
        (traps.PlainSafe(), {}, "makes instances of its own"),
        (traps.PlainSafe, {"colect.stride": 2}, "no setting"),
        (traps.PlainSafe, {"env.kwargs": {"rule": lambda: 1}}, "params.yaml cannot"),
        (lambda: traps.PlainSafe(), {"rollouts.backend": "processes"}, "Workers cannot import"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(tmp_path, env, settings, message):
    with pytest.raises(VoxError, match=message):
        vox_lib.explore(env, 3, folder=tmp_path / "run", settings=settings)
    assert not (tmp_path / "run").exists()
