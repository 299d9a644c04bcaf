"""For listed actions: a value for each, which is linear in the action's code."""

import numpy as np
import torch
from torch import Tensor, nn

from vox_lib.data.arrays import Array
from vox_lib.models.network.action_codes import ListedCodes
from vox_lib.models.network.body import Encoded
from vox_lib.models.network.checkpoint import Checkpoint
from vox_lib.models.network.net import FIRST_LOGIT, Network

# Past so many one-hot actions, a product with their codes costs more than picking entries out.
_MOST_MULTIPLIED = 32
_PAIRS_AT_ONCE = 500_000  # Of a state and an action. It bounds memory where actions are many.


class QNetwork(Network):
    """Its state is its last hidden layer, and its options are all the actions."""

    table: Tensor | None  # (A, c) The codes, unless they are one-hot and many.

    def __init__(self, start: Checkpoint) -> None:
        super().__init__(start)
        codes, shape, self.count = ListedCodes(start.actions), start.shape, start.actions.count
        self.code_size, is_picked = codes.size, codes.are_one_hot and self.count > _MOST_MULTIPLIED
        table = None if is_picked else torch.tensor(codes(np.arange(self.count)))
        self.register_buffer("table", table, persistent=False)
        self.heads = nn.Linear(self.width, (shape.heads + shape.dim) * self.code_size)
        with torch.no_grad():
            self.heads.bias.view(-1, self.code_size)[: shape.heads, 0] = FIRST_LOGIT
        self.load(start)

    def states(self, encoded: Encoded) -> Tensor:
        hidden: Tensor = self.rest(self.first(self.inputs(encoded)))
        return hidden

    def hidden(self, states: Tensor, taken: Tensor | None = None) -> Tensor:
        return states

    def taken(self, actions: Array) -> Tensor:
        return torch.as_tensor(actions, device=self.device)

    def at(self, states: Tensor, taken: Tensor) -> Tensor:
        if self.table is not None:
            outputs: Tensor = self.heads(states).view(len(states), -1, self.code_size)
            return (outputs * self.table[taken][:, None]).sum(dim=2)
        affine = torch.cat([self.heads.weight, self.heads.bias[:, None]], dim=1)
        weights = affine.view(-1, self.code_size, self.width + 1)
        inputs = nn.functional.pad(states, (0, 1), value=1.0)
        shared = inputs @ (weights[:, 0] - weights[:, 1:].mean(dim=1)).T
        return shared + torch.einsum("onw,nw->no", weights.index_select(1, 1 + taken), inputs)

    def at_options(self, states: Tensor, allowed: Tensor | None) -> Tensor:
        return self.at_every_action(states, self.shape.heads + self.shape.dim)

    def at_every_action(self, states: Tensor, outputs: int) -> Tensor:
        """(n, outputs, A) The first so many."""
        rows = slice(outputs * self.code_size)
        flat = nn.functional.linear(states, self.heads.weight[rows], self.heads.bias[rows])
        by_code = flat.view(-1, outputs, self.code_size)
        if self.table is not None:
            return by_code @ self.table.T
        advantages = by_code[:, :, 1:]
        return advantages + (by_code[:, :, :1] - advantages.mean(dim=2, keepdim=True))

    def by_head(self, states: Tensor, allowed: Tensor | None) -> Tensor:
        return self.at_every_action(states, self.shape.heads)

    def best(self, states: Tensor, allowed: Tensor | None) -> Tensor:
        at_once, parts = max(_PAIRS_AT_ONCE // self.count, 1), []
        for start in range(0, len(states), at_once):
            rows = slice(start, start + at_once)
            logits = self.at_every_action(states[rows], self.shape.heads)
            if allowed is not None:
                logits = logits.masked_fill(~allowed[rows, None], -torch.inf)
            parts.append(logits.amax(dim=2))
        return torch.cat(parts)
