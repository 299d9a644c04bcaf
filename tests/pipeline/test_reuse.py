"""With the real `dvc` and `git`: which changes play episodes again. The environment counts them."""

import json
import re
import shutil
import sys

import gymnasium as gym
import pytest
from harness import (
    CHECKOUT,
    GIT,
    TESTS,
    change,
    command,
    edit,
    fingerprint,
    metrics,
    project,
    release,
    without_report,
)

import vox_lib

SAFE = """
import os

import gymnasium as gym
from digits import digit

LAST = 2


class Safe(gym.Env):
    observation_space = gym.spaces.Discrete(3)
    action_space = gym.spaces.Discrete(3)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        with open(os.environ["TALLY"], "a") as tally:
            tally.write(".")
        self.right = 0
        return 0, {}

    def step(self, action):
        self.right = self.right + 1 if action == digit(self.right) else 0
        reward = float(self.right == LAST)
        return self.right, reward, self.right == LAST, False, {}


gym.register("Safe-v0", entry_point=Safe)
"""
DIGITS = 'def digit(place):\n    return int(open("maps/secret.txt").read().split()[place])\n'
EPISODES = 150  # A layer's. Trying the environment takes under 100.
SETTINGS = {
    "horizon": 1,
    "collect.episodes": EPISODES,
    "env.files": ["maps"],
    "evaluate.episodes": 0,
}
RUN, REPRO = ("vox", "run"), ("dvc", "repro")


def played(root, *words, **environ):
    """The episodes that a command plays."""
    (tally := root.parent / "tally").write_text("")
    command(root, *words, TALLY=str(tally), **environ)
    return len(tally.read_text())


def safe(root, changes=None):
    project(root, "my_env:Safe-v0", SETTINGS | (changes or {}))
    (root / "maps").mkdir()
    for name, text in {"my_env.py": SAFE, "digits.py": DIGITS, "maps/secret.txt": "2\n1\n"}.items():
        (root / name).write_text(text)
    return root


def commit(root):
    command(root, "git", "add", "--all")
    command(root, *GIT, "commit", "-m", "Explore")


@pytest.fixture(scope="module")
def explored(tmp_path_factory):
    root = safe(tmp_path_factory.mktemp("explored") / "run")
    assert played(root, *RUN) > EPISODES
    return root


@pytest.fixture
def root(explored, tmp_path):
    return shutil.copytree(explored, tmp_path / "run")


@pytest.mark.parametrize("autocrlf", ["false", "true"])
def test_a_clone_with_vox_elsewhere_plays_nothing(root, tmp_path, autocrlf):
    clone, home = tmp_path / "clone", tmp_path / "elsewhere"
    shutil.copytree(CHECKOUT / "vox_lib", (older := tmp_path / "older") / "vox_lib")
    release(older)
    command(root, *RUN, PYTHONPATH=str(older))
    command(root, "dvc", "remote", "add", "--default", "shelf", str(tmp_path / "remote"))
    command(root, "dvc", "push")
    commit(root)
    command(tmp_path, "git", "clone", "-c", f"core.autocrlf={autocrlf}", str(root), str(clone))
    assert (b"\r\n" in (clone / "maps/secret.txt").read_bytes()) == (autocrlf == "true")
    shutil.copytree(older, home)
    with (home / "vox_lib/rollouts/collector.py").open("a") as file:
        file.write("\n\ndef added_by_an_upgrade():  # It changes no behaviour.\n    return 1\n")
    release(home)
    pipeline, elsewhere = (clone / "dvc.yaml").read_bytes(), {"PYTHONPATH": str(home)}
    assert str(home) in command(
        clone, "python", "-c", "import vox_lib; print(vox_lib)", **elsewhere
    )
    command(clone, "dvc", "pull")
    assert played(clone, *REPRO, **elsewhere) == 0
    assert (clone / "dvc.yaml").read_bytes() == pipeline
    assert fingerprint(clone) == fingerprint(root)
    change(clone, {"collect.max_steps": 10**6})  # The clone's cache has no index yet.
    assert played(clone, *REPRO, "cover@1", **elsewhere) == 0


def test_edits_and_settings_that_cannot_matter_play_nothing(root):
    before = fingerprint(root)
    edit(root / "my_env.py", "LAST = 2", '"""A safe."""\nLAST = 2  # Digits.')
    with (root / "my_env.py").open("a") as file:
        file.write(
            "\nimport numpy as np\nGOAL = 1\n\ndef reward(h, x, a, y):\n    return y == GOAL\n"
        )
    assert played(root, *REPRO) == played(root, *RUN) == 0
    change(root, {"spanner.psdp_episodes": 7, "collect.max_steps": 10**6, "plan.episodes": 5})
    assert played(root, *REPRO) == played(root, *RUN) == 0
    assert without_report(fingerprint(root)) == without_report(before)


@pytest.mark.parametrize(
    ("name", "old", "new", "runner"),
    [
        ("my_env.py", "else 0", "else self.right", REPRO),
        ("my_env.py", "LAST = 2", "LAST = 1", RUN),
        ("digits.py", "[place]", "[-place]", RUN),
        ("maps/secret.txt", "2", "0", REPRO),
    ],
    ids=["step", "constant", "helper", "file"],
)
def test_a_real_change_plays_the_layers(root, name, old, new, runner):
    edit(root / name, old, new)
    assert played(root, *runner, *["collect@1"] * (runner == REPRO)) > EPISODES


def test_earlier_settings_come_back_under_either_runner(root):
    first = fingerprint(root)
    change(root, {"seed": 1})
    assert played(root, *REPRO) > EPISODES
    second = fingerprint(root)
    assert played(root, *RUN) == 0
    assert list(json.loads(command(root, "dvc", "status", "--json"))) == ["describe"]
    for seed, runner, files in ((0, RUN, first), (1, RUN, second), (0, REPRO, first)):
        change(root, {"seed": seed})
        assert played(root, *runner) == 0
        assert fingerprint(root) == files


def test_another_learner_that_ends_in_the_same_cover_plays_nothing(tmp_path):
    root = safe(tmp_path / "run", {"horizon": 2, "features.dim": 3})
    played(root, *RUN)
    change(root, {"replearn.tolerance": 0.06, "spanner.psdp_episodes": 9})
    assert played(root, *REPRO, "cover@2") == 0
    change(root, {"cover.latest": 0.5})
    assert EPISODES < played(root, *RUN) <= EPISODES + 8  # Layer 2's, and the few that it replays.


def test_force_plays_and_gc_leaves_a_working_cache(root):
    assert played(root, *RUN, "--force") > EPISODES
    assert played(root, *REPRO, "--force", "--single-item", "collect@1") == EPISODES
    change(root, {"seed": 1})
    played(root, *RUN)
    command(root, "dvc", "gc", "--workspace", "--force")
    change(root, {"seed": 0})
    assert played(root, *RUN) > EPISODES


def test_a_single_stage_refuses_a_changed_environment(root):
    change(root, {"env.id": "FrozenLake-v1"})
    assert "dvc repro describe" in command(root, *REPRO, "-s", "-f", "collect@1", ok=False)


def test_what_the_user_adds_to_the_pipeline_is_kept_and_counts(root):
    (root / "notes.txt").write_text("one")
    with (root / "params.yaml").open("a") as file:
        file.write("layers: 3\n")
    own = "\nstages:\n  mine:\n    cmd: echo ${layers} > mine.txt\n    outs: [mine.txt]\n"
    edit(root / "dvc.yaml", "\nstages:\n", own)
    edit(
        root / "dvc.yaml",
        "  - data/code/collect.txt\n",
        "  - data/code/collect.txt\n        - notes.txt\n",
    )
    change(root, {"layers": 4})
    played(root, *RUN)
    assert "notes.txt" in (root / "dvc.yaml").read_text()
    assert "mine" not in (root / "dvc.lock").read_text()
    assert played(root, *REPRO) == 0
    assert (root / "mine.txt").read_text() == "4\n"
    (root / "notes.txt").write_text("two")
    assert played(root, *REPRO, "collect@1") == EPISODES


def crossing(policy):
    """The exact chance that the policy crosses the fixture's lake."""
    table, values = gym.make("FrozenLake-v1", desc=["SF", "HG"]).unwrapped.P, [0] * 4
    for layer in (3, 2, 1):
        outcomes = [table[state][policy.act(state, layer)] for state in range(4)]
        values = [sum(p * (r + values[y]) for p, y, r, _ in rows) for rows in outcomes]
    return values[0]


def test_a_project_of_format_1_opens_plans_and_keeps_its_files(tmp_path):
    root = shutil.copytree(TESTS / "released/format-1/table", tmp_path / "run")
    shutil.copytree(TESTS / "pipeline/format_1_project", root, dirs_exist_ok=True)
    command(root, "git", "init")
    command(root, "dvc", "init", "--force")
    before = fingerprint(root)
    assert "format 1" in command(root, "vox", "inspect")
    found = json.loads(command(root, "vox", "plan", "--json").partition("Notice")[0])
    best = 7 / 27  # The chance to cross this lake of 2 x 2 in three slippery steps.
    assert found["return"] == pytest.approx(best, abs=2 * found["return_error"])
    assert crossing(vox_lib.load_policy(root / "policies/environment.h5")) == pytest.approx(best)
    assert crossing(vox_lib.load(root).plan(lambda h, x, a, y: y == 2)) < best - 0.1
    assert fingerprint(root) == before
    command(root, "vox", "set")
    assert ".py\n" not in re.sub("cmd:.*", "", (root / "dvc.yaml").read_text())
    command(root, "vox", "run")
    [kept] = (root / "data/.format_1").iterdir()
    assert fingerprint(kept) == before != fingerprint(root)
    assert crossing(vox_lib.load(kept).plan()) == pytest.approx(best)


@pytest.mark.long
def test_queued_experiments_say_what_to_commit_and_then_run(tmp_path):
    root = safe(tmp_path / "run", {"evaluate.episodes": 5})
    (root / ".venv").symlink_to(sys.prefix)
    edit(root / ".gitignore", "/.venv/", "/.venv")
    command(root, "git", "add", "maps")
    tally = {"TALLY": str(tmp_path / "tally")}
    assert "`git add` and commit my_env.py" in command(
        root, "dvc", "exp", "run", "--temp", ok=False
    )
    commit(root)
    command(root, "dvc", "exp", "run", "--queue", "-S", "seed=1,2")
    command(root, "dvc", "exp", "run", "--run-all", **tally)
    assert len((tmp_path / "tally").read_text()) > 2 * EPISODES
    [shown] = re.findall("^dvc exp show .*", (CHECKOUT / "docs/pipeline.md").read_text(), re.M)
    table = command(root, "bash", "-c", f"{shown} --md").splitlines()
    assert max(map(len, table)) <= 100
    assert sum("True" in line or "False" in line for line in table) == 2
    change(root, {"seed": 2})
    assert played(root, *RUN) == 0
    assert metrics(root)["episodes"] == EPISODES


def test_a_dry_run_lists_the_stages_of_a_fresh_project(tmp_path):
    assert "collect.py 1" in command(safe(tmp_path / "run"), *REPRO, "--dry", "--force")


def test_relative_paths_are_the_projects_from_any_folder(tmp_path):
    root = safe(tmp_path / "run")
    command(tmp_path, *RUN, "-C", "run", TALLY=str(tmp_path / "tally"))
    command(tmp_path, "vox", "plan", "-C", "run", "--out", "here.h5")
    assert (tmp_path / "here.h5").is_file()
    assert metrics(root)["episodes"] == EPISODES
