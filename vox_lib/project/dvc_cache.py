"""Results in DVC's cache, found again by their recipe.

DVC finds a result only by every setting that its stage lists, and only once it is in dvc.lock. The
index here, in the cache's folder `vox`, finds it by what did bear on it, whichever runner made it.
"""

import hashlib
import json
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from vox_lib.artifacts.files import sha256, write_whole, writing
from vox_lib.project import dvc_process
from vox_lib.project.dvc_library import config_of, using_dvc

Conditions = dict[str, Any]
_MD5 = re.compile("[0-9a-f]{32}")


class Cache:
    """One recipe may have several results, which differ in their `conditions`."""

    def __init__(self, root: Path, task: str = "") -> None:
        """`task` marks the entries, since other projects may share the cache."""
        self._root, self._task = root, task

    def has(self, recipe: str, conditions: Conditions, digest: str) -> bool:
        entry = self._read(self._entry(recipe, conditions)) if self._folder else None
        return bool(entry and entry["digest"] == digest)

    def keep(
        self,
        recipe: str,
        conditions: Conditions,
        digest: str,
        names: Iterable[str],
        copy: bool = True,
    ) -> None:
        """Without `copy` the files are only noted, for DVC to store when their stage ends."""
        if not self._folder:
            return
        files = {name: md5_of((self._root / name).read_bytes()) for name in names}
        for name, md5 in files.items() if copy else ():
            with using_dvc():
                self._objects.add(str(self._root / name), self._objects.fs, md5)
        entry = {"facts": conditions, "digest": digest, "files": files, "task": self._task}
        # In place: other projects may share the cache, so no run could sweep up partial files here.
        # An entry that a kill cuts short counts as missing, and the next run writes it again.
        with writing(path := self._entry(recipe, conditions)):
            path.write_text(json.dumps(entry))
        if self._config.get("shared") == "group":
            _share(path)

    def recall(self, recipe: str, suits: Callable[[Conditions], bool]) -> bool:
        """Put back the files of the newest result that suits, if there is one."""
        paths = (self._folder / "vox" / recipe).glob("*.json") if self._folder else ()
        for path in sorted(paths, key=lambda path: path.stat().st_mtime_ns, reverse=True):
            if (entry := self._read(path)) and suits(entry["facts"]):
                raws = {
                    name: self._object(md5).read_bytes() for name, md5 in entry["files"].items()
                }
                if all(md5_of(raws[name]) == md5 for name, md5 in entry["files"].items()):
                    for name, raw in raws.items():
                        write_whole(self._root / name, raw)
                    return True
        return False

    def forget(self) -> None:
        """The task's entries, here and in DVC's run cache. Their files stay until `dvc gc`."""
        if not self._folder:
            return
        outputs: set[str] = set()
        for path in self._folder.glob("vox/*/*.json"):
            if (entry := self._read(path)) and entry.get("task", self._task) == self._task:
                outputs |= set(entry["files"].values())
                path.unlink(missing_ok=True)
        for path in self._folder.glob("runs/*/*/*"):
            text = path.read_text("utf-8", "replace")
            is_ours = text.startswith("cmd: python stages/")
            if is_ours and outputs & set(_MD5.findall(text.partition("\nouts:")[2])):
                path.unlink(missing_ok=True)
                with suppress(OSError):
                    path.parent.rmdir()  # DVC fails on an empty one.

    def _read(self, path: Path) -> dict[str, Any] | None:
        """None for an entry that is damaged, or whose files `dvc gc` has removed."""
        with suppress(OSError, ValueError, LookupError):
            entry: dict[str, Any] = json.loads(path.read_bytes())
            ours = all(name.startswith("data/") and ".." not in name for name in entry["files"])
            if ours and all(self._object(md5).is_file() for md5 in entry["files"].values()):
                return entry
        return None

    def _entry(self, recipe: str, conditions: Conditions) -> Path:
        assert self._folder
        variant = sha256(json.dumps(conditions, sort_keys=True).encode())[:16]
        return self._folder / "vox" / recipe / f"{variant}.json"

    def _object(self, md5: str) -> Path:
        assert self._folder
        return self._folder / "files" / "md5" / md5[:2] / md5[2:]

    @cached_property
    def _config(self) -> Any:
        """Importing DVC to read it would take a fifth of a short stage's time."""
        if (config := dvc_process.notes(self._root).get("cache")) is not None:
            return config
        config = config_of(self._root, "cache")
        dvc_process.note(self._root, cache={key: config.get(key) for key in ("dir", "shared")})
        return config

    @cached_property
    def _folder(self) -> Path | None:
        if not (self._root / ".dvc").is_dir():
            return None
        return Path(self._config.get("dir") or self._root / ".dvc" / "cache")

    @cached_property
    def _objects(self) -> Any:
        from dvc.fs import localfs
        from dvc_data.hashfile.db import get_odb

        assert self._folder
        folder = str(self._folder / "files" / "md5")
        return get_odb(localfs, folder, shared=self._config.get("shared"))


def _share(entry: Path) -> None:
    """With the modes that DVC gives its own. What a teammate owns has them already."""
    for path, mode in ((entry.parents[1], 0o2775), (entry.parent, 0o2775), (entry, 0o664)):
        with suppress(PermissionError):
            path.chmod(mode)


def md5_of(raw: bytes) -> str:
    return hashlib.md5(raw, usedforsecurity=False).hexdigest()
