"""What exploration is paid, in place of the environment's reward."""

import numpy as np
import torch
from torch import Tensor

from vox_lib.data.arrays import Array, Rng, renumber
from vox_lib.models.network.inputs import Inputs
from vox_lib.models.network.replay import Replay

_RIDGE = 0.01  # Added to the features' second moment, whose diagonal is about 0.5.
_MOST_NOVEL = 10.0  # Times the mean bonus. One freak observation must not outweigh a region.
_TYPICAL_VALUE = 1 / 3  # Of an episode with the mean bonus, which leaves room for better ones.
_SAMPLE = 16_384  # Steps, to tell how often a sign of an ending comes without one.
_PRIOR_STEPS = 10  # Taken not to have ended, so that a sign that was seen once foretells little.


def novelty(features: Tensor, typical: Tensor) -> Tensor:
    """The elliptical bonus h^T Sigma^-1 h of each row, as a value if it were paid at every step.

    Sigma is the second moment of the rows `typical`, which stand for all steps so far.
    """
    counts = torch.bincount(typical, minlength=len(features))[:, None] / len(typical)
    moment = features.T @ (counts * features)
    moment.diagonal().add_(_RIDGE)
    bonus = ((features @ torch.linalg.inv(moment)) * features).sum(dim=1)
    relative = bonus / bonus[typical].mean().clamp(min=1e-12)
    paid: Tensor = _TYPICAL_VALUE * relative.clamp(max=_MOST_NOVEL)
    return paid


def ending_rarity(replay: Replay, inputs: Inputs, rng: Rng) -> Array:
    """(N,) 1 for a step that ends its episode in the rarest way, and less for commoner ways.

    To a bonus an ending looks like death, so without this the explorer would shun a task's goal.
    A way to end is the one-hot input and the action that foretell it best.
    """
    experience, paid = replay.experience, np.zeros(len(replay.experience), np.float32)
    endings, others = (
        np.flatnonzero(experience.terminated),
        np.flatnonzero(~experience.terminated),
    )
    if not len(endings):
        return paid
    if inputs.are_real.all():  # With no one-hot input, all endings are alike.
        return experience.terminated.astype(np.float32)
    sample = rng.choice(others, min(len(others), _SAMPLE), replace=False)
    # An action that is not listed never comes twice, so it foretells nothing.
    labels = experience.actions if experience.actions.ndim == 1 else np.zeros(len(experience), int)
    action_count = labels.max() + 1

    def signs(steps: Array) -> Array:
        pieces = replay.pieces(experience.before[steps])
        shown = np.concatenate([inputs.indicators(experience.values(piece)) for piece in pieces])
        return np.column_stack([np.ones(len(steps), dtype=bool), shown])

    def by_action(steps: Array, shown: Array) -> Array:
        actions = labels[steps]
        counts = np.zeros((action_count, shown.shape[1]))
        for action in np.unique(actions):
            counts[action] = shown[actions == action].sum(axis=0)
        return counts

    shown, actions = signs(endings), labels[endings]
    ended = by_action(endings, shown)
    went_on = by_action(sample, signs(sample)) * len(others) / max(len(sample), 1)
    precision = (ended / (ended + went_on + _PRIOR_STEPS)).astype(np.float32)
    best_sign = (shown * precision[actions]).argmax(axis=1)
    # The first sign is always there, so it stands for having none, whatever the action.
    ways = renumber(np.where(best_sign == 0, 0, best_sign * action_count + actions))
    counts = np.bincount(ways)[ways]
    paid[endings] = (counts.min() / counts) ** 2
    return paid
