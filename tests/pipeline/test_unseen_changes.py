"""A run is never called up to date after a change that its stored episodes can show."""

import sqlite3
import sys
from contextlib import closing

import pytest
from harness import command, edit, metrics, project

SAFE = """
import gymnasium as gym
{top}

class Safe(gym.Env):
    observation_space, action_space = gym.spaces.Discrete(2), gym.spaces.Discrete(3)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        with open("tally", "a") as tally:
            tally.write(".")
        return 0, {{}}

    def step(self, action):
        return int(action == 1), float({pay}) * (action == 1), True, False, {{}}
"""
EXPLORE = "import vox_lib\nrun = vox_lib.explore(Safe, 1, settings={'evaluate.episodes': 5})\n"
RUN, REPRO, SCRIPT = ("vox", "run"), ("dvc", "repro"), ("python", "script.py")


def made(root, top, pay):
    project(root, changes={"env.id": "mine:Safe", "horizon": 1, "evaluate.episodes": 5})
    (root / "mine.py").write_text(SAFE.format(top=top, pay=pay))
    return root


def played(root, *words, **environ):
    (root / "tally").write_text("")
    command(root, *words, **environ)
    return len((root / "tally").read_text())


@pytest.mark.parametrize("runner", [RUN, REPRO])
def test_a_module_on_a_path_that_the_environment_adds_is_followed(tmp_path, runner):
    root = made(tmp_path, "import sys\nsys.path.insert(0, 'src')\nimport rules", "rules.PAY")
    (root / "src").mkdir()
    (root / "src/rules.py").write_text("PAY = 1\n")
    played(root, *RUN)
    assert played(root, *runner) == 0
    edit(root / "src/rules.py", "1", "2.0")
    assert played(root, *runner) and metrics(root)["return"] == 2


@pytest.mark.parametrize("runner", [RUN, REPRO])
def test_a_file_that_a_c_library_reads_is_checked_by_a_few_episodes(tmp_path, runner):
    def pay(amount):
        with closing(sqlite3.connect(root / "rules.db")) as database:
            database.execute(f"pragma user_version = {amount}")

    asked = "sqlite3.connect('rules.db').execute('pragma user_version').fetchone()[0]"
    root = made(tmp_path, "import sqlite3", asked)
    pay(1)
    played(root, *RUN)
    assert 0 < played(root, *runner) <= 8
    pay(2)
    assert "pays 2, where it paid 1" in command(root, *runner, ok=False)
    assert metrics(root)["return"] == 1


def test_a_new_value_of_a_variable_is_checked_once(tmp_path):
    root = made(tmp_path, "import os", "os.environ['PAY']")
    played(root, *RUN, PAY="1")
    assert played(root, *RUN, PAY="1", UNREAD="x") == 0
    assert "pays 2, where it paid 1" in command(root, *RUN, ok=False, PAY="2")
    assert played(root, *RUN, PAY="1.0") and played(root, *RUN, PAY="1.0") == 0


@pytest.mark.parametrize(
    "script",
    [
        SAFE.format(top="import torch\nPAY = torch.tensor([1.0])", pay="PAY[0]"),
        SAFE.format(top="import mine\nmine.PAY = 1.0", pay="mine.PAY"),
        "import mine\nfrom mine import Safe\nmine.PAY = 1.0\n",
    ],
    ids=["a tensor", "a module's value", "a value of the environment's module"],
)
def test_explore_follows_what_a_script_sets(tmp_path, script):
    (tmp_path / "mine.py").write_text(SAFE.format(top="PAY = 0", pay="PAY"))
    (tmp_path / "script.py").write_text(script + EXPLORE)
    played(tmp_path, *SCRIPT)
    assert played(tmp_path, *SCRIPT) <= 8 * ("torch" in script)
    edit(tmp_path / "script.py", "1.0", "2.0")
    assert played(tmp_path, *SCRIPT) and metrics(tmp_path / "vox-run")["return"] == 2


def test_a_value_with_no_digest_counts_as_changed(tmp_path):
    top = "pays = (amount for amount in iter(lambda: 1, 0))"
    (tmp_path / "script.py").write_text(SAFE.format(top=top, pay="next(pays)") + EXPLORE)
    command(tmp_path, *SCRIPT)
    again = command(tmp_path, *SCRIPT)
    assert "whether `pays` has changed" in again and "collect@1" in again


def test_a_file_that_another_thread_reads_is_not_the_environments(tmp_path):
    (tmp_path / "status.txt").write_text("a")
    (tmp_path / "pay.txt").write_text("1")
    top = """
import sys, threading
from concurrent.futures import ThreadPoolExecutor
def watch():
    while True:
        open("status.txt").close()
        threading.Event().wait(0.0005)
threading.Thread(target=watch, daemon=True).start()
def by_its_own_thread():
    threading.Event().wait(0.002)
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(lambda: open("pay.txt").read()).result()
"""
    script = SAFE.format(top=top, pay="by_its_own_thread()") + EXPLORE
    (tmp_path / "script.py").write_text(script)
    command(tmp_path, sys.executable, "script.py")
    sources = (tmp_path / "vox-run/data/horizon.yaml").read_text()
    assert "pay.txt" in sources and "status.txt" not in sources
