"""The container behind every HDF5 artifact: named arrays, and attributes that explain them."""

import hashlib
import io
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from vox_lib.artifacts.descriptions import description_of
from vox_lib.artifacts.files import FORMAT_VERSION, check_version, sha256, write_whole
from vox_lib.data.arrays import Array
from vox_lib.errors import VoxError

_JSON = (
    "settings",
    "inputs",
    "companions",
    "spaces",
    "maps",
    "assumed",
    "sources",
    "left_out",
    "ignored",
    "earlier",
    "datasets",
    "warnings",
    "evidence",
    "found",
)
_COMPRESS_FROM = 20_000  # Bytes. On less, the index of compressed chunks eats much of the saving.
_SAMPLED_VALUES = 1000  # Roughly enough to see whether values repeat, and quick to sort.
_MAX_DISTINCT_SHARE = 0.5  # Of that sample. A rough line between repeating values and noise.
# HDF5 leaves a file's first bytes to its user. From format 4 on, they hold a checksum of the rest.
_USER_BLOCK, _HDF5_SIGNATURE = 512, b"\x89HDF\r\n\x1a\n"


class DamagedError(VoxError):
    """A file that is missing, cut short or not ours."""


@dataclass(frozen=True)
class Provenance:
    """All that decides an artifact's content."""

    kind: str
    layer: int  # 0 for an artifact of the whole run.
    settings: dict[str, Any] = field(default_factory=dict)
    code: str = ""
    inputs: dict[str, str] = field(default_factory=dict)  # Each input's name and digest.

    @property
    def recipe(self) -> str:
        return sha256(json.dumps(vars(self), sort_keys=True).encode())


@dataclass(frozen=True)
class Content:
    arrays: dict[str, Array]
    attrs: dict[str, Any]


def write(path: Path, provenance: Provenance, content: Content) -> str:
    """Returns the file's digest."""
    attrs = {"format_version": FORMAT_VERSION, **vars(provenance), **content.attrs}
    attrs["recipe"] = provenance.recipe
    attrs["datasets"] = {name: _array_digest(array) for name, array in content.arrays.items()}
    attrs = _encoded(attrs)
    digest, buffer = _digest(attrs, {}), io.BytesIO()
    with h5py.File(buffer, "w", userblock_size=_USER_BLOCK) as file:
        file.attrs.update({**attrs, "digest": digest})
        for name, array in sorted(content.arrays.items()):
            options = {"compression": "gzip", "compression_opts": 1} if _shrinks(array) else {}
            dataset = file.create_dataset(name, data=array, track_times=False, **options)
            if description := description_of(name):
                dataset.attrs["description"] = description
    buffer.seek(0)
    buffer.write(_user_block(sha256(buffer.getvalue()[_USER_BLOCK:])))
    write_whole(path, buffer.getvalue())
    return digest


def check_whole(path: Path, name: str) -> None:
    """Raises if any bit has changed. In a file with no checksum, if any of its values has."""
    read_attrs(path, name)  # A newer format is no damage.
    with path.open("rb") as file:
        if (block := file.read(_USER_BLOCK)).startswith(_HDF5_SIGNATURE):
            read(path, name)
        elif block != _user_block(hashlib.file_digest(file, "sha256").hexdigest()):
            raise _changed(name)


def _user_block(checksum: str) -> bytes:
    return f"VoX sha256 {checksum}\n".encode().ljust(_USER_BLOCK, b"\0")


def _changed(name: str) -> DamagedError:
    return DamagedError(f"{name} was changed or damaged after it was written.")


def read_attrs(path: Path, name: str) -> dict[str, Any]:
    """The attributes alone. `name` is what errors call the file."""
    with _opened(path, name) as file:
        attrs = _attributes(file, name)
        if "datasets" in attrs and attrs["digest"] != _digest(_encoded(attrs), {}):
            raise _changed(name)
        return attrs


def read(path: Path, name: str) -> Content:
    """The whole file, checked against its digests."""
    attrs = read_attrs(path, name)
    return Content(read_arrays(path, name, attrs, lambda key: True), attrs)


def read_arrays(
    path: Path, name: str, attrs: dict[str, Any], wanted: Callable[[str], bool]
) -> dict[str, Array]:
    """The `wanted` datasets of the file that had these attributes, checked against its digests."""
    with _opened(path, name) as file:
        if file.attrs["digest"] != attrs["digest"]:
            raise VoxError(f"{name} was rebuilt after this run was opened. Load the run again.")
        if "datasets" in attrs:
            listed = attrs["datasets"]
            arrays = {key: file[key][...] for key in filter(wanted, listed)}
            intact = all(_array_digest(array) == listed[key] for key, array in arrays.items())
        else:  # Format 1 has one digest for the whole file.
            names: list[str] = []
            file.visit(names.append)
            arrays = {key: file[key][...] for key in names if isinstance(file[key], h5py.Dataset)}
            intact = attrs["digest"] == _digest(_encoded(attrs), arrays)
            arrays = {key: arrays[key] for key in filter(wanted, arrays)}
    if not intact:
        raise _changed(name)
    return arrays


@contextmanager
def _opened(path: Path, name: str) -> Iterator[Any]:
    if not path.is_file():
        raise DamagedError(f"{name} is missing.")
    try:
        # Through a Python file, so that HDF5 takes no lock and shares no state with a viewer.
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            yield file
    except (OSError, KeyError, TypeError, ValueError, RuntimeError, OverflowError) as error:
        raise DamagedError(f"{name} is truncated, or is no VoX artifact.") from error


def _attributes(file: Any, name: str) -> dict[str, Any]:
    attrs = {key: _plain(value) for key, value in file.attrs.items()}
    check_version(name, attrs["format_version"])
    if not {"kind", "layer", "inputs", "recipe", "digest"} <= attrs.keys():
        raise KeyError("attributes")
    return {key: json.loads(value) if key in _JSON else value for key, value in attrs.items()}


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _encoded(attrs: dict[str, Any]) -> dict[str, Any]:
    return {k: json.dumps(v, sort_keys=True) if k in _JSON else _plain(v) for k, v in attrs.items()}


def _shrinks(array: Array) -> bool:
    """Noisy floats do not compress, and trying is slow."""
    stride = max(array.size // _SAMPLED_VALUES, 1) | 1  # Odd, to fall out of step with the columns.
    sample = array.ravel()[::stride]
    is_large = array.nbytes >= _COMPRESS_FROM
    return is_large and len(np.unique(sample)) < _MAX_DISTINCT_SHARE * len(sample)


def _array_digest(array: Array) -> str:
    return _digest({}, {"": array})[:32]


def digest_of(attrs: dict[str, Any], arrays: dict[str, Array]) -> str:
    return _digest(_encoded(attrs), arrays)


def _digest(attrs: dict[str, Any], arrays: dict[str, Array]) -> str:
    digest = hashlib.sha256(json.dumps({**attrs, "digest": ""}, sort_keys=True).encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode())
        digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def below(arrays: dict[str, Array], prefix: str) -> dict[str, Array]:
    """The datasets of one group, by their names within it."""
    return {
        key.removeprefix(prefix): value for key, value in arrays.items() if key.startswith(prefix)
    }
