"""evaluate: the planned policy's return, the cost of learning, and alpha where it can be known."""

import json
from functools import partial

import numpy as np

from vox_lib.algorithms.budget import guaranteed_alpha
from vox_lib.arrays import Array
from vox_lib.artifacts.hdf5 import Content
from vox_lib.artifacts.names import COVERAGE, METRICS, Name
from vox_lib.evaluation.coverage import Measure, coverage, exact_reach, sampled_reach
from vox_lib.evaluation.truth import known_dynamics
from vox_lib.pipeline.plan import Reward, objective
from vox_lib.pipeline.workspace import Workspace
from vox_lib.policies import Rules
from vox_lib.rollouts.chunks import Script

_CURVES = ("alpha", "alpha_error", "alpha_uniform", "alpha_theorem")


def run(workspace: Workspace, layer: int) -> str:
    store, provenance = workspace.store, workspace.provenance(Name("evaluation"))
    learning = [store.attrs(name) for name in store.chain[:-1]]
    metrics = {key: sum(attrs.get(key, 0) for attrs in learning) for key in ("episodes", "steps")}
    arrays: dict[str, Array] = {}
    if workspace.settings.evaluate.episodes:
        metrics["return"], metrics["return_error"] = mean_return(workspace, store.policy(), None)
        arrays = _coverage(workspace)
        metrics |= {key: float(arrays[key][-1]) for key in _CURVES if key in arrays}
    information = [0.0, *(attrs["information"] for attrs in learning if "information" in attrs)]
    companions = {
        METRICS: json.dumps(metrics, indent=2).encode() + b"\n",
        COVERAGE: _table(arrays, information).encode(),
    }
    store.write(provenance, Content(arrays, metrics), companions)
    shown = [f"{key} {metrics[key]:.3f}" for key in ("return", "alpha") if key in metrics]
    return ", ".join([*shown, f"{metrics['episodes']:,} episodes"])


def mean_return(workspace: Workspace, policy: Rules, reward: Reward | None) -> tuple[float, float]:
    """The mean over `evaluate.episodes` episodes, and its standard error."""
    count, goal = workspace.settings.evaluate.episodes, objective(workspace.store, reward)
    script = Script(workspace.store.description.horizon, record=tuple(goal.needs))
    player = workspace.player(workspace.rng("evaluate"))
    batches = np.array_split(np.zeros(count, dtype=int), -(-count // 4096))
    returns = np.concatenate([goal.returns(player.play([policy], b, script), 1) for b in batches])
    return float(returns.mean()), float(returns.std() / np.sqrt(count))


def _coverage(workspace: Workspace) -> dict[str, Array]:
    store, settings = workspace.store, workspace.settings.evaluate
    environment, horizon = store.description.environment, store.description.horizon
    if (dynamics := known_dynamics(environment, horizon)) is None:
        return {}
    measure: Measure
    if dynamics.observed:
        measure = partial(exact_reach, dynamics, environment.spaces.observations.dtype)
        count = np.inf
    else:
        player, count = workspace.player(workspace.rng("evaluate", 1)), settings.episodes
        measure = partial(sampled_reach, player, len(dynamics.initial), settings.episodes)
    found = coverage(dynamics, store.cover_with_origins, measure, count, settings.floor)
    dims = [features.dim for features in store.maps(horizon)]
    theorem = [guaranteed_alpha(environment.spaces.actions.count, dim) for dim in (dims[0], *dims)]
    return vars(found) | {
        "alpha_theorem": np.array(theorem),
        "grid": np.array(dynamics.grid, dtype=int),
    }


def _table(arrays: dict[str, Array], information: list[float]) -> str:
    """One row per layer for `dvc plots`. A cell is empty where alpha is not known."""
    lines = [",".join(["layer", *_CURVES, "information"])]
    for index, nats in enumerate(information):
        cells = [f"{arrays[key][index]:.6g}" if key in arrays else "" for key in _CURVES]
        lines.append(",".join([str(index + 1), *cells, f"{nats:.6g}"]))
    return "\n".join(lines) + "\n"
