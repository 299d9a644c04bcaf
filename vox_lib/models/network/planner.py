"""Planning for a reward: what the critic sees, how it is trained, and how its policy acts."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from vox_lib.data.arrays import Array, Rng, joint_labels, spread_over
from vox_lib.data.experience import Experience, Recording
from vox_lib.models.interface import Plan
from vox_lib.models.network.checkpoint import Checkpoint
from vox_lib.models.network.cloning import TEMPERATURE, WITH_CLONING
from vox_lib.models.network.critic import (
    CriticObjective,
    Outliers,
    ValueRange,
    value_range,
)
from vox_lib.models.network.fitted_q import Trainer, trainable
from vox_lib.models.network.format import read_network
from vox_lib.models.network.growing import grown
from vox_lib.models.network.hindsight import Goals, HindsightReplay, goals_of
from vox_lib.models.network.hyperparameters import Hyperparameters, discount_for
from vox_lib.models.network.policies import NetworkPolicies
from vox_lib.models.network.reading import features_at_options
from vox_lib.models.network.replay import Replay
from vox_lib.models.network.step_rewards import StepRewards
from vox_lib.models.network.stitching import stitched_return
from vox_lib.models.network.timed_rewards import depends_on_layer
from vox_lib.models.rewards import Reward
from vox_lib.models.select.history import history_gain
from vox_lib.workspace.streams import Stream
from vox_lib.workspace.workspace import Workspace

# Up to this horizon the end is always near, so the policy sees the layer and nothing is discounted.
_SHORT_HORIZON = 16
# Lambda, which values an action by the stored steps that followed it.
_TRACES = {
    "short": 0.3,  # A reward has not far to travel, and a way that few episodes kept to must show.
    "offline": 0.9,  # From exploration's steps alone, a rare reward must travel far.
    "playing": 0.7,  # Extra steps bring the reward near.
    "noise": 0.6,  # No gait is worth much if noise follows it, as it does in extra steps too.
    "actor": 0.8,  # Less would leave an actor free to exploit its critic's errors.
    "hindsight": 0.95,  # The episode did get to its goal, and by a way that has no wall in it.
}
# Times the best stored return: the most that a policy is taken to earn. Offline, a plan may earn
# many times what any episode did. Extra steps show more, and a narrow range resolves it finely.
_HEADROOM, _HEADROOM_PLAYING = 4.0, 1.5
# An actor's values. It looks over half the horizon, or a robot would dive for speed and fall.
_ACTOR_VIEW, _CLONING, _PREDICTION, _ACTOR_RECENT = 1 / 2, 0.1, 0.003, 0.1
_HINDSIGHT_CLONING = 0.3  # A relabelled step is a good one for its goal, so more cloning helps.
# Stored steps for each gradient step, which is ten passes over them, or more for an actor.
_STEPS_PER_UPDATE, _STEPS_PER_ACTOR_UPDATE = 25, 15
# A small run needs more passes than that. It gets a gradient step for every few distinct pairs,
# between these two bounds.
_PAIRS_PER_UPDATE, _FEWEST_UPDATES, _ENOUGH_UPDATES = 4, 300, 4000
_STARTS = 256  # For a mean value, whose error they make small beside the critic's own.


@dataclass
class CriticPlanner:
    workspace: Workspace
    rewards: StepRewards
    network: Checkpoint
    goals: Goals | None
    headroom: float
    device: str
    rng: Rng
    first_extra: int = 0  # The first of the steps that were played for this reward, if any were.

    @classmethod
    def of(cls, workspace: Workspace, reward: Reward | None, plays: bool) -> Self:
        """If it `plays`, steps that seek the reward will be added."""
        store, about = workspace.store, workspace.store.description
        horizon, spaces = about.horizon, about.environment.spaces
        rewards = StepRewards(reward, spaces, store.recording(horizon), horizon)
        goals = None if reward else goals_of(workspace, rewards.recording)
        learned = store.attrs(store.name("features", horizon))["settings"]

        network = _critic(read_network(store, horizon), rewards, bool(goals), plays)
        values = network.hyperparameters.set_by(learned["features"])
        if (discount := workspace.settings.plan.discount) != "auto":
            values = replace(values, discount=discount)
        network = replace(network, hyperparameters=values)
        headroom = _HEADROOM_PLAYING if plays and spaces.actions.are_listed else _HEADROOM
        device, rng = "cpu" if learned["device"] == "cpu" else "auto", Stream.CRITIC.of(about.seed)
        planner = cls(workspace, rewards, network, goals, headroom, device, rng)
        planner._grow(0 if goals else len(planner.experience.keys))
        return planner

    @property
    def experience(self) -> Experience:
        return self.rewards.recording.experience

    def on_noise(self, is_plain: Array) -> Self:
        """A planner for the episodes that played noise alone.

        Their actions vary widely, so it needs no cloning. They show no long plan, so its
        discount is shorter.
        """
        values = replace(self.network.hyperparameters, cloning=0.0, trace=_TRACES["noise"])
        if self.workspace.settings.plan.discount == "auto":
            values = replace(values, discount=discount_for(self.rewards.horizon))
        rewards = replace(self.rewards, recording=self.rewards.recording.only(is_plain))
        network = replace(self.network, hyperparameters=values, weights={}, optimiser={})
        other = replace(self, rewards=rewards, network=network)
        other._grow(len(other.experience.keys))
        return other

    def add(self, played: Recording) -> None:
        """Episodes that were played for this reward."""
        known, self.first_extra = (
            len(self.experience.keys),
            self.first_extra or len(self.experience),
        )
        played = replace(played, experience=played.experience.compacted(self.network.shape.images))
        recording = Recording.join([self.rewards.recording, played])
        self.rewards = replace(self.rewards, recording=recording)
        self._grow(known)

    @property
    def updates(self) -> int:
        """Of a fit to all of its steps."""
        experience, asked = self.experience, self.workspace.settings.plan.updates
        if asked != "auto":
            return asked
        pairs = len(np.unique(joint_labels(experience.before, experience.action_labels)))
        are_listed = self.network.actions.are_listed
        fewest = _FEWEST_UPDATES * (1 if are_listed else 2)  # An actor trails its critic.
        least = min(fewest + pairs // _PAIRS_PER_UPDATE, _ENOUGH_UPDATES)
        per_update = _STEPS_PER_UPDATE if are_listed else _STEPS_PER_ACTOR_UPDATE
        return max(len(experience) // per_update, least)

    def train(
        self, updates: int, first_recent: int | None = None, outliers: Outliers = Outliers.COUNTED
    ) -> None:
        if not len(self.experience):
            return
        replay = self._replay(len(self.experience) if first_recent is None else first_recent)
        rewards, values = self._scaled(replay)
        with trainable(self.network, self.device, self.rng) as network:
            objective = CriticObjective(rewards, values, outliers)
            trainer = Trainer(network, replay, self.rng)
            for done in trainer.train(objective, updates):
                self.workspace.show("training a critic", done)
            self.network = trainer.checkpoint()

    @property
    def start_value(self) -> float:
        """The critic's, over the stored starts."""
        experience, replay = self.experience, self._replay(0)
        starts = spread_over(experience.first_steps[experience.lengths > 0].tolist(), _STARTS)
        batch, (rewards, (low, span)) = replay.single_steps(np.array(starts)), self._scaled(replay)
        shares = features_at_options(self.network, batch.views[batch.before[:, 0]])[:, 0, 0]
        view = sum(self.network.hyperparameters.discount**t for t in range(rewards.horizon))
        return float((low + span * shares.mean()) * rewards.unit + view * rewards.offset)

    @property
    def greedy(self) -> NetworkPolicies:
        layers = (1, self.rewards.horizon if len(self.experience) else 0)
        return NetworkPolicies(
            self.network.for_acting(), None, layers, head=self.network.shape.heads - 1
        )

    def plan(self, updates: int) -> Plan:
        """By the network as it is, whose last fit had so many `updates`."""
        policy = self.greedy
        if self.network.shape.heads == WITH_CLONING:
            policy = self._better(policy, replace(policy, temperature=TEMPERATURE, head=0))
        took = {"discount": self.network.hyperparameters.discount, "updates": updates}
        return Plan(policy, partial(stitched_return, policy, self.rewards, self.rng), took=took)

    def _better(self, greedy: NetworkPolicies, stochastic: NetworkPolicies) -> NetworkPolicies:
        """Stitching takes a view for a state. Where it is not, a greedy policy loops unseen."""
        if history_gain(self.experience, greedy.network.shape.history):
            return stochastic
        seed = int(self.rng.integers(2**63))  # Both start from the same stored episodes.

        def expected(policy: NetworkPolicies) -> float:
            return stitched_return(policy, self.rewards, np.random.default_rng(seed)).mean

        return max((greedy, stochastic), key=expected)

    def _scaled(self, replay: Replay) -> tuple[StepRewards, ValueRange]:
        """The rewards as the critic sees them, and the range of its values."""
        rewards, headroom, others = self.rewards.standardised(), self.headroom, None
        if self.goals:
            headroom, others = np.inf, rewards.in_units(self.goals.amounts(self.experience))
        discount = self.network.hyperparameters.discount
        return rewards, value_range(replay, rewards, discount, headroom, others)

    def _replay(self, first_recent: int) -> Replay:
        rewards = self.rewards
        stored = self.experience, self.network.shape, first_recent, rewards.vary_with_layer
        if self.goals:
            return HindsightReplay(
                *stored, self.first_extra, goals=self.goals, paid=rewards.at_own_layers
            )
        return Replay(*stored, self.first_extra, rewards.are_rare)

    def _grow(self, known: int) -> None:
        with_others = [self.goals.with_reached] if self.goals else []
        self.network = grown(
            self.network, self.experience, self.rewards.spaces, known, *with_others
        )


def _critic(explorer: Checkpoint, rewards: StepRewards, has_goals: bool, plays: bool) -> Checkpoint:
    """An untrained network, which reads what the explorer's does."""
    horizon, has_actor = rewards.horizon, not explorer.actions.are_listed
    replay, is_short = (
        Replay(rewards.recording.experience, explorer.shape),
        horizon <= _SHORT_HORIZON,
    )
    timed = is_short or rewards.vary_with_layer
    if not (timed or rewards.reward or has_goals):
        timed = depends_on_layer(explorer, replay, rewards.at_own_layers, horizon)
    heads = WITH_CLONING if not (timed or has_actor) and replay.revisits_often else 1
    shape = replace(
        explorer.shape, heads=heads, dim=0, timed_horizon=horizon * timed, patches=False
    )

    shape = replace(shape, masked=rewards.recording.experience.allowed is not None)

    values = Hyperparameters.for_task(horizon, shape.images, has_actor)
    case = ("noise" if plays else "actor") if has_actor else "playing" if plays else "offline"
    values = replace(
        values, trace=_TRACES["short" if is_short else "hindsight" if has_goals else case]
    )
    if has_actor:
        shape = replace(shape, dim=int(explorer.inputs.are_real.sum()))
        cloning = _HINDSIGHT_CLONING if has_goals else _CLONING
        values = replace(values, cloning=cloning, prediction=_PREDICTION, recent=_ACTOR_RECENT)
        values = replace(values, discount=discount_for(horizon, _ACTOR_VIEW))
    if timed:
        values = replace(values, discount=1.0)
    return Checkpoint(shape, explorer.inputs, explorer.actions, values)
