"""One chunk on several workers: the policy acts here, and each worker steps some of the episodes.

The episodes are those that one process would play, since the policy still sees them all at once.
"""

import time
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
# Seconds that messages may cost a fast simulator. It takes hundreds of steps to lose so much, so
# one late answer does not stop the spreading of a slow one.
_MOST_LOST = 0.25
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


class Spreader:
    """Spreads chunks for as long as that saves time. It changes no episode."""

    def __init__(self, environment: Environment, workers: Sequence[Worker]) -> None:
        self._environment, self.workers = environment, workers
        self.saved = 0.0  # Seconds, against one worker that needs no message for each step.

    def suits(self, chunks: list[Chunk]) -> bool:
        """Whether it keeps more workers busy than a chunk for each would, and to some purpose."""
        environment = self._environment
        width = min(len(chunks[0].owners), environment.instances, len(self.workers))
        return (
            width > len(chunks) and self.saved > -_MOST_LOST and not has_native_vector(environment)
        )

    def play(self, chunk: Chunk) -> Episodes:
        for _ in range(ATTEMPTS):
            with suppress(LostError):
                return play_chunk(Simulator(self._environment, _Spread(self)), chunk)
        raise VoxError(KEEPS_DYING)


def _ask_batch(simulator: Simulator, method: str, *arguments: Any) -> tuple[Any, float]:
    """With the seconds that it took."""
    start = time.perf_counter()
    return getattr(simulator.batch, method)(*arguments), time.perf_counter() - start


class _Spread:
    """Of W workers, number i mod W holds episode i."""

    is_vector = False

    def __init__(self, spreader: Spreader) -> None:
        self._spreader, self._workers = spreader, spreader.workers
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
        start = time.perf_counter()
        answers, seconds = self._timed(asked)
        results = StepResults.join(answers, list(places.values()))
        self._spreader.saved += seconds - (time.perf_counter() - start)
        return results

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
        return self._timed(asked)[0]

    def _timed(self, asked: dict[int, tuple[Any, ...]]) -> tuple[list[Any], float]:
        """The answers, and the workers' seconds in all.

        Every answer is awaited, also after an error, so that none is taken for the next.
        """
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
        return [answer for answer, _ in answers], sum(seconds for _, seconds in answers)
