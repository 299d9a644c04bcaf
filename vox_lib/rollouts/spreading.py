"""One chunk on several workers: the policy acts here, and each worker steps some of the episodes.

The episodes are those that one process would play, since the policy still sees them all at once.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Protocol

import numpy as np

from vox_lib.data.arrays import Array
from vox_lib.envs.description import Environment
from vox_lib.envs.loaded_files import LoadedFiles
from vox_lib.envs.making import has_native_vector
from vox_lib.envs.simulator import Simulator
from vox_lib.envs.vectorised import StepResults
from vox_lib.errors import VoxError
from vox_lib.rollouts.chunks import Chunk, Episodes, play_chunk

ATTEMPTS = 3  # A worker may die once by accident. Repeated deaths point to the environment.
KEEPS_DYING = (
    f"A worker died {ATTEMPTS} times on the same episodes: the environment crashes its process or "
    "runs out of memory. Set rollouts.backend=inline to watch it happen."
)


class LostError(Exception):
    """A worker died. The next `send` starts another in its place."""


class Worker(Protocol):
    """A process with an environment. It does one job at a time, as `job(simulator, *arguments)`."""

    def send(self, job: Callable[..., Any], *arguments: Any) -> None: ...

    def receive(self) -> Any:
        """The job's result. It raises the job's error, or LostError."""


def is_better_spread(environment: Environment, chunks: list[Chunk], workers: int) -> bool:
    """Whether that keeps more workers busy than a chunk for each would."""
    width = min(len(chunks[0].owners), environment.instances, workers)
    return width > len(chunks) and not has_native_vector(environment)


def play_spread(environment: Environment, workers: Sequence[Worker], chunk: Chunk) -> Episodes:
    for _ in range(ATTEMPTS):
        with suppress(LostError):
            return play_chunk(Simulator(environment, _Spread(workers)), chunk)
    raise VoxError(KEEPS_DYING)


def _ask_batch(simulator: Simulator, method: str, *arguments: Any) -> Any:
    return getattr(simulator.batch, method)(*arguments)


class _Spread:
    """Of W workers, number i mod W holds episode i."""

    is_vector = False

    def __init__(self, workers: Sequence[Worker]) -> None:
        self._workers = workers
        self._held: list[Array] = []  # Each busy worker's episodes.
        self._most_busy = 0

    def reset(self, seeds: Array) -> StepResults:
        count = min(len(self._workers), len(seeds))
        self._held = [np.arange(first, len(seeds), count) for first in range(count)]
        self._most_busy = max(self._most_busy, count)
        asked = {i: ("reset", seeds[held]) for i, held in enumerate(self._held)}
        return StepResults.join(self._ask(asked), self._held)

    def step(self, episodes: Array, actions: Array, layer: int) -> StepResults:
        own_numbers, holders = np.divmod(episodes, len(self._held))
        places = {i: np.flatnonzero(holders == i) for i in np.unique(holders).tolist()}
        asked = {
            i: ("step", own_numbers[where], actions[self._held[i]], layer)
            for i, where in places.items()
        }
        return StepResults.join(self._ask(asked), list(places.values()))

    def look(self, watch: Callable[[Any], Any]) -> Array:
        seen = self._ask(dict.fromkeys(range(len(self._held)), ("look", watch)))
        return np.asarray(np.concatenate(seen)[np.argsort(np.concatenate(self._held))])

    def take_loads(self) -> LoadedFiles:
        loads = LoadedFiles()
        for part in self._ask(dict.fromkeys(range(self._most_busy), ("take_loads",))):
            loads |= part
        return loads

    def close(self) -> None:
        self._held = []

    def _ask(self, asked: dict[int, tuple[Any, ...]]) -> list[Any]:
        """Every answer is awaited, also after an error, so that none is taken for the next."""
        for number, words in asked.items():
            self._workers[number].send(_ask_batch, *words)
        answers, errors = [], []
        for number in asked:
            try:
                answers.append(self._workers[number].receive())
            except (LostError, VoxError) as error:
                errors.append(error)
        if errors:
            raise errors[0]
        return answers
