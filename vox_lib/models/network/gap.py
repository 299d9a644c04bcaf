"""RepLearn's gap (`line:replearn`), on episodes that its loss never saw."""

from typing import NamedTuple

import numpy as np

from vox_lib.algorithms.ridge import ridge_weights
from vox_lib.data.arrays import Array, Rng
from vox_lib.models.network.checkpoint import Checkpoint
from vox_lib.models.network.objective import is_held_out
from vox_lib.models.network.reading import features_at, features_at_options, frozen, hidden_at
from vox_lib.models.network.replay import Replay

_FITTED, _JUDGED = 2048, 1024  # Steps: over ten for each of the rival's weights.
_DIRECTIONS = 64  # Among which the discriminator with the widest gap is sought.


class Measured(NamedTuple):
    gap: float
    information: float  # Nats that phi(x, a) holds about a discriminator, were its errors normal.


def measure(network: Checkpoint, replay: Replay, rng: Rng) -> Measured | None:
    """The paper's discriminators are f(x') = max_a theta . phi(x', a), for unit vectors theta.

    The gap is how much better than phi a rival predicts one: a new last layer on the same body.
    None if no step has been held out yet.
    """
    held_out = is_held_out(replay.experience.episodes)
    pools = np.flatnonzero(~held_out), np.flatnonzero(held_out)
    if not all(map(len, pools)):
        return None
    steps = np.r_[rng.choice(pools[0], _FITTED), rng.choice(pools[1], _JUDGED)]
    directions = rng.standard_normal((_DIRECTIONS, network.shape.dim), np.float32)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)

    pieces = replay.pieces(steps, _DIRECTIONS * network.option_count)
    parts = [_read(network, replay, piece, directions) for piece in pieces]
    rival, values = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    own = np.c_[rival[:, :1], rival[:, -network.shape.dim :]]
    own_fit, own_held = _losses(own, values)
    rival_fit, rival_held = _losses(rival, values)
    widest = np.argmax(own_fit - rival_fit)
    unexplained = (own_held.sum() + 1e-12) / (values[_FITTED:].var(axis=0).sum() + 1e-12)
    gap = own_held[widest] - rival_held[widest]
    return Measured(float(gap), max(-0.5 * float(np.log(unexplained)), 0.0))


def _read(
    network: Checkpoint, replay: Replay, steps: Array, directions: Array
) -> tuple[Array, Array]:
    """The rival's features at each step, phi last, and each discriminator's value after it."""
    batch, actions = replay.single_steps(steps), replay.experience.actions[steps]
    before, after = (batch.views[places[:, 0]] for places in (batch.before, batch.after))
    scores = directions @ features_at_options(network, after)[:, network.shape.heads :]
    if (allowed := frozen(network).option_masks(after.allowed)) is not None:
        scores = np.where(allowed[:, None], scores, -np.inf)
    own = hidden_at(network, before, actions), features_at(network, before, actions)
    return np.column_stack([np.ones(len(steps)), *own]), scores.max(axis=2) * ~batch.terminal


def _losses(features: Array, values: Array) -> tuple[Array, Array]:
    """Each discriminator's mean squared error on the fitted steps, and on those held out."""
    errors = (features @ ridge_weights(features[:_FITTED], values[:_FITTED]) - values) ** 2
    return errors[:_FITTED].mean(axis=0), errors[_FITTED:].mean(axis=0)
