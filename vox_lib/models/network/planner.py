"""Planning for a reward: what the critic sees, how it is trained, and how its policy acts."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from vox_lib.artifacts.names import Name
from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import joint_labels
from vox_lib.data.experience import Experience, Recording
from vox_lib.models.interface import Plan
from vox_lib.models.network.critic import ACTOR_HEADS, CriticObjective, Outliers, value_range
from vox_lib.models.network.fitted_q import Trainer, discount_for, trainable
from vox_lib.models.network.format import read_network
from vox_lib.models.network.growing import grown
from vox_lib.models.network.policies import NetworkPolicies
from vox_lib.models.network.replay import Replay
from vox_lib.models.network.step_rewards import StepRewards
from vox_lib.models.network.stitching import stitched_return
from vox_lib.models.rewards import Reward
from vox_lib.workspace.streams import Stream

# Up to this horizon the end is always near, so the policy sees the layer and nothing is discounted.
_SHORT_HORIZON = 16
# Lambda at such a horizon. A reward has not far to travel, and a longer trace would value each
# action by the exploring that followed it, which hides a way that few episodes kept to.
_SHORT_TRACE = 0.3
# Past this share of steps that return to a view of their episode, a greedy policy loops.
_REVISITS = 0.1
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
    def __init__(self, store: Store, reward: Reward | None, backups: Backups) -> None:
        about, horizon = store.description, store.description.horizon
        if horizon <= _SHORT_HORIZON:
            backups = backups._replace(trace=_SHORT_TRACE)
        self._backups, self._rng = backups, Stream.CRITIC.of(about.seed)
        self._rewards = StepRewards(
            reward, about.environment.spaces, store.recording(horizon), horizon
        )
        learned = store.attrs(Name("features", store.group_of(horizon)))
        self._device = "cpu" if learned["settings"]["device"] == "cpu" else "auto"
        self._moves_steps = self._rewards.vary_with_layer

        explorer = read_network(store, horizon)
        timed = horizon <= _SHORT_HORIZON or self._moves_steps
        self._discount = 1.0 if timed else discount_for(horizon)
        revisits = _revisits(Replay(self.experience, explorer.shape))
        loops = not timed and revisits > _REVISITS * len(self.experience)
        heads = ACTOR_HEADS if loops else 1
        shape = replace(explorer.shape, heads=heads, dim=0, timed_horizon=horizon * timed)
        self.network = replace(explorer, shape=shape, weights={})

    @property
    def experience(self) -> Experience:
        return self._rewards.recording.experience

    def add(self, played: Recording) -> None:
        """Episodes that were played for this reward."""
        known = len(self.experience.keys)
        recording = Recording.join([self._rewards.recording, played])
        self._rewards = replace(self._rewards, recording=recording)
        self.network = grown(self.network, self.experience, self._rewards.spaces, known)

    def plan(self) -> Plan:
        policy = self._policy()
        return Plan(policy, partial(stitched_return, policy, self._rewards, self._rng))

    def _policy(self) -> NetworkPolicies:
        experience = self.experience
        if not len(experience):
            return NetworkPolicies(self.network, None, (1, 0))
        pairs = len(np.unique(experience.before * len(self.network.codes) + experience.actions))
        least = min(_FEWEST_UPDATES + pairs // _PAIRS_PER_UPDATE, _ENOUGH_UPDATES)
        self.train(
            max(len(experience) // _STEPS_PER_UPDATE, least), len(experience), Outliers.COUNTED
        )
        temperature = _TEMPERATURE * (self.network.shape.heads == ACTOR_HEADS)
        return NetworkPolicies(self.network, None, (1, self._rewards.horizon), temperature)

    def train(self, updates: int, first_recent: int, outliers: Outliers) -> None:
        """The rate falls to 0 in the second half, which averages out its noise."""
        replay = Replay(self.experience, self.network.shape, first_recent, self._moves_steps)
        (trace, headroom), discount = self._backups, self._discount
        rewards = self._rewards.without_offset()
        values = value_range(replay, rewards, discount, headroom)
        with trainable(self.network, self._device, self._rng) as network:
            objective = CriticObjective(network, rewards, values, discount, trace, outliers)
            trainer = Trainer(network, replay, self._rng)
            while (done := trainer.gradient_steps / updates) < 1:
                trainer.sweep(objective, min(2 * (1 - done), 1))
            self.network = network.checkpoint()


def _revisits(replay: Replay) -> int:
    """The steps that return to what the policy has seen before in their episode."""
    if not replay.shape.history:
        return int(np.sum(~replay.first_visit))
    steps = np.arange(len(replay.experience))
    views = joint_labels(replay.experience.episodes, replay.view_keys(steps))
    return len(steps) - len(np.unique(views))
