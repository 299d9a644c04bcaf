"""A plan's three returns, predicted, measured and random, and all the steps that bear on them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from vox_lib.arrays import Array
from vox_lib.artifacts.names import Name
from vox_lib.evaluation import returns
from vox_lib.evaluation.returns import Played
from vox_lib.evaluation.seen import Seen
from vox_lib.experience import Recording
from vox_lib.models.interface import Plan, Prediction
from vox_lib.models.rewards import Reward, paid_at_steps
from vox_lib.workspace.datasets import pays_otherwise
from vox_lib.workspace.workspace import Workspace

MATTERS = 0.1  # Of the range of returns. A fault that could cost less gets no warning.
ROUNDING = 1e-5  # Of a return's size. Models keep their chances in single precision.


@dataclass(frozen=True, eq=False)
class Examination:
    predicted: Prediction
    measured: Played | None  # These two are None if `evaluate.episodes` is 0.
    random: Played | None
    seen: Seen  # The plan's own steps, then `measured.kept`, and then any others.
    planned_on: int  # How many the plan had.
    given: int = 0  # How many of the first have the rewards of collect.datasets.

    @classmethod
    def of(cls, workspace: Workspace, plan: Plan, reward: Reward | None) -> Self:
        store, about = workspace.store, workspace.store.description
        learned = store.attrs(Name("features", store.group_of(about.horizon)))

        def seen_in(parts: list[Recording]) -> Seen:
            joined = Recording.join(parts)
            rewards = paid_at_steps(reward, about.environment.spaces, joined, about.horizon)
            return Seen(joined.experience, rewards, about.horizon, plan.policy, learned)

        parts = [store.recording(about.horizon), *filter(None, [plan.played])]
        planned_on = sum(len(part.experience) for part in parts)
        given = 0 if reward else len(store.given.experience)
        if not workspace.settings.evaluate.episodes:
            return cls(plan.predict(), None, None, seen_in(parts), planned_on, given)
        measured = returns.of_policy(workspace, plan.policy, reward)
        random = returns.of_random_play(workspace, reward, measured)
        parts += [measured.kept, random.kept]
        found = cls(plan.predict(), measured, random, seen_in(parts), planned_on, given)
        if not found.has_room:
            return found
        # Whether the best episodes earn as much again tells a hidden state from luck.
        parts += returns.repeated(workspace, found.seen.best_scripts())
        return replace(found, seen=seen_in(parts))

    @property
    def metrics(self) -> dict[str, float]:
        found = {"return_predicted": self.predicted.mean}
        if self.measured and self.random:
            found |= {"return": self.measured.mean, "return_error": self.measured.error}
            found |= {"return_random": self.random.mean}
        return found

    @property
    def earned(self) -> float:
        return self.measured.mean if self.measured else self.predicted.mean

    @cached_property
    def episode_returns(self) -> Array:
        """Of every whole episode, by any policy."""
        played = [item.returns for item in (self.measured, self.random) if item]
        return np.concatenate([self.seen.returns[~np.isnan(self.seen.returns)], *played])

    @cached_property
    def has_false_rewards(self) -> bool:
        """The evaluation's steps count too, since they go where the plan expects its reward."""
        return pays_otherwise(self.seen.experience, self.seen.rewards, self.given)

    @property
    def best(self) -> float:
        """The most that any episode earned, or that the model expects."""
        return float(self.episode_returns.max(initial=self.predicted.mean))

    @property
    def worst(self) -> float:
        """The least that a policy earns on average. One disaster must not make all else small."""
        if self.random:
            return min(self.earned, self.random.mean)
        stored = self.episode_returns
        return min(self.earned, float(stored.mean())) if len(stored) else self.earned

    def matters(self, cost: float) -> bool:
        rounding = ROUNDING * max(abs(self.best), abs(self.worst))
        return cost > max(MATTERS * (self.best - self.worst), rounding)

    @property
    def has_room(self) -> bool:
        """Whether a better policy could earn notably more. If not, no fault can matter."""
        return self.matters(self.best - self.earned)
