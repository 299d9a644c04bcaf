"""Making, running and playing small projects."""

import hashlib
import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from unittest import mock

import gymnasium as gym
import h5py
import numpy as np
import scratch
import warm
from typer.testing import CliRunner

from vox_lib.artifacts.store import Store
from vox_lib.cli.main import app
from vox_lib.pipeline.runner import RECALLED, run_all
from vox_lib.project import scaffold
from vox_lib.verdict.overview import verdict_of
from vox_lib.workspace.workspace import Workspace

scratch.settle()
TESTS = Path(__file__).parent
CHECKOUT = TESTS.parent
SMALL = {"horizon": 3, "collect.episodes": 120, "evaluate.episodes": 50}
GIT = ("git", "-c", "user.name=test", "-c", "user.email=test@localhost")
ENVIRON = {
    **os.environ,
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "PYTHONPATH": str(TESTS),
    "DVC_NO_ANALYTICS": "1",
}


def project(root, env=None, changes=None, **kwargs):
    """`env` is a class in sample_envs or a Gymnasium id, and `kwargs` are its arguments."""
    settings = dict(SMALL)
    if env:
        settings["env.id"] = env if "-v" in env else f"sample_envs:{env}-v0"
    scaffold.create(root, "lock", [*{**settings, "env.kwargs": kwargs, **(changes or {})}.items()])
    return root


def change(root, changes):
    scaffold.change(root, list(changes.items()))


def run(root, notices=None, recalled=None):
    """`vox run` in this process, less dvc.lock. Returns the stages that ran or were recalled."""
    ran = {}
    with Workspace.open(root, ([] if notices is None else notices).append) as workspace:
        run_all(workspace, finished=ran.__setitem__)
    if recalled is not None:
        recalled += [stage for stage, summary in ran.items() if summary == RECALLED]
    return list(ran)


def finished(root, env=None, changes=None, **kwargs):
    run(project(root, env, changes, **kwargs))
    return root


def undrawn():
    """Runs build the report's figures but do not rasterise them, which takes a second a run."""
    return mock.patch("vox_lib.report.figures.png", lambda figure: b"")


def command(root, *words, ok=True, cold=False, **environ):
    """Unless it is `cold`, it starts with the large packages imported: see `warm`."""
    if not cold:
        environ["PATH"] = f"{warm.commands()}{os.pathsep}{ENVIRON['PATH']}"
    done = subprocess.run(
        words, cwd=root, env=ENVIRON | environ, capture_output=True, text=True, timeout=400
    )
    assert (done.returncode == 0) == ok, done.stdout + done.stderr
    return done.stdout + done.stderr


def release(home):
    """`make release` in the copy of vox_lib in that folder."""
    script = "from vox_lib.project.code import revisions; revisions.note_release()"
    command(home, "python", "-c", script)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def repro(root, *words, **environ):
    """`dvc repro`. Returns the stages that it started, less `describe`, which it always does."""
    output = command(root, "dvc", "repro", *words, **environ)
    return re.findall(r"Running stage '(?!describe)(.+?)'", output)


def layer_stages(*layers):
    return [f"{name}@{h}" for h in layers for name in ("collect", "learn", "spanner", "cover")]


def metrics(root):
    return json.loads((root / "data/metrics.json").read_text())


def dataset(root, layer, kind, name):
    with h5py.File(root / f"data/layer_{layer:03d}/{kind}.h5") as file:
        return file.attrs[name] if name in file.attrs else file[name][...]


def fingerprint(root):
    """The digest of every file in data/, hidden ones apart."""
    names = [path.relative_to(root) for path in (root / "data").rglob("*") if path.is_file()]
    return {
        name.as_posix(): hashlib.sha256((root / name).read_bytes()).hexdigest()
        for name in names
        if not any(part.startswith(".") for part in name.parts)
    }


def without_report(files):
    """Of a `fingerprint`. The report lists the cap, even where that cut nothing."""
    return {name: digest for name, digest in files.items() if name != "data/report.html"}


def play(policy, env, horizon, episodes=1, /, **kwargs):
    """The mean return and the final observations, by `act` in a plain Gymnasium loop."""
    env = gym.make(
        env if "-v" in env else f"sample_envs:{env}-v0", disable_env_checker=True, **kwargs
    )
    total, finals = 0.0, []
    for seed in range(episodes):
        observation, _ = env.reset(seed=seed)
        for layer in range(1, horizon + 1):
            observation, reward, terminated, truncated, _ = env.step(policy.act(observation, layer))
            total += reward
            if terminated or truncated:
                break
        finals.append(np.copy(observation) if isinstance(observation, np.ndarray) else observation)
    return total / episodes, finals


def explored(root, world, horizon=8, changes=None, **kwargs):
    """A finished run on a class in worlds, with `auto` episodes."""
    settings = {"horizon": horizon, "collect.episodes": "auto", **(changes or {})}
    return finished(root, f"worlds:{world}-v0", settings, **kwargs)


def verdict(root, between=" "):
    return between.join(verdict_of(Store(root, allow_import=False)).lines)


def vox(root, *words):
    return CliRunner().invoke(app, [*words, "-C", str(root)], catch_exceptions=False).output


def remedied(root):
    """The return after doing what the verdict says."""
    [words] = [
        line.partition("Try: vox ")[2]
        for line in verdict(root, "\n").split("\n")
        if "Try: vox " in line
    ]
    vox(root, *shlex.split(words))
    run(root)
    return metrics(root)["return"]
