"""Playing a few stored episodes again, to see a change that no file shows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vox_lib.data.arrays import Array, joint_labels, spread_over
from vox_lib.data.experience import Ending, Recording
from vox_lib.envs.actions import Actions
from vox_lib.errors import VoxError
from vox_lib.policies.scripts import Scripts
from vox_lib.rollouts.chunks import Chunk, RolloutConfig

_EPISODES, _STEPS = 8, 400  # At most, but for the best episode. A slow simulator plays them soon.
_ROUNDING = 1e-5  # Another processor may differ by this share, and the episode drift from there.


class ChangedError(VoxError):
    """The environment no longer plays as it did."""


@dataclass(frozen=True)
class Difference:
    episode: int
    step: int  # 0 for the first observation.
    text: str


def check(
    stored: Recording, replay: Callable[[Recording], tuple[Recording, Array]], horizon: int
) -> None:
    """Raises if the same seeds and actions no longer give what is stored."""
    if not len(chosen := _chosen(stored, horizon)):
        return
    few = stored.only(np.isin(np.arange(len(stored.seeds)), chosen))
    found = differences(few, *replay(few))
    # A simulator may draw a little from a generator that no seed reaches. What differs by such
    # chance does not come again, or has been seen to vary in the stored steps.
    if found:
        again = differences(few, *replay(few))
        found = [item for item in found if item in again]
    if len(found) == 1 and _varies(stored, int(chosen[found[0].episode]), found[0].step):
        return
    if found:
        raise ChangedError(
            "The environment has changed since the stored layers were played, though its code and "
            "files look the same. An environment variable or a C library may be the cause. With a "
            f"stored episode's seed and actions, {found[0].text}. Undo the change, or play every "
            "layer anew with `vox run --force` or `dvc repro --force`."
        )


def _chosen(stored: Recording, horizon: int) -> Array:
    """The best and the worst, the longest, the one with the rarest pay, and others."""
    experience = stored.experience
    lengths = np.minimum(experience.lengths, horizon)
    if not len(able := np.flatnonzero((stored.seeds >= 0) & (lengths > 0))):
        return able
    paid = np.where(experience.layers <= horizon, stored.rewards, 0)
    returns = np.bincount(experience.episodes, paid, len(lengths))[able]
    _, amounts, counts = np.unique(paid, return_inverse=True, return_counts=True)
    rarity = np.bincount(experience.episodes, 1 / counts[amounts], len(lengths))[able]
    notable = able[[returns.argmax(), returns.argmin(), lengths[able].argmax(), rarity.argmax()]]
    others = spread_over(able.tolist(), _EPISODES - len(notable))
    ranked = np.array([*dict.fromkeys([*notable.tolist(), *others])])
    return np.sort(ranked[: max(np.sum(np.cumsum(lengths[ranked]) <= _STEPS), 1)])


def chunk_of(episodes: Recording, horizon: int, actions: Actions) -> Chunk:
    experience = episodes.experience
    scripts = [part[:horizon] for part in np.split(experience.actions, experience.first_steps[1:])]
    config = RolloutConfig(1, keep_episodes=True, lookahead=max(map(len, scripts)) - 1)
    policies = Scripts.of(scripts, actions)
    return Chunk(config, policies, np.arange(len(scripts)), 0, drops=True, starts=episodes.seeds)


def differences(old: Recording, new: Recording, kept: Array) -> list[Difference]:
    """`kept` marks the old episodes that the environment played again without an error."""
    episodes = np.flatnonzero(kept).tolist()
    found = (_difference(old, new, episode, place) for place, episode in enumerate(episodes))
    return [item for item in found if item]


def _difference(old: Recording, new: Recording, episode: int, place: int) -> Difference | None:
    """The first one, if it is more than rounding."""
    saw, took, paid, ended = _episode(old, episode)
    sees, takes, pays, ends = _episode(new, place)
    for step in range(min(len(saw), len(sees))):
        if (took[step] != takes[step]).any():  # A mask forbade it.
            break
        if not np.allclose(saw[step].astype(float), sees[step], _ROUNDING, _ROUNDING):
            return Difference(episode, step, f"the observation at layer {step + 1} is another")
        if not np.isclose(paid[step], pays[step], _ROUNDING, _ROUNDING):
            text = f"step {step} pays {pays[step]:g}, where it paid {paid[step]:g}"
            return Difference(episode, step, text)
        if ended[step] != ends[step]:
            return Difference(episode, step, f"only one of the two ends at step {step}")
        if not np.array_equal(saw[step], sees[step]):
            break
    return None


def _episode(recording: Recording, episode: int) -> tuple[Array, Array, Array, Array]:
    """Per visit: the observation, the action and reward before it, and whether it is the end."""
    experience = recording.experience
    steps, length = experience.steps_of(episode), experience.lengths[episode]
    values = experience.values(experience.visits[experience.visits_of(episode)])
    is_over = experience.endings[episode] in (Ending.TERMINATED, Ending.TRUNCATED)
    ended = (np.arange(length + 1) == length) & is_over
    actions = np.insert(experience.actions[steps], 0, 0, axis=0)
    return values, actions, np.r_[0, recording.rewards[steps]], ended


def _varies(stored: Recording, episode: int, step: int) -> bool:
    """Whether that step's observation and action have had more than one outcome."""
    experience = stored.experience
    if not step:
        return len(np.unique(experience.before[experience.layers == 1])) > 1
    pairs = joint_labels(experience.before, experience.action_labels)
    alike = pairs == pairs[experience.first_steps[episode] + step - 1]
    return bool(np.ptp(experience.after[alike]) or np.ptp(stored.rewards[alike]))
