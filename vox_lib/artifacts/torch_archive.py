"""Writing what `torch.save` would, from numpy's arrays.

Importing torch takes seconds, and most `learn` stages would need it for nothing else.
"""

import io
import math
import pickle
import pickletools
import zipfile
from typing import Any, NamedTuple

import numpy as np

from vox_lib.data.arrays import Array

_STORAGES = {
    "float16": "Half",
    "float32": "Float",
    "float64": "Double",
    "bool": "Bool",
    "uint8": "Byte",
    "int8": "Char",
    "int16": "Short",
    "int32": "Int",
    "int64": "Long",
}
_PROTOCOL = 2  # The one that torch's `weights_only` loader reads.


class _Global(NamedTuple):
    module: str
    name: str


def dumps(values: dict[str, Any]) -> bytes:
    """Each array among the values, or in a dict among them, loads as a tensor."""
    storages: list[bytes] = []
    body = pickle.PROTO + bytes([_PROTOCOL]) + _pickled(values, storages) + pickle.STOP
    records = {"data.pkl": body, "byteorder": b"little", "version": b"3\n"}
    records |= {f"data/{key}": raw for key, raw in enumerate(storages)}
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, raw in records.items():
            entry = zipfile.ZipInfo(f"archive/{name}")  # It has no time.
            entry.create_system = 0  # Else the bytes would depend on the operating system.
            archive.writestr(entry, raw)
    return buffer.getvalue()


def _pickled(value: Any, storages: list[bytes]) -> bytes:
    """Python's own pickler would have to import the functions that it names."""
    if isinstance(value, np.ndarray):
        return _tensor(value, storages)
    if isinstance(value, _Global):
        return pickle.GLOBAL + f"{value.module}\n{value.name}\n".encode()
    if isinstance(value, dict):
        items = b"".join(_pickled(part, storages) for item in value.items() for part in item)
        return pickle.EMPTY_DICT + pickle.MARK + items + pickle.SETITEMS
    if isinstance(value, tuple):
        return pickle.MARK + b"".join(_pickled(item, storages) for item in value) + pickle.TUPLE
    return pickletools.optimize(pickle.dumps(value, _PROTOCOL))[2:-1]  # Less its start and stop.


def _tensor(array: Array, storages: list[bytes]) -> bytes:
    storages.append(array.astype(array.dtype.newbyteorder("<")).tobytes())
    typed = _STORAGES.get(array.dtype.name)
    kind = (
        _Global("torch", f"{typed}Storage") if typed else _Global("torch.storage", "UntypedStorage")
    )
    stored = "storage", kind, str(len(storages) - 1), "cpu", array.size if typed else array.nbytes
    strides = tuple(math.prod(array.shape[axis + 1 :]) for axis in range(array.ndim))
    parts = [
        _pickled(stored, storages) + pickle.BINPERSID,
        *(_pickled(part, storages) for part in (0, array.shape, strides, False)),
        _pickled(_Global("collections", "OrderedDict"), storages)
        + pickle.EMPTY_TUPLE
        + pickle.REDUCE,
        b"" if typed else _pickled(_Global("torch", array.dtype.name), storages),
    ]
    rebuild = _Global("torch._utils", "_rebuild_tensor_v2" if typed else "_rebuild_tensor_v3")
    return (
        _pickled(rebuild, storages) + pickle.MARK + b"".join(parts) + pickle.TUPLE + pickle.REDUCE
    )
