"""The files, as someone with h5py alone reads them."""

import re
from contextlib import chdir

import h5py
import numpy as np
import pytest
from harness import CHECKOUT, finished, undrawn

from vox_lib.artifacts.store import Store

AUTO = {"collect.episodes": "auto", "evaluate.episodes": 5}
SMALL = {"collect.max_steps": 400, "plan.updates": 5}
RUNS = {
    "tabular": ("Corridor", AUTO | {"horizon": 4, "collect.stride": 2, "plan.steps": 50}),
    "layerwise": (None, {"plan.steps": 50}),
    "network": ("Corridor", AUTO | SMALL | {"features.model": "network"}),
    "robot": ("points:ImageAndVector-v0", AUTO | SMALL | {"collect.max_steps": 60}),
}


@pytest.fixture(scope="module", params=RUNS)
def root(request, tmp_path_factory):
    with undrawn():
        return finished(tmp_path_factory.mktemp(request.param), *RUNS[request.param])


def test_the_docs_example_reads_every_step_of_a_later_file_with_no_other(root, tmp_path):
    [code] = re.findall(r"```python\n(.*?)```", (CHECKOUT / "docs/formats.md").read_text(), re.S)
    (alone := tmp_path / "data/layer_003").mkdir(parents=True)
    (alone / "transitions.h5").write_bytes((root / "data/layer_003/transitions.h5").read_bytes())
    with chdir(tmp_path):
        exec(code, read := {})
    own = Store(root, allow_import=False).experience(3, only=True)
    assert len(read["steps"]) == len(own) > 0
    before, actions, _, after = map(np.array, zip(*read["steps"], strict=True))
    assert np.array_equal(before, own.values(own.before))
    assert np.array_equal(after, own.values(own.after)) and np.array_equal(actions, own.actions)


def test_every_dataset_has_a_description(root):
    for path in root.glob("data/**/*.h5"):
        with h5py.File(path) as file:
            file.visit((names := []).append)
            datasets = [file[name] for name in names if isinstance(file[name], h5py.Dataset)]
            assert datasets and not [d.name for d in datasets if not d.attrs.get("description")]
