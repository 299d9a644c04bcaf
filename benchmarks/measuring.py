"""One trial: a fresh project, and what was measured in it."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from vox_lib.artifacts.files import sha256
from vox_lib.artifacts.names import Name
from vox_lib.artifacts.store import Store
from vox_lib.envs.builtin.signed import Signed
from vox_lib.project.scaffold import create
from vox_lib.settings.presets import PRESETS
from vox_lib.verdict.overview import overview

HERE = Path(__file__).parent
VOX = [str(Path(sys.executable).with_name("vox")), "run"]
# Those that define tasks. Each project gets a copy.
_MODULES: tuple[str, ...] = (
    "variations",
    "tasks",
    "goals",
    "held_back_traps",
    "crane",
    "machining",
)
_MODULES += ("../examples/lease", "../examples/rover")
Result = dict[str, Any]


@dataclass(frozen=True)
class Trial:
    """`method` is vox, or one of benchmarks.probes."""

    preset: str
    seed: int
    changes: dict[str, Any] = field(default_factory=dict)
    timed: bool = False  # It runs alone.
    method: str = "vox"
    steps: int = 0  # For a baseline.

    @property
    def key(self) -> str:
        return json.dumps(vars(self), sort_keys=True)


def measure(trial: Trial) -> Result:
    changes = {**trial.changes, "seed": trial.seed}
    task = (PRESETS[trial.preset] | changes).get("env.id", "vox/")
    if task.startswith(("vox/", "tasks:", "variations:ResizedSmooth")):
        changes["env.kwargs.seed"] = trial.seed  # These environments are drawn anew too.
    environ = dict(os.environ) | ({} if trial.timed else {"OMP_NUM_THREADS": "1"})
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        create(root, trial.preset, list(changes.items()))
        for module in _MODULES:
            shutil.copy(HERE / f"{module}.py", root)
        if trial.method != "vox":
            start = time.perf_counter()
            result = _probe(root, trial.method, trial.steps, environ)
            return {"seconds": time.perf_counter() - start} | result
        shutil.rmtree(root / ".dvc")  # Handing the run to DVC is measured apart.
        result = _whole_run(root, environ)
        if result["model"] == "network":
            result |= _probe(root, "of_cover", 0, environ)
        if "return" not in result:
            return result
        if result["model"] != "network" and task.startswith(("minigrid:", "Taxi", "tasks:")):
            result |= _probe(root, "saved", 0, environ)
        return result | _truth(root, task, result, environ)


def _truth(root: Path, task: str, result: Result, environ: dict[str, str]) -> Result:
    """The `best` return where it is known, and a `true_return` where the measured one is noisy."""
    if task == "vox/Signed-v0":
        best = _best_return(root)
        return {"best": best, "share_of_best": result["return"] / best}
    if task.startswith("held_back_traps:"):
        return _probe(root, "precise", 0, environ)
    if "Sepsis" in task:
        return _probe(root, "sepsis", 0, environ)
    return {}


def _whole_run(root: Path, environ: dict[str, str]) -> Result:
    start = time.perf_counter()
    process = subprocess.Popen(VOX, cwd=root, env=environ, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, VOX)
    result: Result = {"seconds": time.perf_counter() - start, "gb": usage.ru_maxrss * 1024 / 1e9}
    store, result["cpu"] = Store(root, allow_import=False), usage.ru_utime + usage.ru_stime
    summary, returns = overview(store), store.read(Name("evaluation"), ("returns/planned",)).arrays
    result |= {"paid": float(np.mean(returns["returns/planned"] > 0))} if returns else {}
    layers, result["lines"] = summary["layers"], summary["verdict"]["lines"]
    result["found"] = store.attrs(Name("evaluation"))["found"]
    if alphas := [layer["alpha"] for layer in layers if layer["alpha"] is not None]:
        result["worst_alpha"] = min(alphas)
    files = sorted(path for path in (root / "data").rglob("*") if path.is_file())
    return {
        "digest": sha256("".join(sha256(path.read_bytes()) for path in files).encode()),
        "mb": sum(path.stat().st_size for path in files) / 1e6,
        **result,
        **json.loads((root / "data/metrics.json").read_text()),
        **{key: layers[-1][key] for key in ("dim", "policies")},
        "largest_group": max(layer["steps"] for layer in layers),
        "oracle_calls": sum(layer["oracle_calls"] for layer in layers),
    }


def _best_return(root: Path) -> float:
    """Of the signed MDP, by dynamic programming."""
    model = Signed(**Store(root, allow_import=False).description.environment.recipe.kwargs)
    states = np.arange(len(model.initial))
    values = model.pay(
        states, states, np.full(len(states), model.horizon - 1), np.random.default_rng()
    )
    for kernel in model.transitions[::-1]:
        values = (kernel @ values).max(axis=1)
    return float(model.initial @ values)


def _probe(root: Path, method: str, steps: int, environ: dict[str, str]) -> Result:
    words = [sys.executable, "-m", "benchmarks.probes", method, str(root), str(steps)]
    done = subprocess.run(words, cwd=HERE.parent, env=environ, stdout=subprocess.PIPE, check=True)
    result: Result = json.loads(done.stdout.splitlines()[-1])
    return result
