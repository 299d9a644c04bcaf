"""Rollouts on Ray: a private local instance, or a cluster."""

import hashlib
import os
import pickle
import tempfile
from collections.abc import Iterator
from contextlib import chdir, suppress
from pathlib import Path
from typing import Any
from unittest import mock

from vox_lib.envs.description import Environment
from vox_lib.errors import VoxError
from vox_lib.rollouts.chunks import Chunk, Episodes
from vox_lib.rollouts.workers import ATTEMPTS, KEEPS_DYING, play_in_worker, start_worker
from vox_lib.user_code import add_to_import_path

# The user's files, by their path from the project or import root, and whether each may be run.
Shipment = dict[str, tuple[bytes, bool]]
_LOOPBACK = ("local", "localhost", "127.0.0.1")
# Ray's errors for a chunk that was lost with its worker or its node.
_LOSSES = (
    "WorkerCrashedError",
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


def _play(setup: tuple[str, Any, Path | None, Environment], chunk: Chunk) -> Episodes | VoxError:
    version, shipment, project, environment = setup
    start_worker()
    add_to_import_path(folder := _unpack(version, shipment))
    try:
        with chdir(project or folder):
            return play_in_worker(environment, chunk)
    except VoxError as error:
        return VoxError(str(error))  # Raised, Ray would wrap it in its own frames.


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
        self._task = ray.remote(max_retries=0, **options)(_play)
        project = root if address == "local" and self._started else None
        self._setup = ray.put((version, ray.put(shipment), project, environment))

    def play(self, chunks: list[Chunk]) -> Iterator[Episodes]:
        started = [self._task.remote(self._setup, chunk) for chunk in chunks]
        for chunk, pending in zip(chunks, started, strict=True):
            if isinstance(result := self._result(chunk, pending), VoxError):
                raise result
            yield result

    def _result(self, chunk: Chunk, pending: Any) -> Any:
        losses = tuple(getattr(self._ray.exceptions, name) for name in _LOSSES)
        for attempt in range(ATTEMPTS):
            with suppress(*losses):
                return self._ray.get(self._task.remote(self._setup, chunk) if attempt else pending)
        return VoxError(KEEPS_DYING)

    def close(self) -> None:
        if self._started:
            self._ray.shutdown()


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
    with mock.patch("ray._private.node.Node.start_api_server"):
        ray.init("local", num_cpus=workers, include_dashboard=False, logging_level="error")
