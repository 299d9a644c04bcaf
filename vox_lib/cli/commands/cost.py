"""What a run will cost, roughly, from its settings and a trial of its environment."""

import math
from dataclasses import dataclass
from functools import cached_property

from vox_lib.envs.inspection import Inspection
from vox_lib.envs.making import has_native_vector
from vox_lib.models.select.kind_of_state import Diagnosis
from vox_lib.models.select.too_many_states import too_many_to_list
from vox_lib.project import ram
from vox_lib.settings.schema import Settings, network_steps
from vox_lib.verdict.returns import episodes_at

# For the estimate under `features.dim: auto`. The built-in tasks' d is about this.
_GUESSED_DIM = 4
_ORACLE_CALLS_PER_DIM = 4  # At each layer. A rough figure, since the spanner's swaps vary.
# Seconds on the machine of docs/benchmarks.md, fitted to its runs.
_START, _PER_GROUP = 6.0, 0.3  # Imports and the report; a group's four stages, with no rows.
_PER_STEP, _PER_NUMBER = 1e-4, 1e-7  # Choosing and storing a step, and each of its numbers.
_PER_NOISY_LAYER, _PER_NOISY_NUMBER = 1.5, 4e-6  # Learning, and each number of a layer's rows.
_VECTOR_SPEEDUP = 10  # Of `_PER_STEP`, roughly, where a vector environment plays whole batches.
# The network's training, for each step and for each root of the steps. Images cost more.
_PER_NETWORK_STEP, _PER_NETWORK_ROOT, _PER_NETWORK_NUMBER = 1e-3, 0.45, 2e-7


@dataclass(frozen=True)
class Cost:
    settings: Settings
    found: Inspection
    stride: int
    per_step: float  # Seconds in the environment.

    @cached_property
    def is_network(self) -> bool:
        """As far as the trial's few steps show. The run's own may yet turn to it."""
        settings, steps, spaces = self.settings, self.found.steps, self.found.environment.spaces
        if settings.forced_model == "network" or not spaces.actions.are_listed:
            return True
        may_turn = settings.allows_network and settings.collect.episodes == "auto" and len(steps)
        return bool(may_turn and too_many_to_list(Diagnosis.of(steps, spaces), self.stride))

    @cached_property
    def played(self) -> tuple[int | None, int]:
        """Episodes, and the most steps, for learning."""
        collect = self.settings.collect
        episodes, steps = _first_pass(self.settings, self.stride)
        if self.is_network and episodes is None:
            steps = network_steps(collect.max_steps, self.settings.horizon)
        return episodes, max([steps, *collect.extend_to])

    @property
    def seconds(self) -> float:
        return self._learning + self.seconds_of_evaluation

    @property
    def seconds_of_evaluation(self) -> float:
        """If the planned policy's episodes last to the horizon."""
        horizon = self.settings.horizon
        return episodes_at(self.settings.evaluate.episodes, horizon) * horizon * self._per_step

    @property
    def _per_step(self) -> float:
        environment = self.found.environment
        speedup = _VECTOR_SPEEDUP if has_native_vector(environment) else 1
        size = environment.spaces.observations.size
        return self.per_step + _PER_STEP / speedup + _PER_NUMBER * size

    @property
    def _learning(self) -> float:
        """Where observations never repeat, training takes most of the time."""
        settings, spaces = self.settings, self.found.environment.spaces
        steps, size = self.played[1] + settings.plan.steps, spaces.observations.size
        groups = -(-settings.horizon // self.stride) * (1 + len(settings.collect.extend_to))
        seconds = _START + _PER_GROUP * groups + self._per_step * steps
        if self.is_network:
            per_step = _PER_NETWORK_STEP + _PER_NETWORK_NUMBER * size
            return seconds + per_step * steps + _PER_NETWORK_ROOT * math.sqrt(steps)
        if self.found.is_noisy:
            numbers = ram.rows_per_layer(settings, spaces) * size
            seconds += groups * (_PER_NOISY_LAYER + _PER_NOISY_NUMBER * numbers)
        return seconds


def _first_pass(settings: Settings, stride: int) -> tuple[int | None, int]:
    """Before any extension. Fresh oracles are taken at 4d calls a layer."""
    spanner, horizon, collect = settings.spanner, settings.horizon, settings.collect
    if collect.episodes == "auto":
        return None, collect.cap or 0
    ahead = 0 if collect.lookahead == "auto" else collect.lookahead
    dim = _GUESSED_DIM if settings.features.dim == "auto" else settings.features.dim
    calls = _ORACLE_CALLS_PER_DIM * dim
    episodes = steps = 0
    for h in range(stride, horizon + stride, stride):
        count = collect.episodes
        count += calls * h * spanner.psdp_episodes * (spanner.lin_opt == "psdp")
        count += calls * spanner.estvec_episodes * (spanner.lin_est == "estvec")
        episodes += count
        steps += count * h + collect.episodes * ahead
    planning = horizon * settings.plan.episodes * (settings.plan.method == "psdp")
    return episodes + planning, min(steps + planning * horizon, collect.cap or 2**63)
