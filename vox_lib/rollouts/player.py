"""The one way to play episodes, which counts them."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from vox_lib.arrays import Array, Rng
from vox_lib.envs.description import Environment, has_native_vector
from vox_lib.envs.simulator import Simulator
from vox_lib.policies import Mixture, Rules
from vox_lib.rollouts.chunks import Chunk, Episodes, Script, play_chunk

_CHUNK = 256
_VECTOR_CHUNK = 1024
_SMALLEST_SPLIT = 160  # Balancing works within a chunk, so a small request stays whole.


class Backend(Protocol):
    def play(self, chunks: list[Chunk]) -> Iterator[Episodes]:
        """Each chunk's episodes, in order."""

    def close(self) -> None: ...


class Inline:
    def __init__(self, environment: Environment) -> None:
        self._simulator = Simulator(environment)

    def play(self, chunks: list[Chunk]) -> Iterator[Episodes]:
        return (play_chunk(self._simulator, chunk) for chunk in chunks)

    def close(self) -> None:
        self._simulator.close()


class Player:
    """Splits each request into chunks that do not depend on the backend or its workers.

    The backend starts with the first request. `advance` is told the count after each chunk.
    """

    def __init__(
        self,
        environment: Environment,
        backend: Callable[[], Backend],
        rng: Rng,
        advance: Callable[[int], None] = lambda episodes: None,
    ) -> None:
        self._environment, self._backend = environment, backend
        self._rng, self._advance = rng, advance
        self.episodes = self.steps = 0

    def play(self, policies: list[Rules], owners: Array, script: Script) -> Episodes:
        """One episode per entry of `owners`, by the policy that it names."""
        if has_native_vector(self._environment.recipe):
            pieces = -(-len(owners) // _VECTOR_CHUNK)
        else:
            pieces = 2 * -(-len(owners) // (2 * _CHUNK)) if len(owners) >= _SMALLEST_SPLIT else 1
        chunks = []
        for piece in np.array_split(owners, pieces):
            present, local = np.unique(piece, return_inverse=True)
            seed = int(self._rng.integers(2**63))
            chunks.append(
                Chunk(script, [policies[i][: script.length] for i in present], local, seed)
            )
        parts = []
        for part in self._backend().play(chunks):
            parts.append(part)
            self.episodes += len(part.rewards)
            self.steps += part.steps
            self._advance(self.episodes)
        return Episodes.join(parts)

    def allot(self, mixture: Mixture, count: int) -> Array:
        """Owners for `count` episodes: each policy gets its share, rounded at random."""
        marks = (np.arange(count) + self._rng.random()) / count
        owners = np.searchsorted(np.cumsum(mixture.weights), marks, side="right")
        allotted: Array = np.minimum(owners, len(mixture.policies) - 1)
        return allotted
