"""Policies that need no learning: one action, at every step. No plan should earn less."""

from typing import NamedTuple

import numpy as np

from vox_lib.data.arrays import Array, spread_over
from vox_lib.envs.actions import Actions
from vox_lib.models.rewards import Reward
from vox_lib.policies.scripts import Scripts
from vox_lib.rollouts.collector import AllFailedError
from vox_lib.verdict import returns
from vox_lib.verdict.returns import Played
from vox_lib.verdict.rivals import Rival, beside
from vox_lib.workspace.streams import Stream
from vox_lib.workspace.workspace import Workspace

_MOST_LISTED = 18  # Every action of an Atari game. Of more, a sample is tried.
# Each action's first look gets one episode for so many of the policy's, up to a few. Together they
# then cost less than the policy's own evaluation.
_ONE_IN, _MOST_LOOKS = 50, 8
_MOST_EPISODES = 50  # For the best of them. Only a lead that so few can show is worth a warning.


class Constant(NamedTuple):
    action: str  # As `step` takes it.
    rival: Rival


def best_constant(workspace: Workspace, reward: Reward | None, measured: Played) -> Constant | None:
    """It is picked on some episodes, and compared with the plan on others."""
    about = workspace.store.description
    space, played = about.environment.spaces.actions, len(measured.returns)
    actions, looks = _candidates(space), int(np.clip(played // _ONE_IN, 1, _MOST_LOOKS))

    def holding(action: Array) -> Scripts:
        return Scripts.of([np.repeat(action[None], about.horizon, axis=0)], space)

    def first_look(action: Array) -> float:
        try:
            return returns.play(workspace, holding(action), reward, looks, Stream.PLAIN_RIVALS).mean
        except AllFailedError:
            return -np.inf

    best = max(actions, key=first_look)
    try:
        compared = beside(workspace, reward, holding(best), measured, _MOST_EPISODES)
    except AllFailedError:
        return None
    return Constant(f"{space.plain(best)}", Rival(*compared))


def _candidates(space: Actions) -> Array:
    """The action nearest to all zeros, which most often stands still, and then others."""
    if space.are_listed:
        every = np.arange(space.count)
        still = np.abs(space.rows(every)).sum(axis=1).argmin()
        return np.array([*dict.fromkeys([still, *spread_over(every.tolist(), _MOST_LISTED)])])
    low, high, *_ = space.entries
    return space.playable(np.array([np.zeros_like(low), low, high]))
