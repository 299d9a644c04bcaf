"""Temporary files go to memory, where the system has room there and TMPDIR names no other place.

The tests write, sync and replace tens of thousands of small files, and pytest deletes those of an
earlier session. On some disks that is minutes of waiting.
"""

import atexit
import os
import shutil
import tempfile
from pathlib import Path

MEMORY = Path("/dev/shm")
ROOM = 4_000_000_000  # Bytes. A session writes under 1 GB, and pytest keeps three that failed.


def has_room():
    if not os.access(MEMORY, os.W_OK):
        return False
    runs_scripts = not os.statvfs(MEMORY).f_flag & os.ST_NOEXEC  # `warm` puts its commands there.
    return runs_scripts and shutil.disk_usage(MEMORY).free >= ROOM


def in_memory():
    return Path(tempfile.gettempdir()) == MEMORY


def settle():
    """For this process and those that it starts."""
    if "TMPDIR" not in os.environ and has_room():
        os.environ["TMPDIR"] = tempfile.tempdir = str(MEMORY)
    # DVC keeps databases for every project that it has seen, by default in /var/tmp.
    os.environ["DVC_SITE_CACHE_DIR"] = folder = tempfile.mkdtemp(prefix="vox-")
    if in_memory():  # Ray never deletes its logs.
        os.environ["RAY_TMPDIR"] = folder
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
