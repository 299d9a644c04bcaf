"""`vox check`: try the environment and the settings in seconds, and write nothing."""

import time
from contextlib import closing
from typing import Any

import numpy as np

from vox_lib.artifacts.datasets import Dataset
from vox_lib.cli.commands.cost import Cost
from vox_lib.cli.commands.inspect import check_stored_episodes
from vox_lib.envs import instances
from vox_lib.envs.inspection import Inspection, inspect_environment
from vox_lib.envs.making import has_native_vector
from vox_lib.envs.simulator import Simulator
from vox_lib.pipeline.describe import stride_for
from vox_lib.project import ram
from vox_lib.settings.combinations import cautions, check_together
from vox_lib.settings.schema import EXPLORERS, Settings
from vox_lib.user_code.importing import import_object, module_of
from vox_lib.workspace.streams import Stream
from vox_lib.workspace.workspace import Workspace

_VECTOR_EPISODES, _VECTOR_STEPS = 64, 8  # To time a vector environment: a small batch, to be quick.


def check(workspace: Workspace) -> dict[str, Any]:
    settings = workspace.settings
    check_together(settings)
    _ = workspace.environment_code  # Refuses a missing one of env.files.
    found = inspect_environment(settings.env, settings.horizon, settings.must_list_actions)
    if found.fault and settings.rollouts.on_error == "stop":
        raise found.fault
    spaces, env = found.environment.spaces, instances.lend(found.environment.recipe)[0].env
    ram.check(settings, spaces, found.bytes_per_observation)
    stride = stride_for(settings, found)
    for name in settings.collect.datasets:
        Dataset.find(name, workspace.root).read(spaces)
    check_stored_episodes(workspace)
    if settings.explorer not in EXPLORERS:
        import_object(settings.explorer, "explorer")
    if module_of(settings.features.kind):
        import_object(settings.features.kind, "features.kind")
    cost = Cost(settings, found, stride, per_step := _seconds_per_step(workspace, found))
    episodes, steps = cost.played
    faults = [f"An episode would be dropped. {found.fault}"] if found.fault else []
    memory, warnings = _memory(settings, found, steps)
    warnings += cautions(settings, spaces.actions.mask_size)
    return {
        "environment": settings.env.id,
        "observation_space": str(env.observation_space),
        "action_space": str(env.action_space),
        "actions": spaces.actions.count if spaces.actions.are_listed else None,
        "observation_size": spaces.observations.size,
        "steps_per_second": round(1 / per_step),
        "episodes": episodes,
        "steps": steps,
        "seconds_of_play": round(steps * per_step, 1),
        "seconds": round(cost.seconds),
        "seconds_of_evaluation": round(cost.seconds_of_evaluation, 1),
        "memory_gb": round(memory / 1e9, 1),
        "warnings": [*faults, *found.notices, *warnings],
    }


def _memory(settings: Settings, found: Inspection, steps: int) -> tuple[int, list[str]]:
    """Bytes, counting all `steps` if a cap was set; and a warning if they do not fit."""
    spaces = found.environment.spaces
    steps = ram.sure_steps(settings, spaces) if settings.collect.max_steps == "auto" else steps
    needed = ram.estimate(settings, spaces, found.bytes_per_observation, steps)
    too_many = (
        f"If each of {steps:,} steps finds a new observation, they will not fit in this machine's "
        f"{ram.available() / 1e9:,.1f} GB. Exploring then stops early, and keeps its steps."
    )
    held = found.bytes_per_instance * found.environment.instances
    return needed + held, [too_many] * (needed > ram.available())


def _seconds_per_step(workspace: Workspace, found: Inspection) -> float:
    if not has_native_vector(found.environment):
        return found.seconds_per_step
    rng, actions = workspace.rng(Stream.TIMING), found.environment.spaces.actions
    with closing(Simulator(found.environment)) as simulator:
        first = simulator.reset(np.arange(simulator.width or _VECTOR_EPISODES))
        start = time.perf_counter()
        for _ in range(min(_VECTOR_STEPS, workspace.settings.horizon)):
            simulator.step(actions.uniform(first, rng))
        return (time.perf_counter() - start) / simulator.steps
