"""The one way to play episodes, which counts them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np

from vox_lib.arrays import Array, Rng
from vox_lib.envs.description import Environment
from vox_lib.envs.making import has_native_vector
from vox_lib.envs.simulator import Simulator
from vox_lib.errors import VoxError
from vox_lib.policies.protocol import Mixture, PolicySet
from vox_lib.rollouts.chunks import Chunk, Episodes, RolloutConfig, play_chunk

# Each chunk has a seed of its own, so a change to these sizes changes every run's episodes.
_CHUNK = 256  # Episodes. Smaller chunks spread over more workers, and each has a cost to send.
_VECTOR_CHUNK = 1024  # A vector environment steps a whole chunk at once, so larger ones pay.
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


class OutOfStepsError(VoxError):
    """A request might pass the cap, so none of it was played."""


class RolloutCollector:
    """Splits each request into chunks that do not depend on the backend or its workers.

    The backend starts with the first request. `advance` is told the counts after each chunk. No
    more than `allowance` steps are played. Unless it is `cut`, any allowance of `needed` steps or
    more gives the same episodes.
    """

    def __init__(
        self,
        environment: Environment,
        backend: Callable[[], Backend],
        rng: Rng,
        advance: Callable[[int, int], None] = lambda episodes, steps: None,
        allowance: float = np.inf,
    ) -> None:
        self._environment, self._backend = environment, backend
        self._rng, self._advance, self._allowance = rng, advance, allowance
        self.episodes = self.steps = self.needed = 0
        self.cut = False
        self.action_count = environment.spaces.actions.count

    def affordable(self, count: int, length: int) -> int:
        """As many of `count` episodes as the allowance surely covers."""
        if self.steps + count * length <= self._allowance:
            return count
        self.cut = True
        return max(int(self._allowance - self.steps), 0) // length

    def limit(self, allowance: float) -> None:
        """Lower the allowance. If more has been played already, nothing else is."""
        self._allowance = min(self._allowance, allowance)
        self.cut |= self.needed > allowance

    def play(self, policies: PolicySet, owners: Array, config: RolloutConfig) -> Episodes:
        """One episode per entry of `owners`, by the policy that it names."""
        if self.affordable(len(owners), config.length) < len(owners):
            raise OutOfStepsError
        reserved = self.steps + len(owners) * config.length
        parts = []
        for part in self._played(self._chunks(policies, owners, config), reserved):
            parts.append(part)
            self.episodes += len(part.rewards)
            self.steps += part.steps
            self._advance(self.episodes, self.steps)
        played = Episodes.join(parts)
        self.needed = max(self.needed, reserved + played.ahead)
        self.cut |= played.cut
        return played

    def _chunks(self, policies: PolicySet, owners: Array, config: RolloutConfig) -> list[Chunk]:
        if has_native_vector(self._environment):
            pieces = -(-len(owners) // _VECTOR_CHUNK)
        else:
            pieces = 2 * -(-len(owners) // (2 * _CHUNK)) if len(owners) >= _SMALLEST_SPLIT else 1
        chunks = []
        for piece in np.array_split(owners, pieces):
            present, local = np.unique(piece, return_inverse=True)
            chosen = policies.subset(present, config.length + config.lookahead)
            chunks.append(Chunk(config, chosen, local, int(self._rng.integers(2**63))))
        return chunks

    def _played(self, chunks: list[Chunk], reserved: int) -> Iterator[Episodes]:
        """Near the cap, chunks take turns, each with the steps that those before it left over."""
        spare = self._allowance - reserved
        if sum(len(chunk.owners) * chunk.config.lookahead for chunk in chunks) <= spare:
            yield from self._backend().play(chunks)
            return
        for chunk in chunks:
            [part] = self._backend().play([replace(chunk, spare=spare)])
            spare -= part.ahead
            yield part

    def allot(self, mixture: Mixture, count: int) -> Array:
        """Owners for `count` episodes: each policy gets its share, rounded at random."""
        marks = (np.arange(count) + self._rng.random()) / count
        owners = np.searchsorted(np.cumsum(mixture.weights), marks, side="right")
        allotted: Array = np.minimum(owners, len(mixture.policies) - 1)
        return allotted
