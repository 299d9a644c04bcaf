"""Playing single episodes as a script without VoX would: one seed, and then plain steps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vox_lib.data.arrays import Array
from vox_lib.envs import instances
from vox_lib.envs.actions import Actions
from vox_lib.envs.description import Environment
from vox_lib.envs.instances import NOT_FINITE, Instance
from vox_lib.envs.seeding import globals_seeded, seed_for_globals
from vox_lib.envs.signs import Fault
from vox_lib.user_code.calling import UsersCodeError

# From a packed observation and its mask to an action, or to None for no more.
Chooser = Callable[[Array, Array | None], Any]


class Outcome(NamedTuple):
    """Of a reset or a step. After a fault, it has nothing else."""

    values: Array = np.zeros(0)  # The packed observation.
    reward: float = 0.0
    terminated: bool = False
    truncated: bool = False
    info: Any = None
    fault: Fault | None = None


@dataclass(frozen=True, eq=False)
class Trace:
    seed: int
    actions: Array
    outcomes: list[Outcome]  # Of the reset, and of each action.
    is_shown: bool  # It ends with what was sought.
    drew_globals: bool  # The environment drew from `random` or `np.random`.

    @property
    def last(self) -> Outcome:
        return self.outcomes[-1]


class Replayer:
    """No collector counts its `steps`. A reset counts as one."""

    def __init__(self, environment: Environment, instance: Instance | None = None) -> None:
        self._spaces, self.steps = environment.spaces, 0
        self._instance = instance or instances.lend(environment.recipe)[0]

    def play(
        self, seed: int, choose: Chooser, shows: Callable[[Outcome], bool] = lambda outcome: False
    ) -> Trace:
        """Until an outcome `shows` what is sought, the episode ends, or the actions do."""
        actions = []
        with globals_seeded(seed_for_globals(seed), seed_for_globals(seed)) as drawn:
            outcomes = [last := self._outcome(1, self._reset, seed)]
            while not (
                (is_shown := shows(last)) or last.fault or last.terminated or last.truncated
            ):
                if (action := choose(last.values, self._instance.allowed)) is None:
                    break
                actions.append(action)
                outcomes.append(last := self._outcome(len(actions), self._step, action))
            taken = np.array(actions) if actions else self._spaces.actions.none()
            return Trace(seed, taken, outcomes, is_shown, drawn())

    def _outcome(self, layer: int, call: Callable[[Any], tuple[Any, ...]], given: Any) -> Outcome:
        self.steps += 1
        try:
            observation, *rest = call(given)
            [values] = self._spaces.observations.pack(observation)
        except (Exception, SystemExit) as error:
            return Outcome(fault=Fault.of(error, layer))
        return Outcome(values, *rest)._replace(info=self._instance.info)

    def _reset(self, seed: int) -> tuple[Any, ...]:
        return (self._instance.reset(self._spaces, seed),)

    def _step(self, action: Any) -> tuple[Any, ...]:
        result = self._instance.step(self._spaces, action)
        if not np.isfinite(result[1]):
            raise UsersCodeError(NOT_FINITE)
        return result


def script_of(actions: Array, space: Actions) -> Chooser:
    """It leaves out an action that is masked."""
    left = iter(actions)

    def choose(values: Array, allowed: Array | None) -> Any:
        legal = (a for a in left if allowed is None or space.allows(a[None], allowed[None])[0])
        return next(legal, None)

    return choose
