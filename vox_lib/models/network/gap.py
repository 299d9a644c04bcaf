"""RepLearn's gap (`line:replearn`): what phi misses of where a step leads."""

from typing import NamedTuple

import numpy as np

from vox_lib.algorithms.ridge import ridge_weights
from vox_lib.data.arrays import Array, Rng
from vox_lib.models.network.atlas import Atlas
from vox_lib.models.network.checkpoint import Checkpoint
from vox_lib.models.network.embedding import points_at
from vox_lib.models.network.reading import hidden_at
from vox_lib.models.network.replay import Replay

_FITTED, _JUDGED = 2048, 512  # Steps: about eight for each of the rival's weights.
_DIRECTIONS = 64  # Among which the discriminator with the widest gap is sought.
_JUDGED_EVERY = 16  # Episodes. The second is one of them, so a short run has some.


class Measured(NamedTuple):
    gap: float
    information: float  # Nats that phi(x) holds about a discriminator, were its errors normal.


def measure(steering: Checkpoint, atlas: Atlas, replay: Replay, rng: Rng) -> Measured | None:
    """The paper's discriminators are f(x') = theta . phi(x'), for unit vectors theta.

    The gap is how much better than phi(x) a rival predicts one. The rival also has the steering
    network's last hidden layer. None if too few episodes have been played to judge by.
    """
    experience, landmarks = replay.experience, atlas.landmarks
    is_judged = experience.episodes % _JUDGED_EVERY == 1
    pools = np.flatnonzero(~is_judged), np.flatnonzero(is_judged)
    if not all(map(len, pools)):
        return None
    steps = np.r_[rng.choice(pools[0], _FITTED), rng.choice(pools[1], _JUDGED)]
    directions = rng.standard_normal((_DIRECTIONS, landmarks.dim))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)

    before, after = (
        landmarks.phi(points_at(atlas.navigator.embedding, experience, places[steps]))
        for places in (experience.before, experience.after)
    )
    own, values = np.c_[np.ones(len(steps)), before], after @ directions.T
    hidden = np.concatenate([_hidden(steering, replay, piece) for piece in replay.pieces(steps)])
    own_fit, own_held = _losses(own, values)
    rival_fit, rival_held = _losses(np.c_[own, hidden], values)
    widest = np.argmax(own_fit - rival_fit)
    unexplained = (own_held.sum() + 1e-12) / (values[_FITTED:].var(axis=0).sum() + 1e-12)
    gap = own_held[widest] - rival_held[widest]
    return Measured(float(gap), max(-0.5 * float(np.log(unexplained)), 0.0))


def _hidden(steering: Checkpoint, replay: Replay, steps: Array) -> Array:
    batch = replay.single_steps(steps)
    return hidden_at(steering, batch.views[batch.before[:, 0]], replay.experience.actions[steps])


def _losses(features: Array, values: Array) -> tuple[Array, Array]:
    """Each discriminator's mean squared error on the fitted steps, and on those held out."""
    errors = (features @ ridge_weights(features[:_FITTED], values[:_FITTED]) - values) ** 2
    return errors[:_FITTED].mean(axis=0), errors[_FITTED:].mean(axis=0)
