"""features.pt is written without torch, and torch reads it."""

import io

import numpy as np
import torch
from harness import command, project
from hypothesis import given
from hypothesis.extra import numpy as drawn

from vox_lib.artifacts import torch_archive

DTYPES = drawn.boolean_dtypes() | drawn.integer_dtypes() | drawn.unsigned_integer_dtypes()
SHAPES = drawn.array_shapes(min_dims=0, min_side=0)


@given(drawn.arrays(DTYPES | drawn.floating_dtypes(), SHAPES))
def test_torch_loads_any_array_as_it_was(array):
    raw = torch_archive.dumps({"é": "φ" * 300, "n": 2**40, "arrays": {"a": array, "t": array.T}})
    loaded = torch.load(io.BytesIO(raw), weights_only=True)
    assert (loaded["é"], loaded["n"]) == ("φ" * 300, 2**40)
    for name, wanted in {"a": array, "t": array.T}.items():
        found = loaded["arrays"][name].numpy()
        assert found.dtype.name == array.dtype.name and found.shape == wanted.shape
        np.testing.assert_array_equal(found, wanted)


def test_a_run_that_trains_no_network_never_imports_torch(tmp_path):
    script = (
        "import sys, harness, pathlib; harness.run(pathlib.Path()); print('torch' in sys.modules)"
    )
    root = project(tmp_path, changes={"horizon": 2, "evaluate.episodes": 0})
    assert command(root, "python", "-c", script, cold=True).endswith("False\n")
