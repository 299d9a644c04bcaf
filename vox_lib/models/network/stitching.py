"""What a policy should earn, from episodes that are stitched together out of stored steps.

At each layer the policy acts, and the nearest stored step with that action says what follows. This
is Fonteneau et al.'s model-free Monte Carlo (2010), with distances between the network's hidden
layers. The critic's own value would not serve, since it is discounted.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from vox_lib.data.arrays import Array, Observations, Rng, joint_labels
from vox_lib.models.interface import Prediction
from vox_lib.models.network.checkpoint import Checkpoint
from vox_lib.models.network.policies import NetworkPolicies
from vox_lib.models.network.reading import hidden_at
from vox_lib.models.network.replay import Replay
from vox_lib.models.network.step_rewards import StepRewards
from vox_lib.models.network.views import Views
from vox_lib.policies.protocol import sole

_MOST_STEPS = 100_000  # The newest. Each layer of each episode is compared with them.
_DIMENSIONS = 32  # The hidden layer's leading directions. The search takes time in proportion.
_STITCHED_STEPS = 16_000  # Over all episodes, which takes a few seconds.
_FEWEST_EPISODES, _MOST_EPISODES = 48, 1000
_MOST_STITCHED = (
    24_000  # Steps. A long horizon gets fewer episodes than the fewest, but at least 2.
)
_RECALLED_JUMPS = 1000  # Of an episode. Each layer looks at all of them.
_SAME = 1e-4  # Of the points' variance. A smaller squared distance is only rounding.


def stitched_return(policies: NetworkPolicies, rewards: StepRewards, rng: Rng) -> Prediction:
    if not len(rewards.recording.experience):
        return Prediction(0.0)
    returns = stitched_rewards(policies, rewards, rng).sum(axis=1)
    return Prediction(float(returns.mean()), float(returns.std() / np.sqrt(len(returns))))


def stitched_rewards(policies: NetworkPolicies, rewards: StepRewards, rng: Rng) -> Array:
    """(episodes, H)"""
    experience, horizon = rewards.recording.experience, rewards.horizon
    replay, policy = Replay(experience, policies.network.shape), sole(policies)
    stored = _StoredSteps.of(policies.network, replay)
    count = int(np.clip(_STITCHED_STEPS // horizon, _FEWEST_EPISODES, _MOST_EPISODES))
    count = min(count, max(_MOST_STITCHED // horizon, 2))
    # If every episode ends at the horizon, that is a time limit, which no earlier layer meets.
    is_last = experience.layers == horizon
    ends = replay.experience.terminated & ~(is_last & replay.experience.terminated[is_last].all())
    paid, running = np.zeros((count, horizon)), np.arange(count)
    jumps = np.full((count, 0), -1)
    starts = rng.choice(experience.first_steps[experience.lengths > 0], count)
    batch = replay.single_steps(starts)
    places = batch.before[:, 0]
    for layer in range(1, horizon + 1):
        layers = np.full(len(running), layer)
        views = replace(batch.views[places], layers=layers)
        seen = Observations(views.frames[:, 0], np.zeros(len(running), dtype=bool), views.allowed)
        memory = (views.frames[:, 1:], views.actions) if replay.shape.history else ()
        actions = policy.act(seen, layers, memory, rng)[0]
        steps, jumped_to = stored.nearest(views, actions, jumps, rng)
        paid[running, layer - 1] = rewards.at(steps, layers)
        goes_on = ~ends[steps]
        running, jumps = running[goes_on], np.c_[jumps, jumped_to][goes_on, -_RECALLED_JUMPS:]
        if not len(running):
            break
        batch = replay.single_steps(steps[goes_on])
        places = batch.after[:, 0]
    return paid


@dataclass(frozen=True, eq=False)
class _StoredSteps:
    """Grouped by their pair of view and action. The groups are in the order of their actions."""

    network: Checkpoint
    centre: Array
    directions: Array
    points: Array  # Each group's view.
    actions: Array
    edges: Array  # Group g has `steps[edges[g] : edges[g + 1]]`.
    steps: Array

    @classmethod
    def of(cls, network: Checkpoint, replay: Replay) -> Self:
        experience = replay.experience
        steps = np.arange(len(experience))[-_MOST_STEPS:]
        parts = []
        for piece in replay.pieces(steps):
            batch = replay.single_steps(piece)
            parts.append(
                hidden_at(network, batch.views[batch.before[:, 0]], experience.actions[piece])
            )
        hidden = np.concatenate(parts)
        centre = hidden.mean(axis=0)
        hidden -= centre
        directions = np.linalg.eigh(hidden.T @ hidden)[1][:, -_DIMENSIONS:]
        groups = joint_labels(experience.action_labels[steps], replay.view_keys(steps))
        order = np.argsort(groups, kind="stable")
        edges = np.searchsorted(groups[order], np.arange(groups.max() + 2))
        firsts = order[edges[:-1]]
        points, actions = hidden[firsts] @ directions, _kinds(experience.actions[steps[firsts]])
        return cls(network, centre, directions, points, actions, edges, steps[order])

    def nearest(self, views: Views, actions: Array, jumps: Array, rng: Rng) -> tuple[Array, Array]:
        """A step for each view, and its group if that has another view, or else -1.

        No episode takes one of its earlier `jumps` again. Otherwise a step that moves little would
        be the nearest to its own end for ever.
        """
        queries = (hidden_at(self.network, views, actions) - self.centre) @ self.directions
        actions = _kinds(actions)
        groups, jumped = np.zeros(len(views), dtype=int), np.zeros(len(views), dtype=bool)
        for action in np.unique(actions):
            rows = np.flatnonzero(actions == action)
            start, stop = np.searchsorted(self.actions, [action, action + 1])
            if start == stop:  # It was never taken, so any action must stand in.
                start, stop = 0, len(self.actions)
            distances = self._norms[start:stop] - 2 * queries[rows] @ self.points[start:stop].T
            closest = distances.min(axis=1) + np.sum(queries[rows] ** 2, axis=1)
            jumped[rows] = closest > _SAME * self._variance
            used = jumps[rows] - start
            row, place = np.nonzero((used >= 0) & (used < stop - start) & jumped[rows, None])
            distances[row, used[row, place]] = np.inf
            groups[rows] = start + distances.argmin(axis=1)
        steps = self.steps[rng.integers(self.edges[groups], self.edges[groups + 1])]
        return steps, np.where(jumped, groups, -1)

    @cached_property
    def _norms(self) -> Array:
        return np.asarray(np.sum(self.points**2, axis=1))

    @cached_property
    def _variance(self) -> float:
        return float(self._norms.mean())


def _kinds(actions: Array) -> Array:
    """A listed action must match. Any other is in the hidden layer, and so need only be near."""
    return actions if actions.ndim == 1 else np.zeros(len(actions), dtype=int)
