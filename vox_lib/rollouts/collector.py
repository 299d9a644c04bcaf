"""The one way to play episodes, which counts them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np

from vox_lib.data.arrays import Array, Rng
from vox_lib.envs.description import Environment
from vox_lib.envs.loaded_files import LoadedFiles
from vox_lib.envs.making import has_native_vector
from vox_lib.envs.simulator import Simulator
from vox_lib.errors import VoxError
from vox_lib.policies.protocol import Mixture, PolicySet
from vox_lib.rollouts.chunks import Chunk, Episodes, RolloutConfig, play_chunk
from vox_lib.rollouts.sightings import Tally

# Each chunk has a seed of its own, so a change to these sizes changes every run's episodes.
_CHUNK = 256  # Episodes. Smaller chunks spread over more workers, and each has a cost to send.
_VECTOR_CHUNK = 1024  # A vector environment steps a whole chunk at once, so larger ones pay.
# Balancing works within a chunk, so a small request stays whole. Workers share its steps instead.
_SMALLEST_SPLIT = 160
LANES = 4  # So many workers are kept busy. More would need larger batches, which steer worse.
_MOST_FAILED = 200  # Episodes in a row. Even one that gets through 3 times in 100 seldom fails so.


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


class AllFailedError(VoxError):
    """Episodes may be dropped, but none gets through."""


class RolloutCollector:
    """Splits each request into chunks that do not depend on the backend or its workers.

    The backend starts with the first request. `advance` is told of each counted chunk. No
    more than `allowance` steps are played. Unless it is `cut`, any allowance of `needed` steps or
    more gives the same episodes. What they show of bugs goes into the `tally`.
    """

    def __init__(
        self,
        environment: Environment,
        backend: Callable[[], Backend],
        rng: Rng,
        advance: Callable[["RolloutCollector", Episodes], None] = lambda collector, part: None,
        allowance: float = np.inf,
        drops: bool = False,
        tally: Tally | None = None,
    ) -> None:
        self._environment, self._backend = environment, backend
        self._rng, self._advance, self._allowance = rng, advance, allowance
        self.episodes = self.steps = self.needed = 0
        self._drops, self.cut = drops, False
        self.faults: list[str] = []  # An error for each episode that was dropped or cut short.
        self._failed = 0  # The latest episodes, in a row.
        self.loads, self._tally = LoadedFiles(), tally or Tally()
        self.actions = environment.spaces.actions
        self._expected = np.inf, np.inf

    def expects(self, episodes: float | None = None, steps: float | None = None) -> None:
        """About so many in all, for a bar to go by."""
        self._expected = episodes or np.inf, steps or np.inf

    @property
    def done(self) -> float | None:
        """The share of what it `expects`, if it does."""
        episodes, steps = self._expected
        return min(max(self.episodes / episodes, self.steps / steps), 1) or None

    @property
    def left(self) -> float:
        """The steps that it may still play. A stage that goes by them must read `max_steps` too."""
        return self._allowance - self.steps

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

    def play(
        self, policies: PolicySet, owners: Array, config: RolloutConfig, insists: bool = True
    ) -> Episodes:
        """One episode per entry of `owners`, by the policy that it names.

        If it `drops`, some may be missing. If it `insists`, all are only at the cap, and if whole
        ones are kept.
        """
        if self.affordable(len(owners), config.length) < len(owners):
            raise OutOfStepsError
        while self._failed < _MOST_FAILED:
            failed_as_one = has_native_vector(self._environment) and not self.faults
            played = self._attempt(policies, owners, config)
            self._failed += 1 if failed_as_one else len(owners)
            self._failed *= not played.kept.any()
            if played.kept.any() or not (insists or self._failed >= _MOST_FAILED):
                return played
            if self.affordable(len(owners), config.length) < len(owners):
                if config.keep_episodes:
                    return played
                raise OutOfStepsError
        raise AllFailedError(f"{_MOST_FAILED} episodes in a row failed. {self.faults[-1]}")

    def _attempt(self, policies: PolicySet, owners: Array, config: RolloutConfig) -> Episodes:
        reserved = self.steps + len(owners) * config.length
        parts = []
        for part in self._played(self._chunks(policies, owners, config), reserved):
            parts.append(part)
            self.episodes += len(part.kept)
            self.faults += part.faults
            self.loads |= part.loads
            self._tally.include(part.tally)
            self.steps += part.steps
            self._advance(self, part)
        played = Episodes.join(parts)
        self.needed = max(self.needed, reserved + played.ahead)
        self.cut |= played.cut
        return played

    def _chunks(self, policies: PolicySet, owners: Array, config: RolloutConfig) -> list[Chunk]:
        chunks = []
        for piece in np.array_split(owners, self._pieces(len(owners))):
            present, local = np.unique(piece, return_inverse=True)
            chosen = policies.subset(present, config.length + config.lookahead)
            seed = int(self._rng.integers(2**63))
            # An error of a vector form costs every episode, so it is given up after its first.
            singly = bool(self.faults)
            chunks.append(Chunk(config, chosen, local, seed, drops=self._drops, singly=singly))
        return chunks

    def _pieces(self, count: int) -> int:
        if has_native_vector(self._environment):
            return -(-count // _VECTOR_CHUNK)
        pieces = 2 * -(-count // (2 * _CHUNK)) if count >= _SMALLEST_SPLIT else 1
        if self._environment.instances < LANES:  # Too few play at once for workers to share steps.
            return max(pieces, min(count, LANES))
        return pieces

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
