"""A plan's three returns, predicted, measured and random, and all the steps that bear on them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from vox_lib.data.arrays import Array
from vox_lib.data.experience import Recording
from vox_lib.models.interface import Plan, Prediction
from vox_lib.models.rewards import Reward, paid_at_steps
from vox_lib.rollouts.collector import AllFailedError
from vox_lib.settings import schema
from vox_lib.verdict import returns, rivals
from vox_lib.verdict.exploration import Exploration
from vox_lib.verdict.plain_rivals import Constant, best_constant
from vox_lib.verdict.returns import Played
from vox_lib.verdict.rivals import Rival
from vox_lib.verdict.steps import RewardedSteps
from vox_lib.verdict.wording import amount
from vox_lib.workspace.given_episodes import pays_otherwise
from vox_lib.workspace.workspace import Workspace

MATTERS = 0.1  # Of the range of returns. A fault that could cost less gets no warning.
ROUNDING = 1e-5  # Of a return's size. Models keep their chances in single precision.
STANDARD_ERRORS = 2.5  # Between two returns. Chance passes it in one comparison of 160.


@dataclass(frozen=True, eq=False)
class Assessment:
    predicted: Prediction
    measured: Played | None  # These two are None if `evaluate.episodes` is 0.
    random: Played | None
    seen: RewardedSteps  # The plan's own steps, then `measured.kept`, and then any others.
    planned_on: int  # How many the plan had.
    given: int = 0  # How many of the first have the rewards of collect.datasets.
    rival: Rival | None = None  # Planned with more steps, or else a table's that beats it.
    # Plans with half of the data. That is slow, so it waits until no other cause has been found.
    on_half: Callable[[], Rival | None] | None = None
    constant: Constant | None = None  # The best policy that holds one action.
    always_fails: bool = False  # The environment raised in each of the policy's episodes.

    @classmethod
    def of(
        cls,
        workspace: Workspace,
        plan: Plan,
        reward: Reward | None,
        exploration: Exploration,
        planning: schema.PlanSettings,
    ) -> Self:
        """`planning` has the settings by which the plan was made."""
        store, about = workspace.store, workspace.store.description
        learned = store.attrs(store.name("features", about.horizon))
        parts: list[Recording] = []
        rewards: list[Array] = []

        def seen_with(*more: Recording | None) -> RewardedSteps:
            for recording in filter(None, more):
                parts.append(recording)
                rewards.append(
                    paid_at_steps(reward, about.environment.spaces, recording, about.horizon)
                )
            experience = Recording.join(parts).experience
            return RewardedSteps(
                experience, np.concatenate(rewards), about.horizon, plan.policy, learned
            )

        seen = seen_with(store.recording(about.horizon), plan.played)
        given = 0 if reward else len(store.given.experience)
        found = cls(plan.predict(), None, None, seen, len(seen.experience), given)
        if not workspace.settings.evaluate.episodes:
            return found

        try:
            measured = returns.of_policy(workspace, plan.policy, reward)
        except AllFailedError:  # The findings must still be listed, since they say why.
            return replace(found, always_fails=True)
        random = returns.of_random_play(workspace, reward, measured)
        seen = seen_with(measured.kept, random.kept)
        found = replace(found, measured=measured, random=random, seen=seen)
        if found.has_room or not exploration.finished:  # No stored episode may have stood still.
            found = replace(found, constant=best_constant(workspace, reward, measured))
        dry_run = rivals.dry_run(
            workspace, reward, exploration, planning, found.planned_on, found.has_room
        )
        if dry_run:
            found = replace(found, seen=seen_with(dry_run.plan.played))
        if not found.has_room:
            return found

        if dry_run:
            rival = rivals.of_dry_run(workspace, reward, dry_run, measured)
            found = replace(found, rival=rival, seen=seen_with(rival.played.kept))
        has_table = about.environment.spaces.actions.are_listed and len(found.seen.rows)
        if not found.is_beaten and exploration.summary.generalises and has_table:
            lookup = rivals.from_a_table(workspace, reward, found.seen, measured)
            if (with_lookup := replace(found, rival=lookup)).is_beaten:
                return with_lookup
        if found.is_beaten or exploration.cut:  # Half of a run that was cut tells nothing new.
            return found
        return replace(found, on_half=lambda: rivals.on_half(workspace, reward, planning, measured))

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
    def own_steps(self) -> Array:
        """Per step of `seen.rows`: whether the planned policy took it."""
        count = len(self.measured.kept.experience) if self.measured else 0
        return (self.planned_on <= self.seen.rows) & (self.seen.rows < self.planned_on + count)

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
        """Against the range up to the best episode, where no better policy's return is known."""
        return cost > max(MATTERS * (self.best - self.worst), self._rounding)

    def is_notable(self, lead: float) -> bool:
        """Whether a policy with this lead would leave the planned one a tenth of the way behind."""
        return lead > max(MATTERS * (self.earned + lead - self.worst), self._rounding)

    @property
    def has_room(self) -> bool:
        """Whether a better policy could earn notably more. If not, no fault can matter."""
        return self.matters(self.best - self.earned)

    @property
    def is_beaten(self) -> bool:
        return self.loses_to(self.rival)

    def loses_to(self, rival: Rival | None) -> bool:
        """Whether that is notably better, and clearly so."""
        is_clear = rival is not None and rival.lead > STANDARD_ERRORS * rival.error
        return bool(rival and is_clear and self.is_notable(rival.lead))

    @property
    def share_of_the_way(self) -> float:
        """That the policy has come, from random play to the best episode."""
        return (self.earned - self.worst) / (self.best - self.worst) if self.has_room else 1.0

    @property
    def is_confirmed(self) -> bool:
        """Whether more steps gave a model that is right about its policy, which earns the same."""
        if not (rival := self.rival) or not rival.predicted:
            return False
        is_right = not self.falls_short(rival.predicted, rival.played)
        return is_right and not self.is_notable(abs(rival.lead))

    def falls_short(self, predicted: Prediction, played: Played) -> bool:
        """Earning more than predicted costs nothing, so only a shortfall counts."""
        shortfall = predicted.mean - played.mean
        is_clear = shortfall > STANDARD_ERRORS * np.hypot(predicted.error, played.error)
        return bool(is_clear and self.matters(shortfall))

    @property
    def _rounding(self) -> float:
        return ROUNDING * max(abs(self.best), abs(self.worst))


def better_plan(found: Assessment) -> str:
    """The evidence of a rival that beat the plan."""
    rival = found.rival
    assert rival
    lead = amount(rival.lead)
    if not rival.steps:
        return f"A table of the same steps gave a policy that earns {lead} more."
    return f"In a dry run, {rival.steps:,} extra steps gave a policy that earns {lead} more."
