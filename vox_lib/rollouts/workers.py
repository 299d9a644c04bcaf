"""Rollouts in local worker processes."""

import gc
import multiprocessing
import os
import queue
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar, cast

from threadpoolctl import threadpool_limits

from vox_lib.envs import instances
from vox_lib.envs.description import Environment
from vox_lib.envs.simulator import Simulator
from vox_lib.envs.watchdog import watch
from vox_lib.errors import VoxError
from vox_lib.rollouts.chunks import Chunk, Episodes, play_chunk
from vox_lib.rollouts.spreading import ATTEMPTS, KEEPS_DYING, LostError, Spreader

Result = TypeVar("Result")
_GRACE = 10.0  # Seconds for an idle worker to close its environments, which is seldom slow.
_NAME = "vox-worker"
_UNGUARDED = (
    "A worker stopped as it imported your script, which Python does to start one. Put the script's "
    'work under `if __name__ == "__main__":`, or leave rollouts.backend at inline.'
)
_simulators: dict[str, Simulator] = {}


def simulator_for(environment: Environment) -> Simulator:
    """A worker keeps it, with its instances, for the next job."""
    key = repr(environment)
    if key not in _simulators:
        _simulators[key] = Simulator(environment)
        threadpool_limits(1, "blas")
    return _simulators[key]


def start_worker() -> None:
    """In a process that only plays."""
    del sys.argv[1:]  # A simulator's argparse would refuse them.
    watch(_warn)


def leave_if_a_worker() -> None:
    """A worker gets here only by importing a script with no guard. Its parent then says so."""
    if multiprocessing.current_process().name == _NAME:
        raise SystemExit(1)


def _warn(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _exit_after_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
    os._exit(1)


def _serve(connection: Connection, environment: Environment | None) -> None:
    start_worker()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_after_parent, daemon=True).start()
    connection.send("started")
    given: list[Simulator] = []
    while True:
        try:
            job, arguments = connection.recv()
            given = given or ([simulator_for(environment)] if environment else [])
            result = job(*given, *arguments)
        except EOFError:
            break
        except Exception as error:
            if not isinstance(result := error, VoxError):
                error.add_note(f"In a worker:\n{traceback.format_exc()}")
        connection.send(result)
    instances.close_all()
    gc.freeze()  # Else Python walks every object as it exits, while the run waits.


class _Process:
    """It starts with its first job. Without an environment, a job gets its own arguments alone."""

    def __init__(self, environment: Environment | None) -> None:
        self._environment = environment
        self._process: BaseProcess | None = None
        self._connection: Connection
        self._is_busy = self._is_closed = self._has_started = False

    def send(self, job: Callable[..., Any], *arguments: Any) -> None:
        if self._is_closed:
            raise VoxError("The run has stopped.")
        if self._process is None:
            leave_if_a_worker()
            context = multiprocessing.get_context("spawn")
            self._connection, theirs = context.Pipe()
            with theirs:
                self._process = context.Process(None, _serve, _NAME, (theirs, self._environment))
                self._process.start()
        self._is_busy = True
        with suppress(ConnectionError):  # It has died, as `receive` will find.
            self._connection.send((job, arguments))

    def receive(self) -> Any:
        try:
            self._has_started = self._has_started or bool(self._answer())
            result = self._answer()
        except (EOFError, OSError):
            has_exited = self._has_exited_unstarted()
            self._stop()
            if has_exited:
                raise VoxError(_UNGUARDED) from None
            raise LostError from None
        self._is_busy = False
        if isinstance(result, Exception):
            raise result
        return result

    def run(self, job: Callable[..., Result], *arguments: Any) -> Result:
        for _ in range(ATTEMPTS):
            self.send(job, *arguments)
            with suppress(LostError):
                return cast(Result, self.receive())
        raise VoxError(KEEPS_DYING)

    def close(self) -> None:
        self._is_closed = True
        self._stop()

    def _answer(self) -> Any:
        """A child of the environment's may hold the pipe open after the worker has died."""
        while not self._connection.poll(1.0):
            if self._process is None or not self._process.is_alive():
                raise EOFError
        return self._connection.recv()

    def _has_exited_unstarted(self) -> bool:
        """One that a signal killed has a negative code."""
        if self._has_started or not (process := self._process):
            return False
        process.join(_GRACE)
        return (process.exitcode or 0) > 0

    def _stop(self) -> None:
        process, self._process, self._has_started = self._process, None, False
        if process:
            self._connection.close()
            process.join(0 if self._is_busy else _GRACE)
            process.kill()
            process.join()


def apart(work: Callable[[], Result]) -> Result:
    """In a process of its own, for an environment that may crash the one that it is in."""
    with closing(_Process(None)) as process:
        return process.run(work)


class Processes:
    """A death costs one chunk. In the pools of concurrent.futures and loky it breaks every job."""

    def __init__(self, environment: Environment, workers: int) -> None:
        self._workers = [_Process(environment) for _ in range(workers)]
        self._spreader = Spreader(environment, self._workers)
        self._threads = ThreadPoolExecutor(workers)
        self._idle: queue.LifoQueue[_Process] = queue.LifoQueue()
        for worker in reversed(self._workers):
            self._idle.put(worker)

    def play(self, chunks: list[Chunk]) -> Iterator[Episodes]:
        if self._spreader.suits(chunks):
            return map(self._spreader.play, chunks)
        return self._threads.map(self._play, chunks)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        with ThreadPoolExecutor(len(self._workers)) as closers:  # Each takes a while to exit.
            list(closers.map(_Process.close, self._workers))

    def _play(self, chunk: Chunk) -> Episodes:
        worker = self._idle.get()
        try:
            return worker.run(play_chunk, chunk)
        finally:
            self._idle.put(worker)
