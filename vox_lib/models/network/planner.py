"""Planning for a reward: what the critic sees, how it is trained, and how its policy acts."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from vox_lib.artifacts.names import Name
from vox_lib.data.arrays import joint_labels
from vox_lib.data.experience import Experience, Recording
from vox_lib.envs import goals as goal_interface
from vox_lib.errors import VoxError
from vox_lib.models.interface import Plan
from vox_lib.models.network.checkpoint import Checkpoint
from vox_lib.models.network.critic import WITH_CLONING, CriticObjective, Outliers, value_range
from vox_lib.models.network.fitted_q import Trainer, trainable
from vox_lib.models.network.format import read_network
from vox_lib.models.network.growing import grown
from vox_lib.models.network.hindsight import Goals, HindsightReplay
from vox_lib.models.network.hyperparameters import Hyperparameters, K
from vox_lib.models.network.policies import NetworkPolicies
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
# Lambda at such a horizon. A reward has not far to travel, and a longer trace would value each
# action by the exploring that followed it, which hides a way that few episodes kept to.
_SHORT_TRACE = 0.3
_ACTOR_TRACE = 0.6
_TEMPERATURE = 0.5  # Of a cloned policy. Colder ones loop for longer, and warmer ones blunder.
_STEPS_PER_UPDATE = 25  # Stored steps for each gradient step, which is about ten passes over them.
# A small run needs more passes than that. It gets a gradient step for every few distinct pairs,
# between these two bounds.
_PAIRS_PER_UPDATE, _FEWEST_UPDATES, _ENOUGH_UPDATES = 4, 300, 4000


class Backups(NamedTuple):
    trace: float  # Lambda.
    headroom: float  # Times the best stored return: the most that a policy is taken to earn.


# From exploration's steps alone, a rare reward must travel far, and a plan may earn many times what
# any episode did.
OFFLINE = Backups(0.9, 4.0)
# Episodes that seek the reward show what it can earn, and a narrower range resolves it more finely.
PLAYING = Backups(0.7, 1.5)


class CriticPlanner:
    def __init__(self, workspace: Workspace, reward: Reward | None, backups: Backups) -> None:
        store, about, self._settings = (
            workspace.store,
            workspace.store.description,
            workspace.settings.plan,
        )
        horizon, spaces, self._show = about.horizon, about.environment.spaces, workspace.show
        self._headroom, self._rng = backups.headroom, Stream.CRITIC.of(about.seed)
        self._rewards = StepRewards(reward, spaces, store.recording(horizon), horizon)
        self._goals = None if reward else _goals(workspace, self._rewards.recording)
        learned = store.attrs(Name("features", store.group_of(horizon)))["settings"]
        self._device = "cpu" if learned["device"] == "cpu" else "auto"
        self._moves_steps = self._rewards.vary_with_layer

        explorer = read_network(store, horizon)
        replay = Replay(self.experience, explorer.shape)
        timed = horizon <= _SHORT_HORIZON or self._moves_steps
        if not (timed or reward or self._goals):
            timed = depends_on_layer(explorer, replay, self._rewards.at_own_layers, horizon)
        may_loop = spaces.actions.are_listed and horizon > _SHORT_HORIZON and replay.revisits_often
        shape = replace(explorer.shape, dim=0, timed_horizon=horizon * timed, patches=False)
        shape = replace(shape, heads=WITH_CLONING if may_loop and not timed else 1)

        values = Hyperparameters.for_task(horizon, shape.images)
        values = replace(values, trace=backups.trace, discount=1.0 if timed else values.discount)
        if not spaces.actions.are_listed:
            values = replace(
                values,
                trace=K("trace", _ACTOR_TRACE),
                width=K("width", 128),
                cloning=K("clone", 0.0),
                learning_rate=K("lr", 1e-3),
                slack=K("slack", 0.002),
                weight_decay=K("wd", 0.05),
            )
        if horizon <= _SHORT_HORIZON:
            values = replace(values, trace=_SHORT_TRACE)
        if self._settings.discount != "auto":
            values = replace(values, discount=self._settings.discount)
        values = values.set_by(learned["features"])
        self.network = Checkpoint(shape, explorer.inputs, spaces.actions, values)
        self._grow(0 if self._goals else len(self.experience.keys))

    @property
    def experience(self) -> Experience:
        return self._rewards.recording.experience

    def add(self, played: Recording) -> None:
        """Episodes that were played for this reward."""
        known = len(self.experience.keys)
        played = replace(played, experience=played.experience.compacted(self.network.shape.images))
        recording = Recording.join([self._rewards.recording, played])
        self._rewards = replace(self._rewards, recording=recording)
        self._grow(known)

    def _grow(self, known: int) -> None:
        with_others = [self._goals.with_reached] if self._goals else []
        spaces = self._rewards.spaces
        self.network = grown(self.network, self.experience, spaces, known, *with_others)

    def plan(self) -> Plan:
        updates, layers = (
            self.offline_updates,
            (1, self._rewards.horizon * bool(len(self.experience))),
        )
        if len(self.experience):
            self.train(updates, len(self.experience), Outliers.COUNTED)
        network, rewards = self.network.for_acting(), self._rewards
        policy = NetworkPolicies(network, None, layers, head=network.shape.heads - 1)
        if network.shape.heads == WITH_CLONING:
            policy = self._better(policy, NetworkPolicies(network, None, layers, _TEMPERATURE))
        took = {"discount": network.hyperparameters.discount, "updates": updates}
        return Plan(policy, partial(stitched_return, policy, rewards, self._rng), took=took)

    @property
    def offline_updates(self) -> int:
        experience = self.experience
        if self._settings.updates != "auto":
            return self._settings.updates
        pairs = len(np.unique(joint_labels(experience.before, experience.action_labels)))
        least = min(_FEWEST_UPDATES + pairs // _PAIRS_PER_UPDATE, _ENOUGH_UPDATES)
        return max(len(experience) // _STEPS_PER_UPDATE, least)

    def _better(self, greedy: NetworkPolicies, stochastic: NetworkPolicies) -> NetworkPolicies:
        """Stitching takes a view for a state, so it cannot see a greedy policy loop where it is not."""
        if history_gain(self.experience, greedy.network.shape.history):
            return stochastic
        seed = int(self._rng.integers(2**63))  # Both start from the same stored episodes.
        return max(
            (greedy, stochastic),
            key=lambda p: stitched_return(p, self._rewards, np.random.default_rng(seed)).mean,
        )

    def train(self, updates: int, first_recent: int, outliers: Outliers) -> None:
        """The rate falls to 0 in the second half, which averages out its noise."""
        stored = self.experience, self.network.shape, first_recent, self._moves_steps
        rewards, replay = self._rewards, Replay(*stored)
        discount, headroom, others = self.network.hyperparameters.discount, self._headroom, None
        if self._goals:
            replay = HindsightReplay(*stored, goals=self._goals, paid=rewards.at_own_layers)
            headroom, others = np.inf, self._goals.amounts(self.experience)
        else:
            rewards = rewards.without_offset()
        values = value_range(replay, rewards, discount, K("head", headroom), others)
        with trainable(self.network, self._device, self._rng) as network:
            objective = CriticObjective(rewards, values, outliers)
            trainer = Trainer(network, replay, self._rng)
            while (done := trainer.gradient_steps / updates) < 1:
                self._show(f"training: {done:.0%}")
                trainer.sweep(objective, min(2 * (1 - done), 1), updates - trainer.gradient_steps)
            self.network = trainer.checkpoint()


def _goals(workspace: Workspace, stored: Recording) -> Goals | None:
    """For hindsight, if the environment has the goal interface and it holds."""
    environment = workspace.store.description.environment
    fields, recipe = goal_interface.goal_fields(environment.spaces.observations), environment.recipe
    if not (fields and len(stored.experience)):
        return None
    try:
        if not (workspace.store.allow_import or goal_interface.names_only_environments(recipe)):
            raise VoxError("Making it needs allow_import=True.")
        pays = goal_interface.reward_function(recipe, fields)
        goals = pays and Goals.borne_out(fields, pays, stored)
        if pays and not goals:
            raise VoxError("Its compute_reward does not give the rewards that its steps paid.")
    except VoxError as error:
        workspace.say(f"Notice: the environment has goals, but the plan has no hindsight. {error}")
        return None
    return goals or None
