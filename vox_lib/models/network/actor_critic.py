"""For actions that are not listed: a critic that reads the whole action, and an actor."""

import torch
from torch import Tensor, nn

from vox_lib.data.arrays import Array, Rng
from vox_lib.models.network.action_codes import RowCodes
from vox_lib.models.network.body import Encoded
from vox_lib.models.network.checkpoint import Checkpoint
from vox_lib.models.network.net import FIRST_LOGIT, Network, hidden_layers

_PAIRS_AT_ONCE = 2048  # Of a state and an action. Their hidden layers then stay in the cache.
_ACTOR_ROWS = 128  # Of a batch. The critic's slopes are less noisy than its targets, and cost more.
_MASKED_LOGIT = -1e4  # Its chance rounds to 0. An infinite one would make gradients NaN.


class ActorCritic(Network):
    """The actor proposes one action for each head, and those are the options.

    A state is the first layer's input, and then its output before the action is added.
    """

    def __init__(self, start: Checkpoint) -> None:
        super().__init__(start)
        self.codes, shape, width = RowCodes(start.actions), start.shape, self.width
        self.action_input = nn.Linear(self.codes.size, width, bias=False)
        self.heads = nn.Linear(width, shape.heads + shape.dim)
        self.actor = nn.Sequential(
            nn.Linear(self.input_size, width),
            hidden_layers(width),
            nn.Linear(width, shape.heads * self.codes.size),
        )
        with torch.no_grad():
            self.heads.bias[: shape.heads] = FIRST_LOGIT
            # As if the action were among the first layer's inputs.
            self.action_input.weight *= min(self.codes.size / self.input_size, 1) ** 0.5
        self.load(start)

    def states(self, encoded: Encoded) -> Tensor:
        inputs = self.inputs(encoded)
        return torch.cat([inputs.detach(), self.first(inputs)], dim=1)

    def hidden(self, states: Tensor, taken: Tensor | None = None) -> Tensor:
        """With no action, at the middle of their range. `taken` may have several for each state."""
        summed = states[:, self.input_size :]
        if taken is not None:
            summed = (summed[:, None] if taken.ndim == 3 else summed) + self.action_input(taken)
        hidden: Tensor = self.rest(summed)
        return hidden

    def taken(self, actions: Array) -> Tensor:
        return torch.as_tensor(self.codes(actions), device=self.device)

    def at(self, states: Tensor, taken: Tensor) -> Tensor:
        outputs: Tensor = self.heads(self.hidden(states, taken))
        return outputs

    def by_head(self, states: Tensor, allowed: Tensor | None) -> Tensor:
        """(n, heads, c) The codes of the actor's actions."""
        return self._codes(self._raw(states), None if allowed is None else allowed[:, None])

    @torch.no_grad()
    def spread_proposals(self, first: int, rng: Rng) -> None:
        """The heads from `first` on are untrained. Each then keeps near a random action."""
        biases = self.actor.get_parameter("2.bias").view(self.shape.heads, -1)[first:]
        biases.copy_(torch.from_numpy(rng.standard_normal(tuple(biases.shape))))

    def at_options(self, states: Tensor, allowed: Tensor | None) -> Tensor:
        proposals, at_once = self.by_head(states, allowed), _PAIRS_AT_ONCE // self.shape.heads
        pieces = zip(torch.split(states, at_once), torch.split(proposals, at_once), strict=True)
        return torch.cat([self.at(*piece) for piece in pieces]).transpose(1, 2)

    def best(self, states: Tensor, allowed: Tensor | None) -> Tensor:
        return self.at_options(states, allowed).diagonal(dim1=1, dim2=2)

    def actor_loss(self, states: Tensor, allowed: Tensor | None, taken: Tensor) -> Tensor:
        """The deterministic policy gradient, with one head's action for each row.

        The critic's slope is scaled to a size of 1, since values differ by orders of magnitude
        between tasks. A choice is drawn, and takes the slope of its softmax (Jang et al., 2017).
        """
        states, taken = states[:_ACTOR_ROWS].detach(), taken[:_ACTOR_ROWS]
        allowed = None if allowed is None else allowed[:_ACTOR_ROWS]
        values = self.start.hyperparameters
        heads = torch.arange(len(states), device=self.device) % self.shape.heads
        is_own = nn.functional.one_hot(heads, self.shape.heads).float()
        raw = (self._raw(states) * is_own[:, :, None]).sum(dim=1)
        codes = self._codes(raw, allowed, draws=True)
        tried = codes.detach().requires_grad_()
        logits = self.at(states, tried)[:, : self.shape.heads]
        [slopes] = torch.autograd.grad((logits * is_own).sum(), tried)
        sizes = slopes.square().mean(dim=1) @ is_own / is_own.sum(dim=0).clamp(min=1)
        slopes = slopes / (is_own @ sizes.sqrt()).clamp(min=1e-12)[:, None]
        pulls = values.cloning * (codes - taken).square() + values.slack * raw.square()
        return (pulls - slopes * codes).mean()

    def _raw(self, states: Tensor) -> Tensor:
        raw: Tensor = self.actor(states[:, : self.input_size])
        return raw.view(-1, self.shape.heads, self.codes.size)

    def _codes(self, raw: Tensor, allowed: Tensor | None, draws: bool = False) -> Tensor:
        numbers, logits = raw[..., : self.codes.numbers].tanh(), raw[..., self.codes.numbers :]
        if allowed is not None:
            logits = logits.masked_fill(~allowed, _MASKED_LOGIT)
        parts = [numbers]
        for values in self.start.actions.choices:
            own = logits[..., values]
            drawn = own - torch.rand_like(own).clamp(min=1e-20).log().neg().log() if draws else own
            chosen = drawn.argmax(dim=-1, keepdim=True) == torch.arange(
                own.shape[-1], device=own.device
            )
            chances = own.softmax(dim=-1)
            parts.append(chosen + (chances - chances.detach()))
        return torch.cat(parts, dim=-1)
