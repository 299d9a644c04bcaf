"""One trial: a fresh project, and what was measured in it."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from vox_lib.artifacts.store import Store
from vox_lib.pipeline.overview import overview
from vox_lib.project.scaffold import create
from vox_lib.settings.presets import PRESETS

HERE = Path(__file__).parent
VOX = [str(Path(sys.executable).with_name("vox")), "run"]
PAPER_SECONDS = 30
Result = dict[str, Any]


@dataclass(frozen=True)
class Trial:
    """`method` is vox, cut (VoX, stopped after PAPER_SECONDS), or one of benchmarks.probes."""

    preset: str
    seed: int
    changes: dict[str, Any] = field(default_factory=dict)
    timed: bool = False  # It runs alone.
    method: str = "vox"
    steps: int = 0  # For PPO.

    @property
    def key(self) -> str:
        return json.dumps(vars(self), sort_keys=True)


def measure(trial: Trial) -> Result:
    changes = {**trial.changes, "seed": trial.seed}
    if (PRESETS[trial.preset] | changes).get("env.id", "vox/").startswith("vox/"):
        changes["env.kwargs.seed"] = trial.seed  # A built-in environment is drawn anew too.
    environ = dict(os.environ) | ({} if trial.timed else {"OMP_NUM_THREADS": "1"})
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        create(root, trial.preset, list(changes.items()))
        shutil.copy(HERE / "variations.py", root)
        if trial.method == "cut":
            return _cut_short(root, environ)
        if trial.method != "vox":
            return _probe(root, trial.method, trial.steps, environ)
        result = _whole_run(root, environ)
        return result | (_probe(root, "saved", 0, environ) if trial.preset == "doorkey" else {})


def _whole_run(root: Path, environ: dict[str, str]) -> Result:
    start = time.perf_counter()
    process = subprocess.Popen(VOX, cwd=root, env=environ, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, VOX)
    result: Result = {"seconds": time.perf_counter() - start, "gb": usage.ru_maxrss * 1024 / 1e9}
    layers = overview(Store(root, allow_import=False))["layers"]
    return {
        **result,
        **json.loads((root / "data/metrics.json").read_text()),
        **{key: layers[-1][key] for key in ("dim", "policies")},
        "oracle_calls": sum(layer["oracle_calls"] for layer in layers),
    }


def _cut_short(root: Path, environ: dict[str, str]) -> Result:
    with suppress(subprocess.TimeoutExpired):
        subprocess.run(VOX, cwd=root, env=environ, capture_output=True, timeout=PAPER_SECONDS)
    layers = overview(Store(root, allow_import=False))["layers"]
    return {
        "layers": sum(layer["state"] == "done" for layer in layers),
        "episodes": sum(layer["episodes"] for layer in layers),
    }


def _probe(root: Path, method: str, steps: int, environ: dict[str, str]) -> Result:
    words = [sys.executable, "-m", "benchmarks.probes", method, str(root), str(steps)]
    done = subprocess.run(words, cwd=HERE.parent, env=environ, stdout=subprocess.PIPE, check=True)
    result: Result = json.loads(done.stdout.splitlines()[-1])
    return result
