"""VoX: reward-free exploration in low-rank MDPs.

Importing this package registers the built-in environments, under `vox/`. The public names load
on first use, so that the command line and the stages start quickly.
"""

import importlib
from typing import Any

from vox_lib.envs.builtin import register as _register
from vox_lib.errors import VoxError

_HOMES = {
    "Cover": "api.run",
    "CoverStarts": "api.cover_starts",
    "Finding": "api.finding",
    "Policy": "api.policy",
    "Run": "api.run",
    "explore": "api.exploring",
    "load": "api.run",
    "load_policy": "api.policy",
    "robust_spanner": "algorithms.spanner",
}
__all__ = ["VoxError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


_register()
