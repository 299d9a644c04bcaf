"""New episodes by which a plan is judged: its own, its rivals' and random play's."""

from dataclasses import dataclass

import numpy as np

from vox_lib.data.arrays import Array
from vox_lib.data.experience import Recording
from vox_lib.models.rewards import NUMBERS_AT_ONCE, Reward, objective
from vox_lib.policies.per_layer import uniform_play
from vox_lib.policies.protocol import PolicySet
from vox_lib.rollouts.chunks import RolloutConfig
from vox_lib.workspace.streams import Stream
from vox_lib.workspace.workspace import Workspace

_EPISODES_AT_ONCE = 4096  # Bounds the memory of their rewards.
_KEPT_STEPS = 20_000  # Of each policy, for the diagnosis, whose time grows with them.
# Random play is only a baseline, and should not double a slow evaluation. It gets the fewest
# episodes first, and goes on to so many steps only if its error is over this share of the gap to
# the policy's return.
_FEWEST_RANDOM, _RANDOM_STEPS, _PRECISION = 100, 30_000, 0.02
# From this horizon on, each episode that is asked for stands for so many steps. A few whole
# episodes are always played, for a standard error.
_LONG_HORIZON, _STEPS_PER_ASKED, _FEWEST_LONG = 1000, 50, 4


@dataclass(frozen=True, eq=False)
class Played:
    returns: Array
    kept: Recording  # The first of the episodes, whole.

    @property
    def mean(self) -> float:
        return float(self.returns.mean())

    @property
    def error(self) -> float:
        return float(self.returns.std() / np.sqrt(len(self.returns)))


def episodes_for(workspace: Workspace) -> int:
    return episodes_at(workspace.settings.evaluate.episodes, workspace.store.description.horizon)


def episodes_at(asked: int, horizon: int) -> int:
    """`evaluate.episodes`, unless the horizon is so long that they would take hours."""
    if horizon < _LONG_HORIZON:
        return asked
    return min(asked, max(asked * _STEPS_PER_ASKED // horizon, _FEWEST_LONG))


def of_policy(workspace: Workspace, policy: PolicySet, reward: Reward | None) -> Played:
    return play(workspace, policy, reward, episodes_for(workspace), Stream.POLICY_RETURN)


def of_rival(workspace: Workspace, policy: PolicySet, reward: Reward | None, most: int) -> Played:
    """From the seeds of the planned policy's first episodes."""
    count = min(episodes_for(workspace), _episodes_kept(workspace), most)
    return play(workspace, policy, reward, count, Stream.POLICY_RETURN)


def of_random_play(workspace: Workspace, reward: Reward | None, planned: Played) -> Played:
    about, episodes = workspace.store.description, episodes_for(workspace)
    uniform = uniform_play(about.environment.spaces.actions).policies
    first = play(workspace, uniform, reward, min(episodes, _FEWEST_RANDOM), Stream.RANDOM_RETURN)
    more = min(episodes, _RANDOM_STEPS // about.horizon) - _FEWEST_RANDOM
    # Episodes that all earn the same do not show that a win is impossible, so one is granted.
    hopeful = Played(np.r_[first.returns, planned.returns.max()], first.kept)
    if more <= 0 or hopeful.error < _PRECISION * (planned.mean - first.mean):
        return first
    rest = play(workspace, uniform, reward, more, Stream.MORE_RANDOM_RETURN)
    return Played(np.r_[first.returns, rest.returns], Recording.join([first.kept, rest.kept]))


def play(
    workspace: Workspace, policy: PolicySet, reward: Reward | None, count: int, stream: Stream
) -> Played:
    goal, horizon = objective(workspace.store, reward), workspace.store.description.horizon
    collector = workspace.collector(workspace.rng(stream))

    def batch(size: int, keep: bool) -> tuple[Array, Recording | None]:
        config = RolloutConfig(horizon, record=tuple(goal.needs), keep_episodes=keep)
        episodes = collector.play(policy, np.zeros(size, dtype=int), config)
        return goal.returns(episodes, 1), episodes.whole

    kept_count = min(count, _episodes_kept(workspace))
    first, kept = batch(kept_count, keep=True)
    numbers = len(goal.needs) * workspace.store.description.environment.spaces.observations.size
    at_once = int(np.clip(NUMBERS_AT_ONCE // max(numbers, 1), 1, _EPISODES_AT_ONCE))
    starts = range(kept_count, count, at_once)
    rest = [batch(min(count - start, at_once), keep=False)[0] for start in starts]
    assert kept
    return Played(np.concatenate([first, *rest]), kept)


def _episodes_kept(workspace: Workspace) -> int:
    about = workspace.store.description
    steps = min(_KEPT_STEPS, NUMBERS_AT_ONCE // about.environment.spaces.observations.size)
    return int(np.clip(steps // about.horizon, 1, _EPISODES_AT_ONCE))
