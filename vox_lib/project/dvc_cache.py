"""What DVC's cache holds of a stage's last run.

DVC deletes a stage's outputs and runs it whenever a listed setting changes, though the change may
not bear on the result, as a higher step cap need not. The stage then takes its files back.
"""

import hashlib
from pathlib import Path
from typing import Any

from vox_lib.artifacts.files import write_whole
from vox_lib.project.stages import manifest_name
from vox_lib.settings.parsing import PARAMS, parse_yaml, read_text


def restore(root: Path, stage: str) -> list[Path]:
    """Put back the outputs that dvc.lock records, and list them. A forced stage gets none."""
    entry = _locked(root, stage)
    if not entry or not _has_new_settings(root, stage, entry):
        return []
    from dvc.repo import Repo

    with Repo(str(root)) as repo:
        cached = {
            root / out["path"]: Path(repo.cache.local.oid_to_path(out["md5"]))
            for out in entry["outs"]
        }
    if not all(source.is_file() for source in cached.values()):
        return []
    for path, source in cached.items():
        write_whole(path, source.read_bytes())
    return list(cached)


def _locked(root: Path, stage: str) -> Any:
    """The stage's entry alone is parsed, since the whole file takes seconds at long horizons."""
    path = root / "dvc.lock"
    lines = path.read_text("utf-8").splitlines() if path.is_file() else []
    if f"  {stage}:" not in lines:
        return None
    start = lines.index(f"  {stage}:") + 1
    ends = (i for i in range(start, len(lines)) if not lines[i].startswith("   "))
    return parse_yaml("\n".join(lines[start : next(ends, len(lines))]), "dvc.lock")


def _has_new_settings(root: Path, stage: str, entry: dict[str, Any]) -> bool:
    now, then = parse_yaml(read_text(root)), entry.get("params", {}).get(PARAMS, {})
    manifest = manifest_name(stage.partition("@")[0])
    digest = hashlib.md5((root / manifest).read_bytes(), usedforsecurity=False).hexdigest()
    noted = {dep["path"]: dep.get("md5") for dep in entry["deps"]}
    return noted.get(manifest) != digest or any(now.get(k) != v for k, v in then.items())
