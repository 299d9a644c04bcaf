"""dvc.lock: writing a whole run into it at once, and telling from it why DVC started a stage."""

from pathlib import Path
from typing import Any

from vox_lib.errors import VoxError
from vox_lib.project.dvc_cache import md5_of
from vox_lib.project.dvc_library import using_dvc
from vox_lib.project.stages import STAGES
from vox_lib.settings.parsing import PARAMS, parse_yaml, read_text


@using_dvc()
def hand_over(root: Path, forced: bool = False) -> None:
    """What `dvc commit` does, for VoX's stages alone: the user's own have not been run."""
    from dvc.exceptions import DvcException
    from dvc.repo import Repo, lock_repo

    try:
        with Repo(str(root)) as repo, lock_repo(repo):
            every = repo.stage.load_file(str(root / "dvc.yaml"))
            ours = [s for s in every if s.name.partition("@")[0] in ("describe", *STAGES)]
            for stage in ours:
                stage.save(run_cache=forced)  # Else DVC might bring back what was replaced.
                # Each is one file. DVC's own `commit` fails on braces in the cache's path.
                for output in (output for output in stage.outs if output.use_cache):
                    output.cache.add(output.fs_path, output.fs, output.hash_info.value)
            ours[0].dvcfile.dump_stages(ours, update_pipeline=False)
    except DvcException as error:
        raise VoxError(f"dvc.lock was not updated: {error}") from error


def is_forced(root: Path, stage: str) -> bool:
    """DVC starts a stage whose settings and inputs are as locked only when it is told to."""
    if not (entry := _locked(root, stage)):
        return False
    now, then = parse_yaml(read_text(root)), entry.get("params", {}).get(PARAMS, {})
    files = [(root / dep["path"], dep.get("md5")) for dep in entry.get("deps", ())]
    return all(now.get(key, value) == value for key, value in then.items()) and all(
        md5_of(path.read_bytes()) == md5 for path, md5 in files if path.is_file()
    )


def _locked(root: Path, stage: str) -> Any:
    """The stage's entry alone is parsed, since the whole file takes seconds at long horizons."""
    path = root / "dvc.lock"
    lines = path.read_text("utf-8").splitlines() if path.is_file() else []
    if f"  {stage}:" not in lines:
        return None
    start = lines.index(f"  {stage}:") + 1
    ends = (i for i in range(start, len(lines)) if not lines[i].startswith("   "))
    return parse_yaml("\n".join(lines[start : next(ends, len(lines))]), "dvc.lock")
