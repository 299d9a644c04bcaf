"""Which edits to a user's modules change their digest."""

import pytest

from vox_lib.project.code.digests import environment_code
from vox_lib.project.code.statements import statements
from vox_lib.project.dvc_file import Added
from vox_lib.settings.schema import Env

HELPER = "RATE = 1\n\ndef used():\n    return RATE\n\ndef spare():\n    return 5\n"


def digests(root, files, **env):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return environment_code(Env(id="mine:Task-v0", **env), root, Added())


@pytest.mark.parametrize(
    ("mine", "uses_spare"),
    [
        ("from pack.helper import used\nregister(used)", False),
        ("from pack.helper import used, spare\nregister(used)", False),
        ("from pack import helper\nclass E:\n  def f(s):\n    spare = helper.used()", False),
        ("import pack.helper as h\nregister(h.used)", True),
        ("class E:\n  def f(s):\n    from pack.helper import used", False),
        ("register(entry_point='pack.helper:used')", False),
        ("from pack.helper import *\nregister()", True),
        ("from pack import helper\nregister(getattr(helper, name))", True),
        ("import pack\nregister(pack.helper.spare)", True),
        ("from pack.again import helper\nregister(helper.spare, helper.used)", True),
        ("import importlib\nimportlib.import_module('pack.helper')", True),
        ("from pack.helper import used, spare\nglobals()[name]()", True),
        ("from pack.helper import used, spare\nclass E:\n  spare = spare\n  u = used", True),
    ],
)
def test_what_is_reached_counts_and_in_doubt_all_does(tmp_path, mine, uses_spare):
    files = {
        "mine.py": mine,
        "pack/__init__.py": "from . import helper" * ("import pack\n" in mine),
        "pack/again.py": "from . import helper",
    }
    first, rate, spare, comment = (
        digests(tmp_path, files | {"pack/helper.py": HELPER.replace(old, new)})
        for old, new in [
            ("", ""),
            ("= 1", "= 2"),
            ("5", "6"),
            ("RATE\n\n", "RATE  # Fast.\r\n\r\n"),
        ]
    )
    assert first == comment
    assert first != rate
    assert (first != spare) == uses_spare


@pytest.mark.parametrize(
    ("added", "counts"),
    [
        ("def reward():\n  return 2", False),
        ("if __name__ == '__main__':\n  print(E())", False),
        ("import math\nLIMIT = [1, 2]", False),
        ("@register\ndef reward():\n  return 2", True),
        ("E.size = 3", True),
        ("import some_plugin", True),
        ("def size():\n  return 2", True),
    ],
)
def test_an_addition_counts_if_it_may_act(tmp_path, added, counts):
    mine = "class E:\n  def step(self):\n    reward = size\n    return {'reward': reward}\n"
    before, after = (digests(tmp_path, {"mine.py": text}) for text in (mine, mine + added))
    assert (before != after) == counts


def test_a_function_that_only_the_settings_name_counts(tmp_path):
    wrapped = {"wrappers": ["mine:wrap"], "kwargs": {"rule": "mine:rule"}}
    text = "def wrap(env):\n  return 1\ndef rule():\n  return 2\n"
    found = [digests(tmp_path, {"mine.py": text.replace(n, "3")}, **wrapped) for n in "012"]
    assert found[0] not in found[1:]


@pytest.mark.parametrize(("home", "followed"), [("dist-packages", False), ("work", True)])
def test_an_installed_packages_imports_are_not_followed(tmp_path, monkeypatch, home, followed):
    monkeypatch.syspath_prepend(tmp_path / home)
    found = digests(
        tmp_path, {"mine.py": "import other\nother.go()", f"{home}/other.py": "go = f()"}
    )
    assert ("other" in found) == followed


@pytest.mark.parametrize(
    ("source", "names"),
    [
        ("rows = [cell for cell in grid]", {"rows", "grid"}),
        ("rows = [cell for cell in cell]", {"rows", "cell"}),
        ("def f(size: Kind = size):\n  own = size\n  return own, other", {"Kind", "size", "other"}),
        ("def f():\n  global n\n  n = 1", {"n"}),
        ("def f():\n  def g():\n    n = 1\n  return n", {"n"}),
        ("def f():\n  [n for n in ()]\n  return n", {"n"}),
    ],
)
def test_a_statement_uses_the_same_names_in_every_python(source, names):
    [statement] = statements(source.encode())
    assert statement.uses == names
