"""The embedding of a state: a point, such that near points are few steps apart."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor, nn

from vox_lib.data.arrays import Array
from vox_lib.data.experience import Experience
from vox_lib.models.network.body import Encoded
from vox_lib.models.network.checkpoint import Checkpoint
from vox_lib.models.network.net import Trunk
from vox_lib.models.network.reading import for_reading, reading
from vox_lib.models.network.views import Views

SIZE = 16  # Numbers in a point. A maze needs one or so for each branch, to unfold it.
_NUMBERS_AT_ONCE, _ROWS_AT_ONCE = 8_000_000, 2048  # These bound the memory of a pass.
_frozen: "WeakKeyDictionary[Checkpoint, Embedding]" = WeakKeyDictionary()


class Embedding(Trunk):
    """It reads one observation. Its unit of distance is a usual step's."""

    moves: Tensor  # 0 for an input that no step has changed. No policy can steer that.
    centre: Tensor
    unit: Tensor

    def __init__(self, start: Checkpoint) -> None:
        super().__init__(start)
        self.last = nn.Linear(self.width, SIZE)
        self.register_buffer("moves", torch.zeros(len(start.inputs)))
        self.register_buffer("centre", torch.zeros(SIZE))
        self.register_buffer("unit", torch.ones(1))
        self.load(start)

    def forward(self, rows: Array) -> tuple[Tensor, Tensor]:
        """For packed observations: their points, and what the fronts make of them."""
        views = Views(rows[:, None], np.zeros((len(rows), 0), int), np.ones(len(rows), int))
        return self.of_encoded(self.encode(views))

    def of_encoded(self, encoded: Encoded) -> tuple[Tensor, Tensor]:
        inputs = self.inputs(self._moving(encoded))
        points = (self.last(self.rest(self.first(inputs))) - self.centre) / self.unit
        return points, inputs[:, : self.front_size]

    @property
    def front_size(self) -> int:
        return sum(front.size for front in self.fronts)  # type: ignore[misc]

    def read(self, rows: Array) -> "Embedded":
        """The same without gradients, for any number of rows."""
        with torch.no_grad():
            parts = [self(piece) for piece in pieces(rows, self.shape.size)]
        return Embedded(*(torch.cat(part).cpu().numpy() for part in zip(*parts, strict=True)))

    def at_places(self, experience: Experience, places: Array) -> Array:
        """The points of stored observations."""
        parts = pieces(places, self.shape.size)
        return np.concatenate([self.read(experience.values(part)).points for part in parts])

    def _moving(self, encoded: Encoded) -> Encoded:
        if self.shape.module:
            return encoded._replace(for_fronts=[encoded.for_fronts[0] * self.moves])
        # The first plain input is a constant.
        return encoded._replace(
            plain=encoded.plain * nn.functional.pad(self.moves, (1, 0), value=1)
        )


class Embedded(NamedTuple):
    points: Array
    fronts: Array  # The features of any images, or of the user's module.


def pieces(rows: Array, size: int) -> list[Array]:
    """Each is few enough to read at once, if an observation has `size` numbers."""
    at_once = int(np.clip(_NUMBERS_AT_ONCE // size, 1, _ROWS_AT_ONCE))
    return np.array_split(rows, max(-(-len(rows) // at_once), 1))


def frozen_embedding(embedding: Checkpoint) -> Embedding:
    if embedding not in _frozen:
        _frozen[embedding] = for_reading(Embedding, embedding)
    return _frozen[embedding]


def embedded(embedding: Checkpoint, rows: Array) -> Embedded:
    with reading():
        return frozen_embedding(embedding).read(rows)


def points_at(embedding: Checkpoint, experience: Experience, places: Array) -> Array:
    with reading():
        return frozen_embedding(embedding).at_places(experience, places)
