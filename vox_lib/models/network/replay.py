"""The stored steps as a replay buffer, which gives short runs of consecutive steps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vox_lib.data.arrays import Array, Rng, hashed, joint_labels
from vox_lib.data.experience import Experience
from vox_lib.models.network.checkpoint import Shape
from vox_lib.models.network.views import Views, no_actions

WINDOW = 16  # Steps. A lambda-return gives the steps after these under a fifth of its weight.
_ENDING_SHARE = 0.125  # The most windows that are drawn for holding an ending, which is rare.
_EXTRA_SHARE = 0.5  # Of the other windows, at least, as in RLPD (Ball et al., 2023).
_MOVED_SHARE = 0.5  # Of the windows. The others show which states a layer really has.
# Past this share of steps that return to a view of their episode, the task is like a grid: a greedy
# policy may loop, and a held action runs into a wall.
_REVISITS = 0.1
_NUMBERS_AT_ONCE, _STEPS_AT_ONCE = 16_000_000, 2048  # These bound the memory of `pieces`.


@dataclass(frozen=True, eq=False)
class Batch:
    """Windows of steps. Each distinct view in them is kept once."""

    views: Views
    steps: Array  # (windows, WINDOW), as are the next five.
    before: Array  # Places in `views`.
    after: Array
    layers: Array
    terminal: Array  # Nothing can be earned after the step.
    goes_on: Array  # The next stored step follows it.
    uniform: int  # The first so many windows were drawn uniformly from all steps.
    rewards: Array | None = None  # Under hindsight, what the steps pay for their goals.
    distances: Array | None = None  # From each view to its anchor, as the navigator is paid.


@dataclass(frozen=True, eq=False)
class Replay:
    experience: Experience
    shape: Shape
    first_recent: int = 0  # The first step that the network has not been trained on.
    moves_steps: bool = False  # Some are replayed as if taken at other layers.
    first_extra: int = 0  # The first of any steps that were played for the reward.
    is_rare: Array | bool = False  # (N,) Steps that are drawn as often as endings are.

    @cached_property
    def first_visit(self) -> Array:
        """(N,) Whether the step arrives at an observation that is new to its episode."""
        experience = self.experience
        keys = self._episode_of_visit * len(experience.keys) + experience.visits
        first = np.zeros(len(keys), dtype=bool)
        first[np.unique(keys, return_index=True)[1]] = True
        return np.asarray(first[self.visit_before(np.arange(len(experience))) + 1])

    @cached_property
    def revisits_often(self) -> bool:
        """Whether many steps return to what the policy has seen before in their episode."""
        count = len(self.experience)
        revisits = np.sum(~self.first_visit)
        if self.shape.history:
            views = joint_labels(self.experience.episodes, self.view_keys(np.arange(count)))
            revisits = count - len(np.unique(views))
        return bool(revisits > _REVISITS * count)

    def pieces(self, steps: Array, more: int = 0) -> list[Array]:
        """Of the steps, each few enough for `single_steps`, and for `more` numbers a step."""
        numbers = self.shape.size * (1 + self.shape.history) + more
        at_once = int(np.clip(_NUMBERS_AT_ONCE // numbers, 1, _STEPS_AT_ONCE))
        return np.array_split(steps, max(-(-len(steps) // at_once), 1))

    def visit_before(self, steps: Array) -> Array:
        """Each step's place in `experience.visits`. The visit after it is the next."""
        return np.asarray(self.experience.departures[steps])

    def endings(
        self, steps: Array, layers: Array, terminated: Array | None = None
    ) -> tuple[Array, Array]:
        """`Batch.terminal` and `Batch.goes_on`, were the steps taken at these layers."""
        experience = self.experience
        terminal = experience.terminated[steps] if terminated is None else terminated
        own_layers = experience.layers[steps]
        if horizon := self.shape.timed_horizon:
            is_cut = experience.ends[steps] & ~experience.terminated[steps]
            at_time_limit = is_cut & (layers == own_layers)
            terminal = terminal | at_time_limit | (layers >= horizon)
        is_last = own_layers == experience.lengths[experience.episodes[steps]]
        return terminal, ~terminal & ~is_last

    def sample(self, windows: int, recent_share: float, rng: Rng) -> Batch:
        total, endings = (
            len(self.experience),
            np.flatnonzero(self.experience.terminated | self.is_rare),
        )
        ending = min(int(_ENDING_SHARE * windows), len(endings))
        recent = int(recent_share * windows) * (self.first_recent < total)
        uniform = windows - ending - recent
        # So many windows bring the extra steps up to their share. It is negative once they have it.
        lacking = 1 - (1 - _EXTRA_SHARE) * total / self.first_extra if self.first_extra else 0
        extra = int(max(lacking, 0) * uniform) * (self.first_extra < total)
        starts = np.r_[
            rng.integers(total, size=uniform - extra),
            rng.integers(self.first_extra, total, size=extra),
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
        return self.batch(steps, layers, uniform, rng)

    def single_steps(self, steps: Array) -> Batch:
        """Each as a window of its own."""
        return self.batch(steps[:, None], self.experience.layers[steps, None], len(steps))

    def view_keys(self, steps: Array) -> Array:
        """The same number where the network sees the same before these steps."""
        return self._keys(self.visit_before(steps), self.experience.layers[steps])

    def _keys(self, visits: Array, layers: Array) -> Array:
        places, steps = self._histories(visits)
        labels = np.where(steps < 0, -1, self.experience.action_labels[steps])
        seen = [*places.T, *labels.T, layers * bool(self.shape.timed_horizon)]
        if (masks := self.experience.allowed) is not None:
            seen += [*np.packbits(masks[visits], axis=1).T]
        return hashed(seen)

    def batch(self, steps: Array, layers: Array, uniform: int, rng: Rng | None = None) -> Batch:
        """With `rng` it is for training, and a subclass may vary it."""
        return self.batch_of_variants(steps, layers, uniform, np.zeros(len(steps), dtype=int))

    def batch_of_variants(
        self, steps: Array, layers: Array, uniform: int, variants: Array
    ) -> Batch:
        """Windows share their views only if they have the same number in `variants`."""
        visits, masks = self.visit_before(steps).ravel(), self.experience.allowed
        visits, visit_layers = np.r_[visits, visits + 1], np.r_[layers, layers + 1].ravel()
        of_visits = np.tile(variants.repeat(steps.shape[1]), 2)
        keys = hashed([self._keys(visits, visit_layers), of_visits])
        _, first, distinct = np.unique(keys, return_index=True, return_inverse=True)
        places, earlier = self._histories(visits[first])
        actions = self.experience.actions[earlier]
        actions[earlier < 0] = no_actions(self.experience.actions)
        frames = self.experience.values(places.ravel()).reshape(len(first), -1, self.shape.size)
        allowed = None if masks is None else masks[visits[first]]
        views = Views(frames, actions, visit_layers[first], allowed)
        before, after = distinct.reshape(2, *steps.shape)
        terminal, goes_on = self.endings(steps, layers)
        return Batch(views, steps, before, after, layers, terminal, goes_on, uniform)

    def _histories(self, visits: Array) -> tuple[Array, Array]:
        """Places of observations (n, 1 + history), and the earlier steps (n, history) or -1."""
        experience, episodes = self.experience, self._episode_of_visit[visits]
        steps_taken = visits - episodes - experience.first_steps[episodes]
        lags = np.arange(1 + self.shape.history)
        happened = lags <= steps_taken[:, None]
        earlier = visits[:, None] - lags * happened
        return experience.visits[earlier], np.where(happened, earlier - episodes[:, None], -1)[
            :, 1:
        ]

    @cached_property
    def _episode_of_visit(self) -> Array:
        lengths = self.experience.lengths
        return np.repeat(np.arange(len(lengths)), lengths + 1)
