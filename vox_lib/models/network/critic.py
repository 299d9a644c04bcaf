"""A network of its own for one reward, fitted to stored steps."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, mse_loss

from vox_lib.data.arrays import Array
from vox_lib.models.network.cloning import WITH_CLONING, cloning_loss
from vox_lib.models.network.fitted_q import Loss, Replayed
from vox_lib.models.network.replay import Replay
from vox_lib.models.network.step_rewards import StepRewards

_CLONING_WEIGHT = 0.1  # Beside the critic's loss, whose gradients are smaller.
_HUBER_KNEE = 1.5  # Times a batch's median error. A larger error pulls no harder than this one.
_RARE_PENALTIES = 0.02  # Of the steps: one ending in an episode of 50.


class Outliers(Enum):
    """How a fit treats rare, large rewards. Only the final policy needs unbiased values."""

    COUNTED = auto()
    # Huber's loss. Otherwise the noise of a few crashes drowns the small gaps between actions.
    DAMPED = auto()
    # Besides, the worst penalties are cut to a common size. A policy that fears them would never
    # find a reward that lies next to a danger.
    BOLD = auto()


class ValueRange(NamedTuple):
    """Heads give numbers in [0, 1], which stand for shares of this range."""

    low: float
    span: float


def value_range(
    replay: Replay, rewards: StepRewards, discount: float, headroom: float, others: Array | None
) -> ValueRange:
    """`headroom` times the stored returns, but no more than the rewards could add up to.

    `others` are amounts that made-up steps may be paid.
    """
    tried = rewards.tried if others is None else others
    experience, amounts = replay.experience, rewards.at_own_layers
    terminal, goes_on = replay.endings(np.arange(len(experience)), experience.layers)
    returns = np.r_[_stored_returns(amounts, experience.layers, goes_on, discount), tried]
    running, final = np.r_[amounts[~terminal], tried], amounts[terminal]
    steps = rewards.horizon if discount == 1 else 1 / (1 - discount)

    def farthest(sign: int) -> float:
        possible = steps * (sign * running).max(initial=0) + (sign * final).max(initial=0)
        seen = (sign * returns).max(initial=0)
        return float(min(possible, headroom * seen)) if seen else 0.0

    return ValueRange(-farthest(-1), (farthest(1) + farthest(-1)) or 1.0)


def _stored_returns(rewards: Array, layers: Array, goes_on: Array, discount: float) -> Array:
    returns, order = rewards.astype(float), np.argsort(-layers, kind="stable")
    for of_one_layer in np.split(order, np.flatnonzero(np.diff(layers[order])) + 1):
        steps = of_one_layer[goes_on[of_one_layer]]
        returns[steps] += discount * returns[steps + 1]
    return returns


def _moves(seen: Replayed) -> Tensor:
    """(pairs, dim) The change in each real-valued input, as a share of its usual size."""
    network, batch = seen.network.start, seen.batch
    real = np.flatnonzero(network.inputs.are_real)[: network.shape.dim]
    numbers = seen.tensor(network.inputs.numbers(batch.views.frames[:, 0])[:, real])
    moves = seen.mean_by_pair(
        numbers[seen.tensor(batch.after)] - numbers[seen.tensor(batch.before)]
    )
    return moves / (moves.std(dim=0, correction=0) + 1e-3)


@dataclass(frozen=True, eq=False)
class CriticObjective:
    """The last head is the critic. One before it is a policy that imitates the better steps.

    Any outputs after the heads predict how each real-valued input moves.
    """

    rewards: StepRewards
    values: ValueRange
    outliers: Outliers

    def __call__(self, seen: Replayed) -> Loss:
        batch, (low, span), shares = seen.batch, self.values, seen.values[:, -1:]
        if batch.rewards is None:
            amounts = self.rewards.at(batch.steps, batch.layers)
        else:
            amounts = self.rewards.in_units(batch.rewards)
        amounts = np.maximum(amounts, self._least_reward)
        rewards = seen.tensor(amounts.astype(np.float32))[:, :, None]
        returns = seen.returns(rewards, low + span * shares)
        returns = (returns - low) / span
        targets = seen.mean_by_pair(returns).clamp(0, 1)[:, 0]
        cloning, heads = None, seen.network.shape.heads
        moves = _moves(seen) if seen.network.shape.dim else None
        if heads == WITH_CLONING:
            # Advantages are ratios, as a sparse reward's value falls geometrically with distance.
            expected = shares[seen.tensor(batch.before)].clamp(min=1e-6)
            cloning = cloning_loss(seen, returns.clamp(min=1e-6).log() - expected.log())

        def loss(outputs: Tensor, states: Tensor, pairs: Tensor) -> Tensor:
            logits, weights = outputs[:, heads - 1], None
            if self.outliers is not Outliers.COUNTED:
                errors = (targets[pairs] - logits.detach().sigmoid()).abs().clamp(min=1e-9)
                weights = (_HUBER_KNEE * errors.median() / errors).clamp(max=1)
            total = binary_cross_entropy_with_logits(logits, targets[pairs], weights)
            if moves is not None:
                weight = seen.network.start.hyperparameters.prediction
                total = total + weight * mse_loss(outputs[:, heads:], moves[pairs])
            return total + _CLONING_WEIGHT * cloning(outputs, states, pairs) if cloning else total

        return loss

    @cached_property
    def _least_reward(self) -> float:
        if self.outliers is not Outliers.BOLD:
            return -np.inf
        return float(np.quantile(self.rewards.at_own_layers, _RARE_PENALTIES))
