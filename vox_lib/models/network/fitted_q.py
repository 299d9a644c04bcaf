"""Fitted Q-iteration with lambda-returns, which trains every network of this model."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from vox_lib.data.arrays import Array, Rng
from vox_lib.models.network.body import Encoded
from vox_lib.models.network.checkpoint import Checkpoint
from vox_lib.models.network.net import Built, Network
from vox_lib.models.network.reading import built
from vox_lib.models.network.replay import WINDOW, Batch, Replay
from vox_lib.nets.torch_state import flushing_denormals
from vox_lib.nets.training import AdamW, repeatable, training

WARM_UP = 10  # Steps. A new optimiser's first steps are as large as the rate in every weight.
# Gradient steps on one set of targets, and so how far targets lag the network. A small run has
# fewer steps to replay, but never replays fewer than four batches.
_MOST_BATCHES, _FEWEST_BATCHES = 32, 4
_FEWEST_STEPS = 8  # On one set of targets, even if it has only a few distinct pairs.
_MOST_NUMBERS = 64_000_000  # Of the observations that are replayed at once, which bounds memory.


def trainable(start: Checkpoint, device: str, rng: Rng) -> AbstractContextManager[Network]:
    return on_device(built, start, device, rng)


@contextmanager
def on_device(
    build: Callable[[Checkpoint], Built], start: Checkpoint, device: str, rng: Rng
) -> Iterator[Built]:
    """On one thread, so that the weights do not depend on the machine's cores."""
    with training(None, device, rng) as where, repeatable(where, rng), flushing_denormals():
        yield build(start).to(where)


@dataclass(frozen=True, eq=False)
class Replayed:
    """A batch, what the network makes of its views, and its distinct pairs of view and action."""

    network: Network
    batch: Batch
    encoded: Encoded
    states: Tensor  # Without gradients.
    views: Tensor  # Of each pair.
    taken: Tensor
    pair_of_step: Tensor  # Flat.

    def tensor(self, array: Array) -> Tensor:
        return torch.as_tensor(array, device=self.states.device)

    @cached_property
    def values(self) -> Tensor:
        """(views, heads) Each head's, from 0 to 1."""
        return self.network.best(self.states, self.encoded.allowed).sigmoid()

    def sum_by_pair(self, per_step: Tensor) -> Tensor:
        """From (windows, WINDOW, k) to (pairs, k)."""
        flat = per_step.flatten(0, 1)
        return flat.new_zeros(len(self.views), flat.shape[1]).index_add_(0, self.pair_of_step, flat)

    def mean_by_pair(self, per_step: Tensor) -> Tensor:
        """A pair then counts once however often it was played, which favours the rare ones."""
        return self.sum_by_pair(per_step) / torch.bincount(self.pair_of_step)[:, None]

    def returns(self, rewards: Tensor, values: Tensor) -> Tensor:
        """(windows, WINDOW, k) From each step's rewards, and each view's values."""
        goes_on, own = self.tensor(self.batch.goes_on), self.network.start.hyperparameters
        next_values = self.after_each_step(values)
        return lambda_returns(rewards, next_values, goes_on, own.discount, own.trace)

    def after_each_step(self, values: Tensor) -> Tensor:
        """From (views, k) to (windows, WINDOW, k), with 0 after a terminal step."""
        return values[self.tensor(self.batch.after)] * self.tensor(~self.batch.terminal)[:, :, None]


def replayed(network: Network, replay: Replay, batch: Batch) -> Replayed:
    encoded, steps, views = network.encode(batch.views), batch.steps.ravel(), batch.before.ravel()
    labels = replay.experience.action_labels[steps]
    pairs = views * (labels.max() + 1) + labels
    _, first, pair_of_step = np.unique(pairs, return_index=True, return_inverse=True)
    taken = network.taken(replay.experience.actions[steps[first]])
    of_pairs, of_steps = (
        torch.as_tensor(a, device=network.device) for a in (views[first], pair_of_step)
    )
    return Replayed(
        network, batch, encoded, network.fixed_states(encoded), of_pairs, taken, of_steps
    )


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


# From the outputs at some pairs (n, outputs), the states there, and those pairs' places.
Loss = Callable[[Tensor, Tensor, Tensor], Tensor]


class Trainer:
    """Each `sweep` replays some steps, has their targets worked out, and descends on them."""

    def __init__(self, network: Network, replay: Replay, rng: Rng) -> None:
        self._network, self._replay, self._rng = network, replay, rng
        self._values, named = network.start.hyperparameters, dict(network.named_parameters())
        self._optimiser, self._named = AdamW(named.values()), named
        self._optimiser.load(network.start.optimiser, named)
        self.replayed_steps = self.gradient_steps = 0

    def checkpoint(self) -> Checkpoint:
        return replace(self._network.checkpoint(), optimiser=self._optimiser.state(self._named))

    def replays_for(self, new_steps: int) -> float:
        """The steps to replay. Those that repeat a pair share a row, and so a gradient step."""
        return self._values.updates * self._values.batch * new_steps

    def train(
        self, loss_for: Callable[[Replayed], Loss], updates: int, settles: bool = True
    ) -> Iterator[float]:
        """Yields the share that is done. If it `settles`, the rate falls to 0 in the second half.

        That averages out the noise of its last steps.
        """
        while (done := self.gradient_steps / updates) < 1:
            yield done
            pace = min(2 * (1 - done), 1) if settles else 1
            self.sweep(loss_for, pace, updates - self.gradient_steps)

    def sweep(
        self, loss_for: Callable[[Replayed], Loss], pace: float = 1.0, most: int | None = None
    ) -> None:
        """`pace` scales the learning rate. It takes at `most` so many gradient steps."""
        network, values = self._network, self._values
        batch = self._replay.sample(self._windows(), values.recent, self._rng)
        seen = replayed(network, self._replay, batch)
        with torch.no_grad():
            loss = loss_for(seen)
        for pairs in self._minibatches(len(seen.views))[:most]:
            places = seen.tensor(pairs)
            encoded, taken = seen.encoded.rows(seen.views[places]), seen.taken[places]
            states = network.states(encoded)
            total = loss(network.at(states, taken), states, places)
            total = total + network.actor_loss(states, encoded.allowed, taken)
            rate = values.learning_rate * pace * min((self._optimiser.steps + 1) / WARM_UP, 1)
            self._optimiser.step(total, rate, values.weight_decay)
            self.gradient_steps += 1
        self.replayed_steps += batch.steps.size

    def _windows(self) -> int:
        batch, shape = self._values.batch, self._network.shape
        steps = np.clip(
            len(self._replay.experience), _FEWEST_BATCHES * batch, _MOST_BATCHES * batch
        )
        affordable = max(_MOST_NUMBERS // (shape.size * (1 + shape.history)), batch)
        return max(int(min(steps, affordable)) // WINDOW, 1)

    def _minibatches(self, pairs: int) -> list[Array]:
        per_pass = -(-pairs // self._values.batch)
        passes = (self._rng.permutation(pairs) for _ in range(-(-_FEWEST_STEPS // per_pass)))
        return [part for order in passes for part in np.array_split(order, per_pass)]
