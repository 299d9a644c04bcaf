"""One writer at a time. The system drops these locks when their process dies."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from vox_lib.errors import VoxError


@contextmanager
def only_writer(root: Path, against_dvc: bool) -> Iterator[None]:
    """DVC deletes a stage's outputs before it runs the stage, so `vox run` holds DVC's lock too."""
    paths = [root / "data" / ".lock"]
    if against_dvc and (root / ".dvc").is_dir():
        paths.append(root / ".dvc" / "tmp" / "lock")
    with ExitStack() as stack:
        try:
            for path in paths:
                path.parent.mkdir(parents=True, exist_ok=True)
                stack.enter_context(FileLock(path, timeout=0))
        except Timeout:
            raise VoxError(
                f"Another run is already working in {root} and holds its lock. "
                "Wait for it to finish, or stop it."
            ) from None
        for partial in (root / "data").rglob(".*.partial"):  # Left by a process that was killed.
            partial.unlink()
        yield
