"""`make revisions`: pin each stage's revision to its present code.

A stage whose code changed gets a new revision, unless it is named as an argument. That says that
its results are as before, and is checked on the small runs below, whose digests are recorded.
"""

import hashlib
import json
import platform
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import torch
from harness import ENVIRON, finished, undrawn

from vox_lib.artifacts.lineage import result_digest
from vox_lib.artifacts.names import STAGE_OF
from vox_lib.artifacts.store import Store
from vox_lib.project.code import revisions

RECORD = Path(__file__).with_name("revisions.json")
FRESH = {"spanner.lin_opt": "psdp", "spanner.lin_est": "estvec", "plan.method": "psdp"}
FEW = {"spanner.psdp_episodes": 40, "spanner.estvec_episodes": 40, "plan.episodes": 40}
FORCED = {"collect.episodes": "auto", "features.model": "network"}
RUNS = {
    "exact": ("habits:SafeMasked-v0", {"collect.episodes": "auto", "cover.weights": "uniform"}),
    "slippery": ("FrozenLake-v1", {"collect.episodes": "auto", "collect.max_steps": 3000}),
    "continuous": ("worlds:Slope-v0", {"collect.stride": 3, "collect.lookahead": 6}),
    "clusters": (None, {"collect.episodes": "auto"}),
    "fresh oracles": (None, {"horizon": 2} | FRESH | FEW),
    "one network": ("fields:Doors-v0", FORCED | {"horizon": 2, "collect.max_steps": 100}),
    "network": (
        "vox/Smooth-v0",
        {"horizon": 1, "replearn.warm_start": False, "features.dim": 3, "features.steps": 20},
    ),
}
PORTABLE = {"exact"}  # Its numbers are counts and their ratios, the same on any machine.
# How a sum rounds depends on the processor's instructions. The record is made with AVX2, which
# every x86 machine of the last ten years has, so that all of them can check it.
AVX2 = {
    "OPENBLAS_CORETYPE": "Haswell",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4,AVX512_ICL,AVX512_SPR",
    "ATEN_CPU_CAPABILITY": "avx2",
    "MKL_ENABLE_INSTRUCTIONS": "AVX2",
    "ONEDNN_MAX_CPU_ISA": "AVX2",
    "OMP_NUM_THREADS": "1",
}


def arithmetic():
    """Names the way that this process rounds."""
    matrix = np.random.default_rng(0).normal(size=(48, 48))
    single = torch.tensor(matrix, dtype=torch.float32)
    results = np.linalg.eigh(matrix @ matrix.T)[1], np.exp(matrix), (single @ single).softmax(0)
    raw = b"".join(np.asarray(result).tobytes() for result in results)
    return f"{platform.machine()} {hashlib.sha256(raw).hexdigest()[:16]}"


def results(name, root):
    """For each stage, a digest of what it wrote in that run."""
    # Whether FrozenLake renders depends on pygame being installed.
    with undrawn(), mock.patch("vox_lib.report.pictures._renderer", return_value=None):
        store, found = Store(finished(root, *RUNS[name]), allow_import=False), {}
    found["describe"] = json.dumps(store.description.environment.spaces.to_dict())
    for item in store.chain:
        stage = STAGE_OF[item.kind]
        found[stage] = found.get(stage, "") + result_digest(store.attrs(item))
    return {stage: hashlib.sha256(text.encode()).hexdigest()[:16] for stage, text in found.items()}


def measured():
    """`arithmetic` and every run's `results`, from a process that rounds as the record did."""
    pinned = AVX2 if platform.machine() == "x86_64" else {}
    script = "import revisions; revisions.measure_here()"
    done = subprocess.run(
        [sys.executable, "-c", script], env=pinned | ENVIRON, stdout=subprocess.PIPE, check=True
    )
    return json.loads(done.stdout)


def measure_here():
    with tempfile.TemporaryDirectory() as folder:
        runs = {name: results(name, Path(folder, name)) for name in RUNS}
    print(json.dumps({"arithmetic": arithmetic(), "runs": runs}))


def pin(unchanged):
    pins, record = (json.loads(path.read_text()) for path in (revisions.PINS, RECORD))
    codes = {part: revisions.code_digest(part) for part in revisions.PARTS}
    edited = {part for part, code in codes.items() if code != pins["parts"][part]["code"]}
    found = measured()
    now, comparable = found["runs"], record["arithmetic"] == found["arithmetic"]
    if edited & unchanged and not comparable:
        sys.exit("The record is from another machine. Run this on the unedited code first.")
    moved = {
        stage
        for name in now.keys() & record["runs"].keys()
        for stage, digest in now[name].items()
        if comparable and digest != record["runs"][name][stage]
    }
    if wrong := moved & edited & unchanged:
        sys.exit(f"The results of {', '.join(sorted(wrong))} are not as before.")
    for part in edited:
        revision = pins["parts"][part]["revision"] + (part not in unchanged)
        pins["parts"][part] = {"revision": revision, "code": codes[part]}
    pins["files"] = revisions.files_digest()
    numbers = {part: pin["revision"] for part, pin in pins["parts"].items()}
    record = {"arithmetic": found["arithmetic"], "revisions": numbers, "runs": now}
    for path, values in ((revisions.PINS, pins), (RECORD, record)):
        path.write_text(json.dumps(values, indent=2) + "\n")


if __name__ == "__main__":
    pin(set(sys.argv[1:]))
