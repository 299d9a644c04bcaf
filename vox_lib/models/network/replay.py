"""The stored steps as a replay buffer, which gives short runs of consecutive steps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vox_lib.data.arrays import Array, Rng
from vox_lib.data.experience import Experience
from vox_lib.models.network.net import Shape
from vox_lib.models.network.views import BLANK, Views

WINDOW = 16  # Steps. A lambda-return gives the steps after these under a fifth of its weight.
_RECENT_SHARE = 0.25  # Of the windows. New steps are few, and teach the most.
_ENDING_SHARE = 0.125  # The most windows that are drawn for holding an ending, which is rare.
_MOVED_SHARE = 0.5  # Of the windows. The others show which states a layer really has.
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # An odd multiplier, to hash several numbers into one.


@dataclass(frozen=True, eq=False)
class Batch:
    """Windows of steps. Each distinct view in them is kept once."""

    views: Views
    allowed: Array | None  # (views, A)
    steps: Array  # (windows, WINDOW), as are the next five.
    before: Array  # Places in `views`.
    after: Array
    layers: Array
    terminal: Array  # Nothing can be earned after the step.
    goes_on: Array  # The next stored step follows it.
    uniform: int  # The first so many windows were drawn uniformly from all steps.


@dataclass(frozen=True, eq=False)
class Replay:
    experience: Experience
    shape: Shape
    first_recent: int = 0  # The first step that the network has not been trained on.
    moves_steps: bool = False  # Some are replayed as if taken at other layers.

    @cached_property
    def first_visit(self) -> Array:
        """(N,) Whether the step arrives at an observation that is new to its episode."""
        experience = self.experience
        keys = self._episode_of_visit * len(experience.keys) + experience.visits
        first = np.zeros(len(keys), dtype=bool)
        first[np.unique(keys, return_index=True)[1]] = True
        return np.asarray(first[self.visit_before(np.arange(len(experience))) + 1])

    def visit_before(self, steps: Array) -> Array:
        """Each step's place in `experience.visits`. The visit after it is the next."""
        return np.asarray(self.experience.departures[steps])

    def endings(self, steps: Array, layers: Array) -> tuple[Array, Array]:
        """`Batch.terminal` and `Batch.goes_on`, were the steps taken at these layers."""
        experience, terminal = self.experience, self.experience.terminated[steps]
        own_layers = experience.layers[steps]
        if horizon := self.shape.timed_horizon:
            at_time_limit = experience.ends[steps] & (layers == own_layers)
            terminal = terminal | at_time_limit | (layers >= horizon)
        is_last = own_layers == experience.lengths[experience.episodes[steps]]
        return terminal, ~terminal & ~is_last

    def sample(self, windows: int, rng: Rng) -> Batch:
        total, endings = len(self.experience), np.flatnonzero(self.experience.terminated)
        ending = min(int(_ENDING_SHARE * windows), len(endings))
        recent = int(_RECENT_SHARE * windows) * (self.first_recent < total)
        uniform = windows - ending - recent
        starts = np.r_[
            rng.integers(total, size=uniform),
            self.first_recent + rng.integers(max(total - self.first_recent, 1), size=recent),
            rng.choice(endings, ending, replace=False) - (WINDOW - 1),
        ]
        # A window may run on into the next episode, and from the last step to the first.
        steps = (starts[:, None] + np.arange(WINDOW)) % total
        layers = self.experience.layers[steps]
        if self.moves_steps:
            horizon, moved = self.shape.timed_horizon, rng.random(windows) < _MOVED_SHARE
            shifts = moved * rng.integers(horizon, size=windows)
            layers = (layers - 1 + shifts[:, None]) % horizon + 1
        return self._batch(steps, layers, uniform)

    def single_steps(self, steps: Array) -> Batch:
        """Each as a window of its own."""
        return self._batch(steps[:, None], self.experience.layers[steps, None], len(steps))

    def view_keys(self, steps: Array) -> Array:
        """The same number where the network sees the same before these steps."""
        return self._keys(self.visit_before(steps), self.experience.layers[steps])

    def _keys(self, visits: Array, layers: Array) -> Array:
        places, actions = self._histories(visits)
        seen = [*places.T, *actions.T, layers * bool(self.shape.timed_horizon)]
        if (masks := self.experience.allowed) is not None:
            seen += [*np.packbits(masks[visits], axis=1).T]
        return _hashed(seen)

    def _batch(self, steps: Array, layers: Array, uniform: int) -> Batch:
        visits, masks = self.visit_before(steps).ravel(), self.experience.allowed
        visits, visit_layers = np.r_[visits, visits + 1], np.r_[layers, layers + 1].ravel()
        keys = self._keys(visits, visit_layers)
        _, first, distinct = np.unique(keys, return_index=True, return_inverse=True)
        places, actions = self._histories(visits[first])
        frames = self.experience.values(places.ravel()).reshape(len(first), -1, self.shape.size)
        views = Views(frames, actions, visit_layers[first])
        allowed = None if masks is None else masks[visits[first]]
        before, after = distinct.reshape(2, *steps.shape)
        terminal, goes_on = self.endings(steps, layers)
        return Batch(views, allowed, steps, before, after, layers, terminal, goes_on, uniform)

    def _histories(self, visits: Array) -> tuple[Array, Array]:
        """Places of observations (n, 1 + history), and the earlier actions (n, history)."""
        experience, episodes = self.experience, self._episode_of_visit[visits]
        steps_taken = visits - episodes - experience.first_steps[episodes]
        lags = np.arange(1 + self.shape.history)
        happened = lags <= steps_taken[:, None]
        earlier = visits[:, None] - lags * happened
        steps = np.where(happened, earlier - episodes[:, None], 0)[:, 1:]
        actions = np.where(happened[:, 1:], experience.actions[steps], BLANK)
        return experience.visits[earlier], actions

    @cached_property
    def _episode_of_visit(self) -> Array:
        lengths = self.experience.lengths
        return np.repeat(np.arange(len(lengths)), lengths + 1)


def _hashed(columns: list[Array]) -> Array:
    keys = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        keys = keys * _MIXER + column.astype(np.uint64)
    return keys
