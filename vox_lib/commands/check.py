"""`vox check`: try the environment and the settings in seconds, and write nothing."""

import time
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from vox_lib.arrays import Array
from vox_lib.envs.description import Environment, describe, make
from vox_lib.envs.simulator import Simulator
from vox_lib.project import memory
from vox_lib.settings.schema import EXPLORERS, Settings
from vox_lib.user_code import import_object
from vox_lib.workspace.workspace import Workspace

_SECONDS = 1.0  # For each of the three trials, after its first few steps.
_GUESSED_DIM = 4


@dataclass(frozen=True)
class _Trial:
    observations: Array
    truncations: Array
    steps_per_second: float


def check(workspace: Workspace) -> dict[str, Any]:
    settings = workspace.settings
    environment = describe(settings.env, settings.horizon)
    memory.check(settings, environment.spaces)
    if settings.explorer not in EXPLORERS:
        import_object(settings.explorer, "explorer")
    if any(mark in settings.features.kind for mark in ":."):
        import_object(settings.features.kind, "features.kind")
    with closing(make(environment.recipe)) as env:
        spaces = {
            "observation_space": str(env.observation_space),
            "action_space": str(env.action_space),
        }
    first, second = (_trial(workspace, environment, 4) for _ in range(2))
    timed = _trial(
        workspace, environment, int(np.clip(first.steps_per_second / settings.horizon / 4, 1, 256))
    )
    episodes, steps = _cost(settings)
    return {
        "environment": settings.env.id,
        **spaces,
        "actions": environment.spaces.actions.count,
        "observation_size": environment.spaces.observations.size,
        "steps_per_second": round(timed.steps_per_second),
        "episodes": episodes,
        "steps": steps,
        "seconds_of_play": round(steps / timed.steps_per_second, 1),
        "memory_gb": round(memory.estimate(settings, environment.spaces) / 1e9, 1),
        "warnings": _warnings(settings, environment, first, second, timed),
    }


def _trial(workspace: Workspace, environment: Environment, count: int) -> _Trial:
    """Uniform play in new instances, from the same seeds each time."""
    rng = workspace.rng("check")
    with closing(Simulator(environment)) as simulator:
        count = min(count, simulator.width or count)
        seen = [simulator.reset(count, rng)]
        start = time.perf_counter()
        while len(seen) <= workspace.settings.horizon:
            seen.append(
                simulator.step(rng.integers(environment.spaces.actions.count, size=count))[0]
            )
            if len(seen) > 2 and time.perf_counter() - start > _SECONDS:
                break
        speed = simulator.steps / (time.perf_counter() - start)
        return _Trial(np.array([item.values for item in seen]), simulator.truncations, speed)


def _cost(settings: Settings) -> tuple[int | None, int]:
    """Episodes and the most steps for learning. Fresh oracles are taken at 4d calls a layer."""
    spanner, horizon, collect = settings.spanner, settings.horizon, settings.collect
    if collect.episodes == "auto":
        return None, collect.cap or 0
    ahead = 0 if collect.lookahead == "auto" else collect.lookahead
    calls = 4 * (_GUESSED_DIM if settings.features.dim == "auto" else settings.features.dim)
    episodes = steps = 0
    for h in range(collect.stride, horizon + collect.stride, collect.stride):
        count = collect.episodes
        count += calls * h * spanner.psdp_episodes * (spanner.lin_opt == "psdp")
        count += calls * spanner.estvec_episodes * (spanner.lin_est == "estvec")
        episodes, steps = episodes + count, steps + count * h + collect.episodes * ahead
    planning = horizon * settings.plan.episodes * (settings.plan.method == "psdp")
    return episodes + planning, min(steps + planning * horizon, collect.cap or 2**63)


def _warnings(
    settings: Settings, environment: Environment, first: _Trial, second: _Trial, timed: _Trial
) -> list[str]:
    layout, actions = environment.spaces.observations, environment.spaces.actions.count
    warnings = [f"{name} is text, and is left out." for name in layout.text_fields]
    common = min(len(first.observations), len(second.observations))
    if not np.array_equal(first.observations[:common], second.observations[:common]):
        warnings.append(
            "The environment ignores its seed: the same seed and actions gave different "
            "observations. Call super().reset(seed=seed), and draw from self.np_random."
        )
    if not np.ptp(timed.observations.astype(float), axis=(0, 1)).any():
        warnings.append("The observation never changed under uniform play.")
    cuts = timed.truncations[(timed.truncations > 0) & (timed.truncations < settings.horizon)]
    if len(cuts):
        warnings.append(
            f"The environment truncates episodes after {cuts.max()} steps, but horizon is "
            f"{settings.horizon}. Raise its time limit, or lower horizon."
        )
    if settings.collect.episodes != "auto" and settings.collect.episodes < 5 * actions:
        warnings.append(
            f"collect.episodes is {settings.collect.episodes}, which is few for {actions} actions: "
            "each state needs a few episodes per action."
        )
    return warnings
