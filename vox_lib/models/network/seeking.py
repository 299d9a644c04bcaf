"""The policy that `collect` plays: it rolls in by the cover, and then seeks what is new."""

from dataclasses import dataclass, replace

import numpy as np

from vox_lib.data.arrays import Array, Observations, Rng, uniform_actions
from vox_lib.data.experience import Experience, digests
from vox_lib.models.network.net import Checkpoint
from vox_lib.models.network.policies import NOISE, best_allowed, standardised
from vox_lib.models.network.views import blank_memory, remembered, views_of
from vox_lib.policies.protocol import BatchPolicy, Memory, PolicySet

# The chance of a uniform action is drawn for each episode, log-uniformly between these. Calm
# episodes get far, and wild ones show what the other actions do.
_CALMEST, _WILDEST = 0.02, 0.3
_RECALLED = 32  # Steps. Repeating an action in the same view costs one standard deviation.
_NEWEST = 8  # Episodes that tell how long the next ones will be.
_ROLLED_IN = 1 / 2  # Of the episodes. The others show the onward policy the task's own starts.


@dataclass(frozen=True, eq=False)
class Seekers:
    """One for each policy of the cover."""

    cover: PolicySet
    longest_roll_in: int
    network: Checkpoint
    heads: tuple[int, ...]  # Each episode goes on by one of them.
    greedy_share: float = 0.0  # Of the episodes. They get no random action and no noise.

    def __len__(self) -> int:
        return len(self.cover)

    def subset(self, places: Array, length: int | None = None) -> "Seekers":
        return replace(self, cover=self.cover.subset(places, self.longest_roll_in))

    def assign(self, members: Array) -> BatchPolicy:
        return _Seeking(self, self.cover.assign(members))


@dataclass
class _Episodes:
    """The memory of episodes in lockstep."""

    of_cover: Memory
    history: Memory
    recent_views: Array  # (n, _RECALLED) Digests, in a ring.
    recent_actions: Array
    # Drawn at the first step.
    roll_in: Array | None = None
    head: Array | None = None
    epsilon: Array | None = None


@dataclass(frozen=True, eq=False)
class _Seeking:
    seekers: Seekers
    cover: BatchPolicy

    def reset(self, count: int, memory: Memory = None) -> Memory:
        shape = self.seekers.network.shape
        history = blank_memory(count, shape.history, shape.size)
        recent = np.zeros((count, _RECALLED), np.uint64), np.zeros((count, _RECALLED), int)
        return _Episodes(self.cover.reset(count), history, *recent)

    def act(
        self, observations: Observations, layers: Array, memory: Memory, rng: Rng
    ) -> tuple[Array, Memory]:
        count, network = len(layers), self.seekers.network
        if memory.roll_in is None:
            self._draw_habits(memory, count, rng)
        views, keys = views_of(observations, layers, memory.history), digests(observations.values)
        actions = uniform_actions(observations, len(network.codes), rng)
        steered = ~observations.ended & (rng.random(count) >= memory.epsilon)
        rolling = layers <= memory.roll_in
        if rolling.any():
            rolled, memory.of_cover = self.cover.act(observations, layers, memory.of_cover, rng)
            actions[rolling] = rolled[rolling]
        if len(rows := np.flatnonzero(steered & ~rolling)):
            logits = network.frozen.read(views[rows], max(self.seekers.heads) + 1)
            scores = standardised(logits[np.arange(len(rows)), memory.head[rows]])
            row, lag = np.nonzero(memory.recent_views[rows] == keys[rows, None])
            np.subtract.at(scores, (row, memory.recent_actions[rows[row], lag]), 1)
            is_noisy = memory.epsilon[rows, None] > 0
            scores += NOISE * is_noisy * rng.gumbel(size=scores.shape)
            actions[rows] = best_allowed(scores, observations[rows])
        slot = layers[0] % _RECALLED
        memory.recent_views[:, slot], memory.recent_actions[:, slot] = keys, actions
        memory.history = remembered(views, actions)
        return actions, memory

    def _draw_habits(self, memory: _Episodes, count: int, rng: Rng) -> None:
        memory.roll_in = rng.integers(self.seekers.longest_roll_in + 1, size=count)
        memory.roll_in *= rng.random(count) < _ROLLED_IN
        memory.head = rng.choice(self.seekers.heads, count)
        memory.epsilon = np.exp(rng.uniform(np.log(_CALMEST), np.log(_WILDEST), count))
        if share := self.seekers.greedy_share:
            memory.epsilon *= rng.random(count) >= share


def episodes_for(steps: float, experience: Experience, longest: int) -> int:
    """A better policy may make longer episodes, so they are taken to be twice the newest ones."""
    newest = experience.lengths[-_NEWEST:]
    expected = min(2 * newest.mean(), longest) if len(newest) else longest
    return int(np.ceil(steps / max(expected, 1)))
