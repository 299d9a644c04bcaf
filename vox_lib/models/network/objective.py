"""What the steering network is trained on. No reward of the environment is read here."""

from dataclasses import dataclass, field

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, mse_loss

from vox_lib.data.arrays import Rng
from vox_lib.models.network import bonuses
from vox_lib.models.network.fitted_q import Loss, Replayed
from vox_lib.models.network.net import Network
from vox_lib.models.network.replay import Replay

NOVELTY, ENDINGS, STEERING_HEADS = 0, 1, 2  # The heads, and their number.


@dataclass
class ExplorationObjective:
    network: Network
    replay: Replay
    rng: Rng
    losses: list[float] = field(default_factory=list)  # Before each sweep.

    def __post_init__(self) -> None:
        self._rarity = bonuses.ending_rarity(self.replay, self.network.start.inputs, self.rng)

    def __call__(self, seen: Replayed) -> Loss:
        targets = seen.mean_by_pair(seen.returns(self._rewards(seen), seen.values)).clamp(0, 1)
        at_pairs = self.network.at(seen.states[seen.views], seen.taken)
        self.losses.append(float(mse_loss(at_pairs.sigmoid(), targets)))

        def loss(outputs: Tensor, states: Tensor, pairs: Tensor) -> Tensor:
            total = binary_cross_entropy_with_logits(outputs, targets[pairs], reduction="sum")
            return total / len(pairs)

        return loss

    def _rewards(self, seen: Replayed) -> Tensor:
        """(windows, WINDOW, heads)"""
        batch, per_step = seen.batch, 1 - self.network.start.hyperparameters.discount
        after, hidden = seen.tensor(batch.after), self.network.hidden(seen.states)
        novelty = bonuses.novelty(hidden, after[: batch.uniform].ravel())[after]
        # Where each episode has a new layout, all is new to the run, even spinning on the spot.
        paid = per_step * seen.tensor(self.replay.first_visit[batch.steps]).float()
        return torch.stack([paid * novelty, seen.tensor(self._rarity[batch.steps])], dim=2)
