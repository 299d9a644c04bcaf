"""Many episodes in lockstep, where an episode that ends stays absorbed."""

from dataclasses import replace

import numpy as np

from vox_lib.data.arrays import Array, Observations
from vox_lib.data.experience import Ending
from vox_lib.envs.description import Environment
from vox_lib.envs.instances import NOT_FINITE
from vox_lib.envs.signs import Fault, Mark
from vox_lib.envs.vectorised import Batch, Instances, StepResults, batch_for
from vox_lib.user_code.calling import UsersCodeError


class Simulator:
    """Plays up to `width` episodes at once. Each is fixed by the seed given to `reset`."""

    def __init__(self, environment: Environment, batch: Batch | None = None) -> None:
        self.environment, self.batch = environment, batch or batch_for(environment)
        self._usual = self.batch
        self.steps = 0
        self.endings = np.zeros(0, dtype=int)  # How each episode has ended, if it has.
        self.truncations = np.zeros(0, dtype=int)  # The step that cut each episode short, or 0.
        self.seeds = np.zeros(0, dtype=int)  # What resets each episode alone, or -1.
        self.faults: dict[int, str] = {}  # The error of each episode that was dropped for one.
        # For findings: the episodes that failed in the latest call, and what its `info` held.
        self.raised: dict[int, Fault] = {}
        self.shown: dict[Mark, set[int]] = {}
        self._layer, self._drops = 1, False
        self._masks: list[Array | None] = []
        self._now: Observations

    @property
    def width(self) -> int | None:
        return None if self.batch.is_vector else self.environment.instances

    def choose_form(self, singly: bool) -> None:
        self.batch = (
            Instances(self.environment) if singly and self._usual.is_vector else self._usual
        )

    def reset(self, seeds: Array, drops: bool = False) -> Observations:
        """If it `drops`, an episode in which the environment raises just ends, as FAILED."""
        self._layer, self.steps, self._drops = 1, 0, drops
        self.truncations, self.endings = np.zeros((2, len(seeds)), dtype=int)
        self.seeds = np.full(len(seeds), -1) if self.batch.is_vector else seeds
        self.faults, self.raised = {}, {}
        answers = self.batch.reset(seeds)
        self._masks = answers.allowed
        self._note(answers, np.arange(len(seeds)))
        self.endings[list(self.faults)] = Ending.FAILED
        return self._arrive(answers.values, self.endings != Ending.STOPPED)

    def halt(self, episodes: Array) -> Observations:
        """Step these episodes no more."""
        self._now = replace(self._now, ended=self._now.ended | episodes)
        return self._now

    def step(self, actions: Array, is_past_horizon: bool = False) -> tuple[Observations, Array]:
        """The next observations and the rewards. An ended episode repeats its last, unpaid.

        Past the horizon, an environment that raises has ended its episode, and may pay NaN.
        """
        ended, live = self._now.ended, np.flatnonzero(~self._now.ended)
        values, rewards = self._now.values.copy(), np.zeros(len(ended))
        self.raised, self.shown = {}, {}
        if not len(live):
            return self._now, rewards
        self.steps += len(live)
        answers = self.batch.step(live, actions, self._layer)
        self._note(answers, live, is_past_horizon)
        values[live], rewards[live] = answers.values, answers.rewards
        self.endings[live[answers.truncated]] = Ending.TRUNCATED
        self.endings[live[answers.terminated]] = Ending.TERMINATED
        if answers.faults:
            failed = live[list(answers.faults)]
            values[failed], rewards[failed] = self._now.values[failed], 0
            self.endings[failed] = Ending.FAILED
        self.truncations[live[self.endings[live] == Ending.TRUNCATED]] = self._layer
        for episode, mask in zip(live.tolist(), answers.allowed, strict=True):
            self._masks[episode] = mask
        self._layer += 1
        return self._arrive(values, ended | (self.endings != Ending.STOPPED)), rewards

    def close(self) -> None:
        self._usual.close()

    def _note(self, answers: StepResults, episodes: Array, is_past_horizon: bool = False) -> None:
        """Raises the first fault, unless it is one to go on after."""
        for place in np.flatnonzero(~(np.isfinite(answers.rewards) | is_past_horizon)).tolist():
            answers.faults[place] = Fault.of(UsersCodeError(NOT_FINITE), self._layer)
        numbers, self.shown = episodes.tolist(), {}
        for mark, places in answers.shown:
            self.shown.setdefault(mark, set()).update(numbers[place] for place in places)
        self.raised = {numbers[place]: fault for place, fault in sorted(answers.faults.items())}
        for episode, fault in () if is_past_horizon else self.raised.items():
            if not self._drops:
                raise fault.error
            self.faults[episode] = str(fault.error)

    def _arrive(self, values: Array, ended: Array) -> Observations:
        """Any action will do for an episode that has ended, since none is played."""
        allowed = None
        if given := [i for i, mask in enumerate(self._masks) if mask is not None]:
            allowed = np.ones((len(ended), self.environment.spaces.actions.mask_size), dtype=bool)
            allowed[given] = [self._masks[i] for i in given]
            allowed[ended] = True
        self._now = Observations(values, ended, allowed)
        return self._now
