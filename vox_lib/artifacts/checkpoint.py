"""features.pt: a feature map as tensors and one string, loaded with `weights_only=True`."""

import json
import pickle
from pathlib import Path
from typing import Any

import numpy as np

from vox_lib.artifacts import torch_archive
from vox_lib.artifacts.files import FORMAT_VERSION, check_version
from vox_lib.artifacts.hdf5 import DamagedError, Provenance
from vox_lib.data.arrays import Array

State = tuple[dict[str, Any], dict[str, Array]]  # What a map is, and its arrays.


def encode(spec: dict[str, Any], arrays: dict[str, Array], provenance: Provenance) -> bytes:
    checkpoint = {
        "format_version": FORMAT_VERSION,
        "about": json.dumps(
            {**vars(provenance), "kind": "checkpoint", "maps": spec}, sort_keys=True
        ),
        "state_dict": {name: np.asarray(arrays[name]) for name in sorted(arrays)},
    }
    return torch_archive.dumps(checkpoint)


def read(path: Path, name: str) -> State:
    import torch

    if not path.is_file():
        raise DamagedError(f"{name} is missing.")
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        check_version(name, checkpoint["format_version"])
        about = {"format_version": checkpoint["format_version"], **json.loads(checkpoint["about"])}
        return about, {key: value.numpy() for key, value in checkpoint["state_dict"].items()}
    except (
        OSError,
        RuntimeError,
        EOFError,
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        pickle.UnpicklingError,
    ) as error:
        raise DamagedError(f"{name} is truncated, or is no VoX checkpoint.") from error
