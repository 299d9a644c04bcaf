"""`make revisions`: record what the small runs below write, beside each stage's revision.

It refuses if a stage's results changed though no revision that they depend on was raised.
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
from vox_lib.project.code.revisions import REVISIONS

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
# every x86 machine of the last ten years has, so that all by the same maker can check it.
AVX2 = {
    "OPENBLAS_CORETYPE": "Haswell",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4,AVX512_ICL,AVX512_SPR",
    "ATEN_CPU_CAPABILITY": "avx2",
    "MKL_ENABLE_INSTRUCTIONS": "AVX2",
    "ONEDNN_MAX_CPU_ISA": "AVX2",
    "OMP_NUM_THREADS": "1",
}


def maker():
    """Of the processor. MKL has other kernels for Intel's, whatever instructions it may use."""
    about = Path("/proc/cpuinfo")
    return "Intel" if about.exists() and "GenuineIntel" in about.read_text() else "other"


def arithmetic():
    """Names the way that this process rounds."""
    matrix = np.random.default_rng(0).normal(size=(48, 48))
    single = torch.tensor(matrix, dtype=torch.float32)
    results = np.linalg.eigh(matrix @ matrix.T)[1], np.exp(matrix), (single @ single).softmax(0)
    raw = b"".join(np.asarray(result).tobytes() for result in results)
    return f"{platform.machine()} {maker()} {hashlib.sha256(raw).hexdigest()[:16]}"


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


def unexplained(record, runs, numbers):
    """The stages whose results moved, though neither their revision nor an earlier one did."""
    raised = {stage for stage, number in numbers.items() if number > record["revisions"][stage]}
    stages = list(numbers)
    moved = {
        stage
        for name in runs.keys() & record["runs"].keys()
        for stage, digest in runs[name].items()
        if digest != record["runs"][name][stage]
    }

    def sources(stage):
        """A layer's four stages feed those of the next."""
        last = "cover" if stage in ("collect", "learn", "spanner") else stage
        return set(stages[: stages.index(last) + 1])

    return sorted(stage for stage in moved if not raised & sources(stage))


def record_anew():
    record, found = json.loads(RECORD.read_text()), measured()
    runs = found["runs"]
    if record["arithmetic"] != found["arithmetic"]:
        print(f"The record is from another machine, so only {PORTABLE} can be held to it.")
        runs = {name: runs[name] for name in PORTABLE}
    if wrong := unexplained(record, runs, REVISIONS):
        sys.exit(
            f"The results of {', '.join(wrong)} are not as before. In {revisions.__file__}, "
            "raise the revision of each stage that you changed."
        )
    RECORD.write_text(json.dumps({**found, "revisions": REVISIONS}, indent=2) + "\n")


if __name__ == "__main__":
    record_anew()
