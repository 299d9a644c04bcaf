"""RepLearn for the network: it keeps states that are few steps apart near, and spreads all others.

So the embedding unfolds the state space. Two sides of a wall end up as far apart as the way round.
This is maximum variance unfolding (Weinberger and Saul, 2006), with steps as the neighbours.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from vox_lib.data.arrays import Array, Rng
from vox_lib.data.experience import Experience
from vox_lib.models.network.embedding import Embedding, pieces
from vox_lib.models.network.fitted_q import WARM_UP
from vox_lib.models.network.sample import Sample
from vox_lib.nets.training import AdamW

_MOST_APART = 4  # Steps, between states that are kept near. One step may move too little to see.
# Near distances are averaged by their fourth power. By their square, a narrow passage that few
# steps cross would be stretched, and would then outweigh all else.
_POWER = 4
# Distance alone is largest in one or two dimensions, where a maze's branches come to overlap. This
# weight on using more gives each its own. A far larger one crumples the longest way.
_BREADTH = 0.3
_RARITY = 1  # With more weight on rare states, the common ones lose their order.
_ROUND = 256  # Gradient steps on one sample. Which states are rare changes as the points move.
_MEASURED = 1024  # Steps, for a mean that is good to a few percent.
_TINY = 1e-8  # Keeps roots and logs finite where nothing moves.


@dataclass
class RepLearn:
    embedding: Embedding
    experience: Experience
    known: int  # The steps that the embedding has been trained on.
    rng: Rng
    losses: dict[str, list[float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        """Lets in the inputs that the new steps change."""
        experience, inputs = self.experience, self.embedding.start.inputs
        new = np.arange(self.known, len(experience) if len(inputs) else 0)
        for steps in pieces(new, self.embedding.shape.size):
            ends = experience.before[steps], experience.after[steps]
            before, after = (inputs.numbers(experience.values(places)) for places in ends)
            self.embedding.moves[torch.from_numpy((before != after).any(axis=0))] = 1

    def train(self, updates: int, settles: bool) -> Iterator[float]:
        """Yields the share done. If it `settles`, the rate falls to 0 in the second half."""
        embedding, values = self.embedding, self.embedding.start.hyperparameters
        self._note("replearn_held_out", self.known % len(self.experience))
        optimiser = AdamW(embedding.parameters())
        for first in range(0, updates, _ROUND):
            sample = Sample.of(embedding, self.experience, self.rng)
            size = min(_ROUND, updates - first), max(values.batch // 2, 2)
            for done, places in enumerate(sample.draw(size, _RARITY, self.rng), first):
                yield done / updates
                pace = min((done + 1) / WARM_UP, 2 * (1 - done / updates) if settles else 1, 1)
                loss = self._ratio(sample.steps[places]).log()
                optimiser.step(loss, values.learning_rate * pace, values.weight_decay)
            self.calibrate()
        self._note("replearn", 0)

    @torch.no_grad()
    def calibrate(self) -> None:
        """Moves the points' mean to 0, and makes a usual step's length 1."""
        embedding, experience = self.embedding, self.experience
        steps = self.rng.integers(len(experience), size=_MEASURED)
        ends = experience.before[steps], experience.after[steps]
        before, after = (embedding.at_places(experience, places) for places in ends)
        embedding.centre += embedding.unit * embedding.centre.new_tensor(after.mean(axis=0))
        embedding.unit *= float(np.sqrt(np.square(after - before).sum(axis=1).mean())) or 1

    def _ratio(self, steps: Array) -> Tensor:
        """The distance between states that are few steps apart, as a share of that between any.

        The latter goes by how far each has come from its episode's start. Otherwise the cheapest
        way to spread states would be by whatever tells episodes apart, such as a level's colours.
        """
        experience, episodes = self.experience, self.experience.episodes[steps]
        back = np.minimum(
            self.rng.integers(_MOST_APART, size=len(steps)), experience.layers[steps] - 1
        )
        starts = experience.visits[experience.first_visits[episodes]]
        every = np.r_[experience.after[steps], experience.before[steps - back], starts]
        places, rows = np.unique(every, return_inverse=True)
        points = self.embedding(experience.values(places))[0]
        now, earlier, start = points[torch.as_tensor(rows, device=points.device)].chunk(3)
        near = ((now - earlier).square().sum(dim=1) + _TINY).pow(_POWER / 2).mean().pow(1 / _POWER)
        # No state is farther from the start than its steps can have taken it. Without that limit, a
        # step that most batches miss, such as one through a door, would be stretched without end.
        most = near * torch.as_tensor(experience.layers[steps, None], device=points.device)
        come, came = (_within(ends - start, most) for ends in (now, earlier))
        # The sum of the standard deviations along the principal axes.
        breadth = torch.linalg.svdvals(come - come.mean(dim=0)).sum() / len(come) ** 0.5
        far = torch.cdist(come, came).mean() + _BREADTH * breadth
        ratio: Tensor = near / (near + far)
        return ratio

    @torch.no_grad()
    def _note(self, name: str, first: int) -> None:
        """The loss on the steps from `first` on."""
        size = self.embedding.start.hyperparameters.batch
        ratio = self._ratio(self.rng.integers(first, len(self.experience), size=size))
        self.losses[name] = [float(ratio)]


def _within(vectors: Tensor, most: Tensor) -> Tensor:
    lengths = (vectors.square().sum(dim=1, keepdim=True) + _TINY).sqrt()
    return vectors * (most / lengths).clamp(max=1)
