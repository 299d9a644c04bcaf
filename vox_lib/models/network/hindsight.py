"""Hindsight (Andrychowicz et al., 2017): steps are replayed as if their goal had been another.

It needs Gymnasium-Robotics' goal interface. Only planning uses it, since it asks for rewards.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from vox_lib.data.arrays import Array, Rng
from vox_lib.data.experience import Experience, Recording
from vox_lib.envs.goals import GoalFields, goal_fields, names_only_environments, reward_function
from vox_lib.errors import VoxError
from vox_lib.models.network.replay import Batch, Replay
from vox_lib.workspace.workspace import Workspace

_RELABELLED = 0.8  # Of the windows, as in that paper.
# Of those, the share whose goal is from any episode. The others' is from later in their own. Goals
# from elsewhere show what does not lead to them.
_FROM_ELSEWHERE = 0.5
# A goal's density is told by its distance to the 8th nearest of a sample. The farthest 1% count as
# one, so that a stray reading does not become the usual goal.
_DENSITY_SAMPLE, _NEIGHBOURS, _FARTHEST = 4000, 8, 0.99
_CHECKED_STEPS = (
    256  # Of the best paid, and of all, on which `compute_reward` must give the stored.
)
_ROUNDING = 1e-4  # Observations may be stored in single precision.
_AGREEMENT = 0.98  # Of the checked steps. One at the goal's very edge may round either way.

Pays = Callable[[Array, Array], Array]  # From rows of achieved goals and of desired ones.


@dataclass(frozen=True, eq=False)
class Goals:
    fields: GoalFields
    pays: Pays
    ends_from: float  # The reward from which a step ends its episode. It is infinite if none does.

    @classmethod
    def borne_out(cls, fields: GoalFields, pays: Pays, stored: Recording) -> Self | None:
        """None unless the stored steps were paid as `pays` says."""
        experience, rewards = stored.experience, stored.rewards
        spread = np.linspace(0, len(rewards) - 1, _CHECKED_STEPS).astype(int)
        steps = np.r_[spread, np.argsort(rewards, kind="stable")[-_CHECKED_STEPS:]]
        before, after = (experience.values(x[steps]) for x in (experience.before, experience.after))
        paid = pays(after[:, fields.achieved], before[:, fields.desired])
        if np.isclose(paid, rewards[steps], _ROUNDING, _ROUNDING).mean() < _AGREEMENT:
            return None
        ended = experience.terminated
        best_running = rewards[~ended].max(initial=-np.inf)
        return cls(fields, pays, rewards[ended & (rewards > best_running)].min(initial=np.inf))

    def with_reached(self, rows: Array) -> Array:
        """The observations, and each again as it would be at its goal."""
        reached = rows.copy()
        reached[:, self.fields.desired] = rows[:, self.fields.achieved]
        return np.concatenate([rows, reached])

    def amounts(self, experience: Experience) -> Array:
        """Some that relabelled steps are paid, the most among them."""
        achieved = experience.values(slice(None, None, len(experience.keys) // _CHECKED_STEPS + 1))
        achieved = achieved[:, self.fields.achieved]
        return self.pays(np.r_[achieved, achieved], np.r_[achieved, achieved[::-1]])


def goals_of(workspace: Workspace, stored: Recording) -> Goals | None:
    """None unless the environment has the goal interface, and it holds."""
    environment = workspace.store.description.environment
    fields, recipe = goal_fields(environment.spaces.observations), environment.recipe
    if not (fields and len(stored.experience)):
        return None
    try:
        if not (workspace.store.allow_import or names_only_environments(recipe)):
            raise VoxError("Making it needs allow_import=True.")
        if not (pays := reward_function(recipe, fields)):
            return None
        if not (goals := Goals.borne_out(fields, pays, stored)):
            raise VoxError("Its compute_reward does not give the rewards that its steps paid.")
    except VoxError as error:
        workspace.say(f"Notice: the environment has goals, but the plan has no hindsight. {error}")
        return None
    return goals


@dataclass(frozen=True, eq=False, kw_only=True)
class HindsightReplay(Replay):
    goals: Goals
    paid: Array  # The stored steps' rewards.

    def batch(self, steps: Array, layers: Array, uniform: int, rng: Rng | None = None) -> Batch:
        if rng is None:
            return super().batch(steps, layers, uniform)
        fields, is_new = self.goals.fields, rng.random(len(steps)) < _RELABELLED
        windows, places = self._windows_and_goals(steps, rng)
        steps = np.where(is_new[:, None], windows, steps)
        layers = self.experience.layers[steps]
        batch = self.batch_of_variants(steps, layers, uniform, (places + 1) * is_new)
        goals, frames = self._achieved[places[is_new]], batch.views.frames
        for views in (batch.before[is_new], batch.after[is_new]):
            frames[views, :, fields.desired] = goals[:, None, None]

        own = steps[is_new]
        achieved = self._achieved[self.experience.after[own.ravel()]]
        rewards = self.paid[steps]
        rewards[is_new] = self.goals.pays(achieved, goals.repeat(own.shape[1], 0)).reshape(
            own.shape
        )
        terminated = self.experience.terminated[steps] & (self.paid[steps] < self.goals.ends_from)
        terminal, goes_on = self.endings(
            steps, layers, terminated | (rewards >= self.goals.ends_from)
        )
        return replace(batch, terminal=terminal, goes_on=goes_on, rewards=rewards)

    def _windows_and_goals(self, steps: Array, rng: Rng) -> tuple[Array, Array]:
        """For each window, a goal's observation, and either that window or one on the way to it."""
        experience = self.experience
        arrivals = rng.choice(len(experience), len(steps), p=self._rarity)
        starts = arrivals - rng.integers(experience.layers[arrivals])
        on_the_way = (starts[:, None] + np.arange(steps.shape[1])) % len(experience)
        is_elsewhere = rng.random((len(steps), 1)) < _FROM_ELSEWHERE
        return np.where(is_elsewhere, steps, on_the_way), experience.after[arrivals]

    @cached_property
    def _rarity(self) -> Array:
        """Each step's chance of giving the goal. Real goals also lie where few steps were."""
        reached = self._achieved[self.experience.after].astype(float)
        others = KDTree(reached[:: len(reached) // _DENSITY_SAMPLE + 1])
        distances = others.query(reached, [min(_NEIGHBOURS, others.n)])[0][:, 0]
        weights = np.minimum(distances, np.quantile(distances, _FARTHEST)) ** 2 + 1e-12
        return np.asarray(weights / weights.sum())

    @cached_property
    def _achieved(self) -> Array:
        """At each distinct observation."""
        return self.experience.columns(self.goals.fields.achieved)
