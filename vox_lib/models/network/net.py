"""What every network is: two hidden layers, and heads that give values."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TypeVar

import torch
from torch import Tensor, nn

from vox_lib.data.arrays import Array
from vox_lib.models.network.body import Encoded, encode, fronts_for, plain_size
from vox_lib.models.network.checkpoint import Checkpoint
from vox_lib.models.network.views import Views
from vox_lib.nets.bodies import weights_of
from vox_lib.nets.training import copy_overlap

FIRST_LOGIT = -2.0  # A value starts low, so that an untried action promises little.
_ROWS_AT_ONCE = 256  # Of images in single precision, in a pass without gradients.


class Trunk(nn.Module):
    """The fronts that read any images, and the hidden layers."""

    def __init__(self, start: Checkpoint) -> None:
        super().__init__()
        self.start, self.shape, self.width = start, start.shape, start.hyperparameters.width
        fronts = fronts_for(start)
        self.fronts = nn.ModuleList(fronts)
        features = (1 + self.shape.history) * sum(front.size for front in fronts)
        self.input_size = features + plain_size(start)
        self.first = nn.Linear(self.input_size, self.width)
        self.rest = hidden_layers(self.width)

    def load(self, checkpoint: Checkpoint) -> None:
        """Weights that the checkpoint lacks, as those of new inputs, stay as torch drew them."""
        own = self.state_dict()
        for name, array in checkpoint.weights.items():
            copy_overlap(own[name], torch.tensor(array))

    def checkpoint(self) -> Checkpoint:
        return replace(self.start, weights=weights_of(self))

    @property
    def device(self) -> torch.device:
        return self.first.weight.device

    def encode(self, views: Views) -> Encoded:
        return encode(views, self.start, self.device)

    def inputs(self, encoded: Encoded) -> Tensor:
        """(n, `input_size`)"""
        # Here and in all that acts, `len` would fix the size of an exported model's batch.
        count, shown = encoded.plain.shape[0], encoded.shown.flatten()
        pairs = zip(self.fronts, encoded.for_fronts, strict=True)
        features = [front(part.flatten(0, 1), shown).view(count, -1) for front, part in pairs]
        return torch.cat([*features, encoded.plain], dim=1) if features else encoded.plain


Built = TypeVar("Built", bound=Trunk)


class Network(Trunk, ABC):
    """A *state* is what it makes of a view, before any action.

    Its *options* at a state are the actions that it chooses among.
    """

    @torch.no_grad()
    def fixed_states(self, encoded: Encoded) -> Tensor:
        """`states` without gradients."""
        if not self.shape.images:
            return self.states(encoded)
        starts = range(0, len(encoded.plain), _ROWS_AT_ONCE)
        return torch.cat([self.states(encoded.rows(slice(i, i + _ROWS_AT_ONCE))) for i in starts])

    def features(self, outputs: Tensor) -> Tensor:
        """From `at` or `at_options`: the heads' values, and then the other outputs."""
        logits, raw = outputs[:, : self.shape.heads], outputs[:, self.shape.heads :]
        return torch.cat([logits.sigmoid(), _into_ball(raw)], dim=1)

    @abstractmethod
    def states(self, encoded: Encoded) -> Tensor: ...

    @abstractmethod
    def hidden(self, states: Tensor, taken: Tensor | None = None) -> Tensor:
        """(n, width) The last hidden layer."""

    @abstractmethod
    def taken(self, actions: Array) -> Tensor:
        """Stored actions, as `at` reads them."""

    @abstractmethod
    def at(self, states: Tensor, taken: Tensor) -> Tensor:
        """(n, outputs) The heads' logits, and then the other outputs."""

    @abstractmethod
    def at_options(self, states: Tensor, allowed: Tensor | None) -> Tensor:
        """(n, outputs, options) The same."""

    @abstractmethod
    def by_head(self, states: Tensor, allowed: Tensor | None) -> Tensor:
        """(n, heads, k) What each head acts by: every action's logit, or its own action's code."""

    @abstractmethod
    def best(self, states: Tensor, allowed: Tensor | None) -> Tensor:
        """(n, heads) Each head's logit, at the allowed action that it likes best."""

    def actor_loss(self, states: Tensor, allowed: Tensor | None, taken: Tensor) -> Tensor | float:
        return 0.0


def hidden_layers(width: int) -> nn.Sequential:
    """All that follows the first linear layer."""
    norms = nn.LayerNorm(width), nn.LayerNorm(width)
    return nn.Sequential(norms[0], nn.ReLU(), nn.Linear(width, width), norms[1], nn.ReLU())


def _into_ball(raw: Tensor) -> Tensor:
    """The paper takes the norm of features to be at most 1."""
    return raw / (1 + raw.square().sum(dim=1, keepdim=True)).sqrt()
