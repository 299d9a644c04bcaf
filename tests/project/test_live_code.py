"""Which edits to a notebook's cell change the digests of what it defines."""

import pytest

from vox_lib.project.code.live_code import UNKNOWN, live_digests

START = "import collections, dataclasses, pathlib\nimport gymnasium as gym, numpy as np\n"


def digests(cell):
    names = {"__name__": "__main__"}
    exec(START + cell, names)
    return live_digests(names["make"], lambda module: "").own


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("cell", "counts"),
    [
        ("def make():\n  return 1  # N", False),
        ("def make():\n  'N'\n  return 1", False),
        ("unused = N\ndef make():\n  return 1", False),
        ("def helper(x=N): return x\nmake = lambda: helper()", True),
        ("path = pathlib.Path('N')\nmake = lambda: path", True),
        ("queue = collections.deque([N])\nmake = lambda: queue", True),
        ("@dataclasses.dataclass(slots=True)\nclass C: n: int\nc = C(N)\nmake = lambda: c", True),
        ("def f(n): return lambda: n\nrules = [f(0), f(N)]\nmake = lambda: rules", True),
        ("import torch\nt = torch.tensor([N.], requires_grad=True)\nmake = lambda: t", True),
        ("import torch\nnet = torch.nn.PReLU(init=N)\nmake = lambda: net", True),
        ("import pandas\ntable = pandas.DataFrame({'a': ['x', 'N']})\nmake = lambda: table", True),
        ("deep = [[[[[[[[{'pay': N}]]]]]]]]\ndeep.append(deep)\nmake = lambda: deep", True),
        ("rules = np.array([{}, N])\nmake = lambda: rules", True),
        ("import enum\nclass Pay(enum.Enum): WIN = N\nmake = lambda: Pay", True),
        ("import functools\n@functools.cache\ndef make(): return N", True),
        ("import logging\nlog = logging.getLogger('sim')\nmake = lambda: log", False),
        ("from numpy.random import rand\nrand()\nmake = lambda: rand", False),
        ("size = N\nmake = lambda env: env.size", False),
        ("class Base:\n  pay = N\nclass make(Base): pass", True),
        ("gym.register('Cell-v0', lambda: N)\nmake = lambda: gym.make('Cell-v0')", True),
        ("gym.register('Cell-v0', dict, kwargs={'n': N})\nmake = 'Cell-v0'", True),
    ],
)
def test_an_edit_counts_if_the_environment_can_reach_it(cell, counts):
    first, again, other = (digests(cell.replace("N", number)) for number in "112")
    assert first == again and UNKNOWN not in first.values()
    assert (first != other) == counts
