"""Calling DVC as a library, and leaving the caller's process as it was."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_LOGGERS = ("dvc", "dvc_objects", "dvc_data")
_NO_ANALYTICS = "DVC_NO_ANALYTICS"


@contextmanager
def using_dvc() -> Iterator[None]:
    """Import DVC within this. Its import wraps the standard streams and sets its loggers' levels.

    Meanwhile it prints nothing and shows no bar of its own, which would break into VoX's.
    """
    streams, analytics = (sys.stdout, sys.stderr), os.environ.get(_NO_ANALYTICS)
    levels = {logger: logger.level for logger in map(logging.getLogger, _LOGGERS)}
    import dvc  # noqa: F401

    sys.stdout, sys.stderr = streams
    os.environ[_NO_ANALYTICS] = analytics or "1"
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
        if analytics is None:
            del os.environ[_NO_ANALYTICS]


def config_of(root: Path, section: str) -> dict[str, Any]:
    """Empty if the project's configuration is faulty. DVC itself says what is wrong."""
    with using_dvc():
        from dvc.config import Config, ConfigError

        try:
            return dict(Config(str(root / ".dvc"))[section])
        except ConfigError:
            return {}
