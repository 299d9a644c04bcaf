"""Whether the environment's reward depends on the layer, which only its stored amounts can show.

A ridge regression on the explorer's features predicts it on held-out episodes. Each stretch of
layers then gets one of its own, for what that leaves.
"""

import numpy as np

from vox_lib.data.arrays import Array, rank_within
from vox_lib.models.network.checkpoint import Checkpoint
from vox_lib.models.network.reading import hidden_at
from vox_lib.models.network.replay import Replay
from vox_lib.stats.held_out import is_clear

_STRETCHES = 16  # As many as the network's inputs tell apart. The last layer is one more.
_ROWS = 400  # Of each stretch: three for each feature.
_RIDGE = 10.0  # In steps, on features of about unit size.
# Of the reward's variance. The layer also tells a little of where an episode is, and a policy that
# sees the layer has less data for each.
_LEAST_SHARE = 0.2


def depends_on_layer(network: Checkpoint, replay: Replay, rewards: Array, horizon: int) -> bool:
    experience, layers = replay.experience, replay.experience.layers
    if not len(steps := np.flatnonzero(layers <= horizon)) or not np.ptp(rewards[steps]):
        return False
    stretches = np.where(layers == horizon, _STRETCHES, (layers - 1) * _STRETCHES // horizon)
    sizes, steps = np.bincount(stretches[steps]), np.random.default_rng(0).permutation(steps)
    steps = steps[rank_within(stretches[steps]) < _ROWS]
    stretches, episodes = stretches[steps], experience.episodes[steps]
    weights = sizes[stretches] / np.minimum(
        sizes[stretches], _ROWS
    )  # The steps that each stands for.
    features = np.c_[np.ones(len(steps)), _features(network, replay, steps)]
    amounts = rewards[steps] - np.average(rewards[steps], weights=weights)

    plain, timed = np.zeros((2, len(steps)))
    for held in (episodes % 2 == 0, episodes % 2 == 1):
        errors = amounts - features @ _fitted(features[~held], amounts[~held])
        plain[held] = errors[held]
        for stretch in np.unique(stretches):
            fitted, judged = ~held & (stretches == stretch), held & (stretches == stretch)
            correction = _fitted(features[fitted], errors[fitted])
            timed[judged] = errors[judged] - features[judged] @ correction
    gains = weights * (plain**2 - timed**2)
    is_large = gains.sum() > _LEAST_SHARE * (weights @ amounts**2)
    return bool(is_large and is_clear(gains, episodes))


def _features(network: Checkpoint, replay: Replay, steps: Array) -> Array:
    """Of where each step arrives."""
    parts = []
    for piece in replay.pieces(steps):
        batch = replay.single_steps(piece)
        arrivals = batch.views[batch.after[:, 0]]
        parts.append(hidden_at(network, arrivals, replay.experience.actions[piece]))
    return np.concatenate(parts)


def _fitted(features: Array, targets: Array) -> Array:
    gram = features.T @ features + _RIDGE * np.eye(features.shape[1])
    return np.asarray(np.linalg.solve(gram, features.T @ targets))
