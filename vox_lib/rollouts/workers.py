"""Rollouts in local worker processes."""

import multiprocessing
import os
import queue
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import TypeVar

from threadpoolctl import threadpool_limits

from vox_lib.envs.description import Environment
from vox_lib.envs.simulator import Simulator
from vox_lib.envs.watchdog import watch
from vox_lib.errors import VoxError
from vox_lib.rollouts.chunks import Chunk, Episodes, play_chunk

Result = TypeVar("Result")
ATTEMPTS = 3  # A worker may die once by accident. Repeated deaths point to the environment.
KEEPS_DYING = (
    f"A worker died {ATTEMPTS} times on the same episodes: the environment crashes its process or "
    "runs out of memory. Set rollouts.backend=inline to watch it happen."
)
_simulators: dict[str, Simulator] = {}


def play_in_worker(environment: Environment, chunk: Chunk) -> Episodes:
    """Play a chunk, keeping the environment's instances for the next."""
    key = repr(environment)
    if key not in _simulators:
        _simulators[key] = Simulator(environment)
        threadpool_limits(1, "blas")
    return play_chunk(_simulators[key], chunk)


def start_worker() -> None:
    """In a process that only plays."""
    del sys.argv[1:]  # A simulator's argparse would refuse them.
    watch(_warn)


def _warn(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _follow_parent() -> None:
    def exit_after_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
        os._exit(1)

    start_worker()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_after_parent, daemon=True).start()


def _new_pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _follow_parent)


def apart(work: Callable[[], Result]) -> Result:
    """In a process of its own, for an environment that may crash the one that it is in."""
    for _ in range(ATTEMPTS):
        with _new_pool() as pool, suppress(BrokenProcessPool):
            return pool.submit(work).result()
    raise VoxError(KEEPS_DYING)


class Processes:
    """One pool per worker: a death breaks its whole pool, and so costs one chunk.

    A death breaks loky's whole pool too, so that would take the place of none of this.
    """

    def __init__(self, environment: Environment, workers: int) -> None:
        self._environment = environment
        self._threads = ThreadPoolExecutor(workers)
        self._idle: queue.LifoQueue[ProcessPoolExecutor] = queue.LifoQueue()
        self._pools: list[ProcessPoolExecutor] = []
        self._closed = False
        for _ in range(workers):
            self._idle.put(self._new_pool())

    def play(self, chunks: list[Chunk]) -> Iterator[Episodes]:
        return self._threads.map(self._play, chunks)

    def close(self) -> None:
        self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        busy = [pool for pool in self._pools if pool not in self._idle.queue]
        for pool in busy:
            for process in list((pool._processes or {}).values()):
                process.kill()
        for pool in self._pools:
            pool.shutdown()

    def _new_pool(self) -> ProcessPoolExecutor:
        self._pools.append(pool := _new_pool())
        return pool

    def _play(self, chunk: Chunk) -> Episodes:
        pool = self._idle.get()
        try:
            for _ in range(ATTEMPTS):
                try:
                    return pool.submit(play_in_worker, self._environment, chunk).result()
                except BrokenProcessPool:
                    if self._closed:
                        raise
                    pool = self._new_pool()
            raise VoxError(KEEPS_DYING)
        finally:
            self._idle.put(pool)
