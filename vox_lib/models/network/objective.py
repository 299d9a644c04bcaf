"""What the exploring network is trained on. No reward of the environment is read here."""

from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, mse_loss

from vox_lib.data.arrays import Array, Rng
from vox_lib.models.network import bonuses
from vox_lib.models.network.fitted_q import Loss, Replayed
from vox_lib.models.network.net import Network, into_ball
from vox_lib.models.network.replay import Replay

NOVELTY, ENDINGS, STEERING_HEADS = 0, 1, 2  # The first heads, by which `collect` steers.
# Each of phi's first so many features has two more heads: one to raise it, and one to lower it.
# More would make the heads cost more than the body.
MOST_STEERED_FEATURES = 8
_MOST_STEERED_BY_ACTOR = 1  # Each of an actor's heads costs a whole pass through its critic.
_PROJECTED_PIXELS = (
    2048  # Of an image, drawn anew in each sweep. All would cost more than the body.
)
_PROJECTIONS = 32  # Of the next observation, as discriminators. Over d, so that phi must choose.
_REPLEARN_WEIGHT = 0.05  # Beside the steering heads' losses, whose gradients are small.
_FEATURE_HEADS_WEIGHT = 0.25  # They are many, and must not crowd the steering heads out.
_FARTHEST = 3.0  # Standard deviations of a feature, at which its head is paid in full.
_HELD_OUT_EVERY = 16  # Episodes. RepLearn loses few steps, and the gap still gets thousands.


def head_count(dim: int, are_listed: bool) -> int:
    steered = MOST_STEERED_FEATURES if are_listed else _MOST_STEERED_BY_ACTOR
    return STEERING_HEADS + 2 * min(dim, steered)


def is_held_out(episodes: Array) -> Array:
    """RepLearn's loss never sees these episodes. The second is one, so a short run has some."""
    return np.asarray(episodes % _HELD_OUT_EVERY == 1)


@dataclass
class ExplorationObjective:
    """The heads' values, and RepLearn's loss if there is a `readout` from phi to discriminators."""

    network: Network
    replay: Replay
    rng: Rng
    readout: nn.Linear | None = None
    losses: dict[str, list[float]] = field(default_factory=dict)  # Before each sweep.

    def __post_init__(self) -> None:
        self._rarity = bonuses.ending_rarity(self.replay, self.network.start.inputs, self.rng)

    def __call__(self, seen: Replayed) -> Loss:
        network, heads = self.network, self.network.shape.heads
        at_pairs, values = network.at(seen.states[seen.views], seen.taken), seen.values
        returns = seen.returns(self._rewards(seen, at_pairs), values)
        targets = seen.mean_by_pair(returns).clamp(0, 1)
        weights = targets.new_full((heads,), _FEATURE_HEADS_WEIGHT)
        weights[:STEERING_HEADS] = 1
        self._note("values", mse_loss(at_pairs[:, :heads].sigmoid(), targets))
        replearn = self._replearn(seen, at_pairs, values) if self.readout else None

        def loss(outputs: Tensor, states: Tensor, pairs: Tensor) -> Tensor:
            total = binary_cross_entropy_with_logits(
                outputs[:, :heads], targets[pairs], weights, reduction="sum"
            ) / len(pairs)
            return (
                total + _REPLEARN_WEIGHT * replearn(outputs, states, pairs) if replearn else total
            )

        return loss

    def _rewards(self, seen: Replayed, at_pairs: Tensor) -> Tensor:
        """(windows, WINDOW, heads)"""
        batch, per_step = seen.batch, 1 - self.network.start.hyperparameters.discount
        after = seen.tensor(batch.after)
        novelty = bonuses.novelty(self.network.hidden(seen.states), after[: batch.uniform].ravel())[
            after
        ]
        # Where each episode has a new layout, all is new to the run, even spinning on the spot.
        # And a policy that is paid for a feature would stand still where it is high.
        paid = per_step * seen.tensor(self.replay.first_visit[batch.steps]).float()
        rewards = torch.stack([paid * novelty, seen.tensor(self._rarity[batch.steps])], dim=2)
        if not (count := (self.network.shape.heads - STEERING_HEADS) // 2):
            return rewards
        features = _standardised(self._phi(at_pairs)[:, :count]) / _FARTHEST
        rectified = torch.cat([features, -features], dim=1).clamp(0, 1)
        at_steps = rectified[seen.pair_of_step].view(*after.shape, -1)
        return torch.cat([rewards, paid[:, :, None] * at_steps], dim=2)

    def _replearn(self, seen: Replayed, at_pairs: Tensor, values: Tensor) -> Loss:
        """`eq:phipayer`: each discriminator of x' must be linear in phi(x, a)."""
        readout, batch = self.readout, seen.batch
        assert readout
        projections = self._projections(seen)[seen.tensor(batch.after)]
        ended = seen.tensor(batch.terminal)[:, :, None]
        discriminators = torch.cat([projections, seen.after_each_step(values), ended], dim=2)
        targets = _standardised(discriminators.flatten(0, 1)).view_as(discriminators)
        trained = seen.tensor(~is_held_out(self.replay.experience.episodes[batch.steps]))
        weights = trained[:, :, None].float()
        counts = seen.sum_by_pair(weights)
        means = seen.sum_by_pair(weights * targets) / counts.clamp(min=1)
        used = (counts > 0).float()
        # The paper's minimum over w has a closed form. Gradient steps then keep up with phi.
        features = torch.cat([self._phi(at_pairs), torch.ones_like(used)], dim=1) * used
        gram = features.T @ features + torch.eye(features.shape[1], device=used.device)
        solved = torch.linalg.solve(gram, features.T @ means)
        readout.weight.copy_(solved[:-1].T)
        readout.bias.copy_(solved[-1])
        predicted = readout(self._phi(at_pairs))[seen.pair_of_step]
        errors = (predicted - targets.flatten(0, 1)).square().mean(dim=1)
        self._note("replearn", errors[trained.ravel()].mean())
        self._note("replearn_held_out", errors[~trained.ravel()].mean())

        def loss(outputs: Tensor, states: Tensor, pairs: Tensor) -> Tensor:
            errors: Tensor = (readout(self._phi(outputs)) - means[pairs]) * used[pairs]
            return errors.square().mean()

        return loss

    def _projections(self, seen: Replayed) -> Tensor:
        """Of each view's inputs, along random directions that are new in each sweep.

        An input that no step changes is left out: no policy can steer it.
        """
        batch = seen.batch
        parts = [seen.encoded.plain]
        for part in (part.flatten(1) for part in seen.encoded.for_fronts):
            drawn = self.rng.permutation(part.shape[1])[:_PROJECTED_PIXELS]
            pixels = part[:, seen.tensor(np.sort(drawn))].float()
            parts.append(pixels / (pixels.std(dim=0, correction=0).mean() + 1e-4))
        inputs = torch.cat(parts, dim=1)
        before, after = (seen.tensor(views[:, 0]) for views in (batch.before, batch.after))
        changes = (inputs[before] != inputs[after]).any(dim=0)
        directions = self.rng.standard_normal((inputs.shape[1], _PROJECTIONS), np.float32)
        return inputs @ (seen.tensor(directions) * changes[:, None])

    def _phi(self, outputs: Tensor) -> Tensor:
        return into_ball(outputs[:, self.network.shape.heads :])

    def _note(self, name: str, loss: Tensor) -> None:
        self.losses.setdefault(name, []).append(float(loss))


def discriminator_count(heads: int) -> int:
    """The projections, each head's value and the ending."""
    return _PROJECTIONS + heads + 1


def _standardised(columns: Tensor) -> Tensor:
    return (columns - columns.mean(dim=0)) / (columns.std(dim=0, correction=0) + 1e-4)
