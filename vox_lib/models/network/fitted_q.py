"""Fitted Q-iteration with lambda-returns, which trains every network of this model."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from vox_lib.data.arrays import Array, Rng
from vox_lib.models.network.net import Checkpoint, Encoded, Network
from vox_lib.models.network.replay import WINDOW, Batch, Replay
from vox_lib.nets.training import AdamW, training

_PAIRS_AT_ONCE = 500_000  # Of a view and an action. It bounds memory where actions are many.
_BATCH = 256  # With fewer pairs, a step's time is mostly torch's own overhead.
_RATE = 1e-3  # Adam's usual one, which LayerNorm makes safe for values too.
_DECAY = 0.05  # Under LayerNorm, growing weights would slow a long run's learning.
_WARM_UP = 10  # Steps. A new optimiser's first steps are as large as the rate in every weight.
# Replayed steps whose targets are worked out at once, and so how far targets lag the network.
_MOST_REPLAYED, _FEWEST_REPLAYED = 8192, 1024
_FEWEST_STEPS = 8  # On one set of targets, even if it has only a few distinct pairs.
_SHORTEST_DISCOUNT = 0.8  # A view of five steps, however short the horizon.
_DISCOUNTS_IN_HORIZON = 5  # A longer view is slow to learn, and a shorter one misses far goals.


def discount_for(horizon: int) -> float:
    return max(_SHORTEST_DISCOUNT, 1 - _DISCOUNTS_IN_HORIZON / horizon)


@contextmanager
def trainable(start: Checkpoint, device: str, rng: Rng) -> Iterator[Network]:
    """On one thread, so that the weights do not depend on the machine's cores."""
    with training(None, device, rng) as where:
        torch.set_flush_denormal(True)  # Adam's moments of rare inputs decay into them, and crawl.
        try:
            yield Network(start).to(where)
        finally:
            torch.set_flush_denormal(False)


@dataclass(frozen=True, eq=False)
class Replayed:
    """A batch, what the network makes of its views, and its distinct pairs of view and action."""

    batch: Batch
    encoded: Encoded
    hidden: Tensor  # Without gradients.
    action_count: int
    views: Tensor  # Of each pair.
    actions: Tensor
    pair_of_step: Tensor  # Flat.

    def tensor(self, array: Array) -> Tensor:
        return torch.as_tensor(array, device=self.hidden.device)

    def sum_by_pair(self, per_step: Tensor) -> Tensor:
        """From (windows, WINDOW, k) to (pairs, k)."""
        flat = per_step.flatten(0, 1)
        return flat.new_zeros(len(self.views), flat.shape[1]).index_add_(0, self.pair_of_step, flat)

    def mean_by_pair(self, per_step: Tensor) -> Tensor:
        """A pair then counts once however often it was played, which favours the rare ones."""
        return self.sum_by_pair(per_step) / torch.bincount(self.pair_of_step)[:, None]

    def returns(self, rewards: Tensor, values: Tensor, discount: float, trace: float) -> Tensor:
        """(windows, WINDOW, k) From each step's rewards, and each view's values."""
        goes_on = self.tensor(self.batch.goes_on)
        return lambda_returns(rewards, self.after_each_step(values), goes_on, discount, trace)

    def after_each_step(self, values: Tensor) -> Tensor:
        """From (views, k) to (windows, WINDOW, k), with 0 after a terminal step."""
        return values[self.tensor(self.batch.after)] * self.tensor(~self.batch.terminal)[:, :, None]

    def best(self, scores: Callable[[Tensor], Tensor]) -> Tensor:
        """(views, k) The most of any allowed action, for `scores` from hidden rows to (n, k, A)."""
        at_once, parts = max(_PAIRS_AT_ONCE // self.action_count, 1), []
        for start in range(0, len(self.hidden), at_once):
            rows = slice(start, start + at_once)
            values = scores(self.hidden[rows])
            if self.batch.allowed is not None:
                masked = ~self.tensor(self.batch.allowed[rows])[:, None]
                values = values.masked_fill(masked, -torch.inf)
            parts.append(values.amax(dim=2))
        return torch.cat(parts)


def replayed(network: Network, replay: Replay, batch: Batch) -> Replayed:
    encoded, action_count = network.encode(batch.views), len(network.codes)
    with torch.no_grad():
        hidden = network.hidden(encoded)
    pairs = batch.before * action_count + replay.experience.actions[batch.steps]
    distinct, pair_of_step = np.unique(pairs.ravel(), return_inverse=True)
    indices = (*np.divmod(distinct, action_count), pair_of_step)
    tensors = (torch.as_tensor(index, device=hidden.device) for index in indices)
    return Replayed(batch, encoded, hidden, action_count, *tensors)


def lambda_returns(
    rewards: Tensor, next_values: Tensor, goes_on: Tensor, discount: float, trace: float
) -> Tensor:
    """Peng's Q(lambda): G_t = r_t + discount ((1 - trace) V(x_(t+1)) + trace G_(t+1)).

    The first two are (windows, WINDOW, heads), and `next_values` is 0 after a terminal step. Where
    a window or its episode stops, G_t = r_t + discount V(x_(t+1)).
    """
    carried = trace * goes_on[:, :, None].to(rewards.dtype)
    carried[:, -1] = 0
    returns = rewards + discount * (1 - carried) * next_values
    for step in range(rewards.shape[1] - 2, -1, -1):
        returns[:, step] += discount * carried[:, step] * returns[:, step + 1]
    return returns


# From the outputs at some pairs (n, outputs), the body's there, and those pairs' places.
Loss = Callable[[Tensor, Tensor, Tensor], Tensor]


class Trainer:
    """Each `sweep` replays some steps, has their targets worked out, and descends on them."""

    def __init__(self, network: Network, replay: Replay, rng: Rng, *more: nn.Module) -> None:
        self._network, self._replay, self._rng = network, replay, rng
        self._optimiser = AdamW(item for part in (network, *more) for item in part.parameters())
        self.replayed_steps = self.gradient_steps = 0

    def sweep(self, loss_for: Callable[[Replayed], Loss], pace: float = 1.0) -> None:
        """`pace` scales the learning rate."""
        size = np.clip(len(self._replay.experience), _FEWEST_REPLAYED, _MOST_REPLAYED)
        batch = self._replay.sample(int(size) // WINDOW, self._rng)
        seen = replayed(self._network, self._replay, batch)
        with torch.no_grad():
            loss = loss_for(seen)
        for pairs in self._minibatches(len(seen.views)):
            places = seen.tensor(pairs)
            views = seen.views[places]
            hidden = self._network.hidden((seen.encoded[0][views], seen.encoded[1][views]))
            outputs = self._network.at(hidden, seen.actions[places])
            self.gradient_steps += 1
            rate = _RATE * pace * min(self.gradient_steps / _WARM_UP, 1)
            self._optimiser.step(loss(outputs, hidden, places), rate, _DECAY)
        self.replayed_steps += batch.steps.size

    def _minibatches(self, pairs: int) -> list[Array]:
        per_pass = -(-pairs // _BATCH)
        passes = (self._rng.permutation(pairs) for _ in range(-(-_FEWEST_STEPS // per_pass)))
        return [part for order in passes for part in np.array_split(order, per_pass)]
