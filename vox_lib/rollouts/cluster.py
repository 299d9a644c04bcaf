"""Rollouts on Ray: a private local instance, or a cluster."""

import hashlib
import os
import pickle
import tempfile
from collections.abc import Callable, Iterator
from contextlib import chdir, suppress
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

from vox_lib.envs.description import Environment
from vox_lib.errors import VoxError
from vox_lib.rollouts.chunks import Chunk, Episodes, play_chunk
from vox_lib.rollouts.spreading import ATTEMPTS, KEEPS_DYING, LostError, Spreader
from vox_lib.rollouts.workers import simulator_for, start_worker
from vox_lib.user_code.importing import add_to_import_path

# The user's files, by their path from the project or import root, and whether each may be run.
Shipment = dict[str, tuple[bytes, bool]]
# The shipment's version and its reference, the folder to play in if it is here, and the task.
Setup = tuple[str, Any, Path | None, Environment]
_LOOPBACK = ("local", "localhost", "127.0.0.1")
# Ray's errors for a chunk that was lost with its worker or its node.
_LOSSES = (
    "WorkerCrashedError",
    "RayActorError",
    "OutOfMemoryError",
    "NodeDiedError",
    "LocalRayletDiedError",
    "ObjectLostError",
)
_unpacked: dict[str, tempfile.TemporaryDirectory[str]] = {}


def _unpack(version: str, shipment: Any) -> Path:
    """`shipment` is a reference in Ray's store, so a worker fetches it once."""
    import ray

    if version not in _unpacked:
        folder = tempfile.TemporaryDirectory(prefix="vox-")
        for name, (raw, runs) in ray.get(shipment).items():
            path = Path(folder.name, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(raw)
            path.chmod(0o700 if runs else 0o600)
        _unpacked[version] = folder
    return Path(_unpacked[version].name)


def _do(setup: Setup, job: Callable[..., Any], *arguments: Any) -> Any:
    version, shipment, home, environment = setup
    start_worker()
    add_to_import_path(folder := _unpack(version, shipment))
    try:
        with chdir(home or folder):
            return job(simulator_for(environment), *arguments)
    except VoxError as error:
        return type(error)(str(error))  # Raised, Ray would wrap it in its own frames.


def _losses(ray: Any) -> tuple[type[Exception], ...]:
    return tuple(getattr(ray.exceptions, name) for name in _LOSSES)


class _Holder:
    """A Ray actor. Unlike a task, it keeps its episodes from one step to the next."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup

    def do(self, job: Callable[..., Any], *arguments: Any) -> Any:
        return _do(self._setup, job, *arguments)


class _Actor:
    """A `Worker`, which starts with its first job."""

    def __init__(self, ray: Any, start: Callable[[], Any]) -> None:
        self._ray, self._start = ray, start
        self._holder: Any = None
        self._pending: Any = None

    def send(self, job: Callable[..., Any], *arguments: Any) -> None:
        self._holder = self._holder or self._start()
        self._pending = self._holder.do.remote(job, *arguments)

    def receive(self) -> Any:
        try:
            result = self._ray.get(self._pending)
        except _losses(self._ray):
            self._holder = None
            raise LostError from None
        if isinstance(result, VoxError):
            raise result
        return result


class Cluster:
    """A private Ray's workers play in the project's folder, and a cluster's in a shipped copy."""

    def __init__(
        self, environment: Environment, shipment: Shipment, root: Path, address: str, workers: int
    ) -> None:
        self._ray = ray = _import_ray(loopback=address.split(":")[0] in _LOOPBACK)
        self._started = not ray.is_initialized()
        if self._started:
            _connect(ray, address, workers)
        # Workers are kept per runtime environment, so edited sources get new ones.
        version = hashlib.sha256(pickle.dumps(shipment)).hexdigest()
        options = {} if self._started else {"runtime_env": {"env_vars": {"VOX_SOURCES": version}}}
        # The retries are ours, so that every kind of loss gets the same number.
        self._task = ray.remote(max_retries=0, **options)(_do)
        project = root if address == "local" and self._started else None
        self._setup = ray.put((version, ray.put(shipment), project, environment))
        # By Ray's default an actor needs a node with a CPU but holds none, so it blocks no task.
        holder = ray.remote(scheduling_strategy="SPREAD", **options)(_Holder)
        cores = min(int(ray.cluster_resources().get("CPU", 0)), environment.instances)
        start = partial(holder.remote, self._setup)
        self._spreader = Spreader(environment, [_Actor(ray, start) for _ in range(cores)])

    def play(self, chunks: list[Chunk]) -> Iterator[Episodes]:
        if self._spreader.suits(chunks):
            return map(self._spreader.play, chunks)
        return self._play_whole(chunks)

    def _play_whole(self, chunks: list[Chunk]) -> Iterator[Episodes]:
        started = [self._task.remote(self._setup, play_chunk, chunk) for chunk in chunks]
        for chunk, pending in zip(chunks, started, strict=True):
            if isinstance(result := self._result(chunk, pending), VoxError):
                raise result
            yield result

    def _result(self, chunk: Chunk, pending: Any) -> Any:
        for attempt in range(ATTEMPTS):
            if attempt:
                pending = self._task.remote(self._setup, play_chunk, chunk)
            with suppress(*_losses(self._ray)):
                return self._ray.get(pending)
        return VoxError(KEEPS_DYING)

    def close(self) -> None:
        if self._started:
            self._ray.shutdown()
        self._spreader.workers = []  # Ray stops an actor that nobody refers to.


def _import_ray(loopback: bool) -> Any:
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    if loopback:
        os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"  # On every system: stay on loopback.
    try:
        import ray
    except ImportError:
        raise VoxError(
            "rollouts.backend is ray, but Ray is not installed. Install VoX with its `ray` extra."
        ) from None
    if loopback:  # Ray reads the variable once, and the user's code may have imported it already.
        ray._private.ray_constants.ENABLE_RAY_CLUSTER = False
    return ray


def _connect(ray: Any, address: str, workers: int) -> None:
    if address != "local":
        try:
            ray.init(address, logging_level="error")
        except (ConnectionError, ValueError) as error:
            raise VoxError(f"rollouts.address is {address!r}, but Ray says: {error}") from error
        return
    # With the dashboard and usage statistics off, Ray still starts the dashboard's process, which
    # asks cloud metadata services where it runs. Tasks do not need that process.
    # Under `uv run`, Ray would upload the current folder and build its environment for the workers.
    # These are on this machine, and can use this Python.
    with (
        mock.patch("ray._private.node.Node.start_api_server"),
        mock.patch("ray._private.ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV", False, create=True),
    ):
        ray.init("local", num_cpus=workers, include_dashboard=False, logging_level="error")
