"""An edit that the environment can feel is never left out, however Python came to load it."""

import json
import os
import shutil

import pytest
from harness import ENVIRON, change, command, dataset, edit, fingerprint, metrics, project

SAFE = """
import os
from importlib import import_module
import gymnasium as gym
{imports}

class Safe(gym.Env):
    observation_space, action_space = gym.spaces.Discrete(4), gym.spaces.Discrete({actions})

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        with open(os.environ["TALLY"], "a") as tally, open("simulator.log", "a") as log:
            tally.write(".")
            log.write("reset\\n")
        open("simulator.log").close()
        self.right = 0
        return 0, {{}}

    def step(self, action):
        self.right = self.right + 1 if action == (self.right + 1) % 3 else 0
        opened = self.right == {digits}
        return self.right, float({pay}) if opened else 0.0, opened, False, {{}}

if __name__ == "mine":
    gym.register("Safe-v0", Safe)
"""
RULES = "PAY = 1  # For the winner.\n"
REGISTER = """
import gymnasium as gym
name = "ga" + "me"
gym.register("Safe-v0", f"{name}.safe:Safe")
"""
FINDER = """
import sys
from importlib.machinery import PathFinder

class _EditableFinder:
    @classmethod
    def find_spec(cls, name, path=None, target=None):
        return PathFinder.find_spec(name, [os.environ["CHECKOUT"]]) if name == "game" else None

import os
sys.meta_path.append(_EditableFinder)
"""
RUN, REPRO = ("vox", "run"), ("dvc", "repro")


def safe(pay, imports="", digits=1, actions=3):
    return SAFE.format(pay=pay, imports=imports, digits=digits, actions=actions)


def package(home):
    files = {"safe.py": safe("PAY", "from game.rules import PAY"), "rules.py": RULES}
    return {f"{home}game/{name}": text for name, text in (files | {"__init__.py": ""}).items()}


# The files, of which the last is edited.
CASES = {
    "f-string": {"mine.py": REGISTER} | package("") | {"game/rules.py": RULES},
    "editable": {"mine.py": REGISTER, "../site-packages/sitecustomize.py": FINDER}
    | package("../checkout/"),
    "upgraded": {"mine.py": REGISTER} | package("../site-packages/"),
    "import_module": {"mine.py": safe('import_module("ru" + "les").PAY'), "rules.py": RULES},
    "run_path": {"mine.py": safe('runpy.run_path("a/r.py")["PAY"]', "import runpy")}
    | {"a/r.py": RULES},
    "star": {
        "mine.py": safe("rules.PAY", "from game import *"),
        "game/__init__.py": '__all__ = ["rules"]',
        "game/rules.py": RULES,
    },
    "parent": {
        "mine.py": safe("game.PAY", "import game.rules"),
        "game/rules.py": "",
        "game/__init__.py": RULES,
    },
    "file": {"mine.py": safe('open("pay.txt").read()[6]'), "pay.txt": RULES},
    "package data": {
        "mine.py": safe('pkgutil.get_data("game", "pay.txt").decode()[6]', "import pkgutil"),
        "game/__init__.py": "",
        "game/pay.txt": RULES,
    },
    "outside": {"mine.py": safe('open("../pay.txt").read()[6]'), "../pay.txt": RULES},
}


def made(folder, files, changes=None):
    settings = {
        "env.id": "mine:Safe-v0",
        "horizon": 1,
        "collect.episodes": "auto",
        "evaluate.episodes": 5,
    }
    root = project(folder / "run", changes=settings | (changes or {}))
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


def played(root, *words, ok=True, **environ):
    """The episodes that a command plays, or its output if it must fail."""
    (tally := root.parent / "tally").write_text("")
    environ |= {"TALLY": str(tally), "CHECKOUT": str(root.parent / "checkout")}
    environ["PYTHONPATH"] = f"{ENVIRON['PYTHONPATH']}{os.pathsep}{root.parent / 'site-packages'}"
    has_finder = (root.parent / "checkout").exists()  # Only a new interpreter reads that.
    output = command(root, *words, ok=ok, cold=has_finder, **environ)
    return len(tally.read_text()) if ok else output


@pytest.mark.parametrize("case", CASES)
def test_an_edit_is_felt_and_a_copy_elsewhere_plays_nothing(tmp_path, case):
    played(made(tmp_path / "mine", CASES[case]), *RUN)
    root = shutil.copytree(tmp_path / "mine", tmp_path / "theirs") / "run"
    [*_, rules] = (root / name for name, text in CASES[case].items() if text == RULES)
    if rules.suffix == ".py" and case != "upgraded":
        edit(rules, "winner", "one who wins")
    assert played(root, *RUN) == 0 and metrics(root)["return"] == 1
    edit(rules, "PAY = 1", "PAY = 2 ")
    assert played(root, *RUN) and metrics(root)["return"] == 2


@pytest.mark.long
@pytest.mark.parametrize("runner", [RUN, REPRO])
def test_a_file_that_only_a_win_reads_counts_too(tmp_path, runner):
    files = {"mine.py": safe('open("pay.txt").read()', digits=3, actions=12), "pay.txt": "1"}
    root = made(tmp_path, files, {"horizon": 3, "collect.stride": 3})
    played(root, *runner)
    assert "pay.txt" not in (root / "data/horizon.yaml").read_text()
    assert played(root, *runner) == 0
    (root / "pay.txt").write_text("2")
    assert played(root, *runner) and metrics(root)["return"] == 2
    (root / "pay.txt").write_text("1")
    assert played(root, *runner) == 0 and metrics(root)["return"] == 1


def test_a_cache_that_the_simulator_makes_for_itself_does_not_count(tmp_path):
    making = 'if not os.path.exists("cache"):\n    open("cache", "w").write(str(os.getpid()))'
    root = made(tmp_path, {"mine.py": safe('bool(open("cache").read())', making)})
    played(root, *REPRO)
    (root / "cache").unlink()
    assert played(root, *RUN) == 0


@pytest.fixture(scope="module")
def by_variable(tmp_path_factory):
    files = {"mine.py": safe('os.environ["PAY"]', actions='int(os.environ.get("KEYS", 3))')}
    root = made(tmp_path_factory.mktemp("variable"), files, {"seed": 1})
    played(root, *REPRO, PAY="1")
    change(root, {"seed": 0})
    played(root, *RUN, PAY="1")
    return root


@pytest.fixture
def root(by_variable, tmp_path):
    return shutil.copytree(by_variable, tmp_path / "run")


@pytest.mark.parametrize("words", [RUN, REPRO, ("vox", "check")])
def test_stored_episodes_show_what_no_file_does(root, words):
    before = fingerprint(root)["data/layer_001/transitions.h5"]
    change(root, {"horizon": 2})
    assert "pays 2, where it paid 1" in played(root, *words, ok=False, PAY="2")
    assert fingerprint(root)["data/layer_001/transitions.h5"] == before
    assert played(root, *words, PAY="1")


def test_replayed_episodes_are_few_and_count_in_no_steps(root, tmp_path):
    change(root, {"horizon": 2})
    played(root, *RUN, PAY="1")
    fresh = made(tmp_path / "fresh", {"mine.py": (root / "mine.py").read_text()}, {"horizon": 2})
    played(fresh, *RUN, PAY="1")
    assert metrics(root) == metrics(fresh)
    change(root, {"evaluate.episodes": 6})
    evaluated = 3 * 6  # By the policy, random play and the cover.
    assert evaluated < played(root, *RUN, PAY="1") <= evaluated + 8


@pytest.mark.long
@pytest.mark.parametrize("runner", [RUN, REPRO])
def test_force_takes_the_new_spaces_and_leaves_no_old_result_for_another_seed(root, runner):
    old_actions = json.loads(dataset(root, 1, "transitions", "spaces"))["actions"]
    played(root, *runner, "--force", PAY="2", KEYS="4")
    assert metrics(root)["return"] == 2
    assert json.loads(dataset(root, 1, "transitions", "spaces"))["actions"] != old_actions
    played(root, *runner, "--force", PAY="2")
    change(root, {"seed": 1})
    played(root, *REPRO, PAY="2")
    assert metrics(root)["return"] == 2
