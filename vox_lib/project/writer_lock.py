"""One writer at a time."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from vox_lib.errors import VoxError
from vox_lib.project.dvc_library import config_of, using_dvc


@contextmanager
def only_writer(root: Path, against_dvc: bool) -> Iterator[None]:
    """DVC deletes a stage's outputs before it runs the stage, so `vox run` holds DVC's lock too."""
    (root / "data").mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(root / "data" / ".lock", timeout=0))
        except Timeout:
            raise _busy(root) from None
        if against_dvc and (root / ".dvc").is_dir():
            stack.enter_context(_dvcs_lock(root))
        for partial in (root / "data").rglob(".*.partial"):  # Left by a process that was killed.
            partial.unlink()
        yield


@contextmanager
def _dvcs_lock(root: Path) -> Iterator[None]:
    """Under `core.hardlink_lock` it outlives a killed holder. So a note says that it is ours."""
    folder, is_hardlink = root / ".dvc" / "tmp", config_of(root, "core").get("hardlink_lock", False)
    path, note = folder / "lock", folder / "vox-holds-lock"
    folder.mkdir(exist_ok=True)
    if note.is_file() and path.is_file() and note.read_bytes() == path.read_bytes():
        path.unlink()
    with using_dvc():
        from dvc.lock import LockError, make_lock

        lock = make_lock(str(path), tmp_dir=str(folder), hardlink_lock=is_hardlink)
        try:
            lock.lock()
        except LockError:
            raise _busy(root, f" If none is, delete {path}." * is_hardlink) from None
    try:
        if is_hardlink:
            note.write_bytes(path.read_bytes())
        yield
    finally:
        lock.unlock()
        note.unlink(missing_ok=True)


def _busy(root: Path, hint: str = "") -> VoxError:
    return VoxError(
        f"Another run is already working in {root} and holds its lock. "
        f"Wait for it to finish, or stop it.{hint}"
    )
