"""The policy that `collect` plays: it rolls in by the cover, and then seeks what is new."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vox_lib.data.arrays import Array, Observations, Rng, digests
from vox_lib.data.experience import Experience
from vox_lib.models.network.action_codes import RowCodes
from vox_lib.models.network.checkpoint import Checkpoint
from vox_lib.models.network.holds import Holds
from vox_lib.models.network.navigator import AnchorPolicies
from vox_lib.models.network.noise import Noise
from vox_lib.models.network.policies import NOISE, best_allowed, standardised
from vox_lib.models.network.reading import logits_of, proposals_of
from vox_lib.models.network.views import Views, blank_memory, remembered, views_of
from vox_lib.policies.protocol import BatchPolicy, Memory, PolicySet

# The chance of a uniform action is drawn for each episode, log-uniformly between these. Calm
# episodes get far, and wild ones show what the other actions do.
_CALMEST, _WILDEST = 0.02, 0.3
_PLAIN_SIZE = 0.6  # Of noise that plays alone: about a uniform number's, on codes from -1 to 1.
# Noise persists for 1 step at the least, and at most for a small share of the horizon. A held
# button may need seconds to get anywhere. A robot that holds its torques for so long falls over.
_PERSISTENCES_IN_HORIZON, _LONGEST_HELD, _LONGEST_CORRELATED = 16, 64, 4
_HABIT_STEPS = 250  # A long episode draws new habits after so many, as a run has few such episodes.
_RECALLED = 32  # Steps. Repeating an action in the same view costs one standard deviation.
_NEWEST = 8  # Episodes that tell how long the next ones will be.
# A roll-in that has not gained half a step for a fortieth of the horizon has arrived, or is stuck.
_NEARER, _PATIENCES_IN_HORIZON, _LEAST_PATIENCE = 0.5, 40, 3
_ROLLED_IN = 1 / 2  # Of the episodes. The others show the onward policy the task's own starts.


@dataclass(frozen=True, eq=False)
class Seekers:
    """One for each policy of the cover, and with `has_plain` a last one that plays noise alone."""

    cover: PolicySet
    longest_roll_in: int
    network: Checkpoint
    heads: tuple[int, ...]  # Each episode goes on by one of them. With none, all are plain.
    horizon: int
    greedy_share: float = 0.0  # Of the episodes. They get no random action and no noise.
    has_plain: bool = False
    has_holds: bool = False  # If actions are not listed.

    def __len__(self) -> int:
        return len(self.cover) + self.has_plain

    def subset(self, places: Array, length: int | None = None) -> "Seekers":
        """`places` rise."""
        has_plain = bool(places[-1] == len(self.cover))
        own = places[: len(places) - has_plain]
        if not len(own):
            return replace(self, cover=self.cover.subset(0 * places), heads=(), has_plain=False)
        return replace(
            self, cover=self.cover.subset(own, self.longest_roll_in), has_plain=has_plain
        )

    def assign(self, members: Array) -> BatchPolicy:
        is_plain = (members == len(self.cover)) | (not self.heads)
        return _Seeking(self, members * ~is_plain, is_plain)


class _Habits(NamedTuple):
    head: Array
    epsilon: Array


@dataclass
class _Episodes:
    """The memory of episodes in lockstep."""

    of_cover: Memory
    history: Memory
    noise: Noise
    recent_views: Array  # (n, _RECALLED) Digests, in a ring.
    recent_actions: Array
    # Drawn at the first step.
    roll_in: Array | None = None  # The last layer of each one's, as far as is known.
    nearest: Array | None = None  # That each has come to its anchor.
    habits: _Habits | None = None
    holds: Holds | None = None


@dataclass(frozen=True, eq=False)
class _Seeking:
    seekers: Seekers
    members: Array  # Of the cover.
    is_plain: Array

    @cached_property
    def cover(self) -> BatchPolicy:
        return self.seekers.cover.assign(self.members)

    def reset(self, count: int, memory: Memory = None) -> Memory:
        shape, actions = self.seekers.network.shape, self.seekers.network.actions
        history = blank_memory(count, shape.history, shape.size, actions)
        recent = np.zeros((count, _RECALLED), np.uint64), np.zeros((count, _RECALLED), int)
        return _Episodes(self.cover.reset(count), history, Noise(actions, count), *recent)

    def act(
        self, observations: Observations, layers: Array, memory: Memory, rng: Rng
    ) -> tuple[Array, Memory]:
        count, codes = len(layers), self.seekers.network.codes
        if memory.roll_in is None:
            rolls = (rng.random(count) < _ROLLED_IN) & ~self.is_plain
            memory.roll_in = rolls * rng.integers(self.seekers.longest_roll_in + 1, size=count)
            if isinstance(self.seekers.cover, AnchorPolicies):
                memory.roll_in, memory.nearest = rolls * 1, np.full(count, np.inf)
            if self.seekers.has_holds and isinstance(codes, RowCodes):
                is_steered = np.broadcast_to(~self.is_plain, count)
                space, horizon = self.seekers.network.actions, self.seekers.horizon
                memory.holds = Holds.drawn(space, is_steered, horizon, rng)
        if memory.nearest is not None:
            self._prolong_roll_ins(observations, layers, memory)
        if layers[0] % _HABIT_STEPS == 1:
            self._draw_habits(memory, count, rng)
        views, rolling = views_of(observations, layers, memory.history), layers <= memory.roll_in
        steered = ~(observations.ended | rolling | self.is_plain)
        if isinstance(codes, RowCodes):
            actions = codes.rows(self._codes(codes, views, steered, memory, rng))
        else:
            actions = self._listed(observations, views, steered, memory, rng)
        if memory.holds:
            held = memory.holds.are_on(observations, layers, memory.roll_in)
            actions[held] = memory.holds.actions[held]
        if rolling.any():
            rolled, memory.of_cover = self.cover.act(observations, layers, memory.of_cover, rng)
            actions[rolling] = rolled[rolling]
        memory.history = remembered(views, actions)
        return actions, memory

    def _prolong_roll_ins(self, observations: Observations, layers: Array, memory: Memory) -> None:
        """Each goes on until it has come no nearer to its anchor for a while."""
        seekers, rows = self.seekers, np.flatnonzero(layers <= memory.roll_in)
        if not len(rows):
            return
        assert isinstance(seekers.cover, AnchorPolicies)
        members = np.broadcast_to(self.members, len(layers))[rows]
        distances = seekers.cover.distances(observations[rows], members)
        is_nearer = distances < memory.nearest[rows] - _NEARER
        memory.nearest[rows[is_nearer]] = distances[is_nearer]
        patience = max(seekers.horizon // _PATIENCES_IN_HORIZON, _LEAST_PATIENCE)
        memory.roll_in[rows[is_nearer]] = layers[rows[is_nearer]] + patience
        memory.roll_in = np.minimum(memory.roll_in, seekers.longest_roll_in)

    def _listed(
        self, observations: Observations, views: Views, steered: Array, memory: Memory, rng: Rng
    ) -> Array:
        """Mostly the head's best action, less any that it has just tried in the same view."""
        habits, keys = memory.habits, digests(observations.values)
        actions: Array = memory.noise.listed(observations, rng)
        if len(rows := np.flatnonzero(steered & (rng.random(len(keys)) >= habits.epsilon))):
            logits = logits_of(self.seekers.network, views[rows], max(self.seekers.heads) + 1)
            scores = standardised(logits[np.arange(len(rows)), habits.head[rows]])
            row, lag = np.nonzero(memory.recent_views[rows] == keys[rows, None])
            np.subtract.at(scores, (row, memory.recent_actions[rows[row], lag]), 1)
            scores += NOISE * (habits.epsilon[rows, None] > 0) * rng.gumbel(size=scores.shape)
            actions[rows] = best_allowed(scores, views[rows].allowed)
        slot = views.layers[0] % _RECALLED
        memory.recent_views[:, slot], memory.recent_actions[:, slot] = keys, actions
        return actions

    def _codes(
        self, codes: RowCodes, views: Views, steered: Array, memory: Memory, rng: Rng
    ) -> Array:
        """The actor's, plus noise with about the variance that a chance of epsilon would give."""
        habits, found = memory.habits, memory.noise.codes(rng)
        found *= np.where(self.is_plain, _PLAIN_SIZE, np.sqrt(habits.epsilon / 2))[:, None]
        if len(rows := np.flatnonzero(steered)):
            proposals = proposals_of(self.seekers.network, views[rows])
            found[rows] += proposals[np.arange(len(rows)), habits.head[rows]]
        if views.allowed is not None:
            found[:, codes.numbers :][~views.allowed] = -np.inf
        return np.asarray(found)

    def _draw_habits(self, memory: _Episodes, count: int, rng: Rng) -> None:
        seekers = self.seekers
        epsilon = _log_uniform(_CALMEST, _WILDEST, count, rng)
        epsilon *= rng.random(count) >= seekers.greedy_share
        memory.habits = _Habits(rng.choice(seekers.heads or (0,), count), epsilon)
        are_listed = seekers.network.actions.are_listed
        most = _LONGEST_HELD if are_listed else _LONGEST_CORRELATED
        longest = np.clip(seekers.horizon / _PERSISTENCES_IN_HORIZON, 1, most)
        persistence = _log_uniform(1, longest, count, rng)
        persists = self.is_plain | (
            not are_listed
        )  # One uniform action among a head's is not held.
        memory.noise.persistence = np.where(persists, persistence, 1)


def _log_uniform(least: float, most: float, count: int, rng: Rng) -> Array:
    return np.exp(rng.uniform(np.log(least), np.log(most), count))


def episodes_for(steps: float, experience: Experience, longest: int) -> int:
    """A better policy may make longer episodes, so they are taken to be twice the newest ones."""
    return int(np.ceil(steps / expected_length(experience, longest)))


def expected_length(experience: Experience, longest: int) -> float:
    newest = experience.lengths[-_NEWEST:]
    return float(np.clip(2 * newest.mean(), 1, longest)) if len(newest) else longest
