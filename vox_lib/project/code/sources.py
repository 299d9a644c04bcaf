"""What a running environment was seen to load, by names that mean the same on any machine.

| name | stands for |
| --- | --- |
| `module:NAME:MEMBER` | the user's code that this member of an importable module can reach |
| `package:NAME` | an installed package that defines the environment or a wrapper |
| `import:PACKAGE/PATH` | a file within a package |
| `file:PATH` | any other file, from the project's folder |
| `output:PATH` | a file that it both writes and reads, such as its cache. It never counts |
"""

import importlib.metadata
import json
import site
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path, PurePosixPath

from vox_lib.artifacts.files import sha256
from vox_lib.envs.loaded_files import LoadedFiles, is_installed, is_users
from vox_lib.project.code.digests import file_digest
from vox_lib.project.code.statements import statements
from vox_lib.project.code.used_code import ALL, UsedCode, locate
from vox_lib.user_code.calling import LIBRARY

Digests = dict[str, str]
_MISSING, _OUTPUT = "missing", "output:"
# What libraries read there differs between machines, and is no part of a task.
_SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/usr", "/lib", "/run", "/System", "/Library")
# Every environment is made and wrapped by these, and their upgrades change no task.
_PLUMBING = ("gymnasium.core", "gymnasium.wrappers.common")


class Sources:
    """Make it before the environment is imported, since that may add to `sys.path`."""

    def __init__(self, root: Path) -> None:
        self._root, self._search = root, [str(root), *sys.path]
        self._digests: Digests = {}

    def of_makers(self, makers: Iterable[tuple[str, str]]) -> Digests:
        """`makers` has the module and the name of each class or function that makes the task."""
        names = set()
        for module, member in makers:
            package, path = module.partition(".")[0], locate(module, self._search)
            if path is None or package == LIBRARY.name or module in _PLUMBING:
                continue
            if is_users(path):
                names.add(f"module:{module}:{member}")
            elif is_installed(path):
                # Gymnasium holds many unrelated tasks, each in a module of its own.
                names.add(f"package:{module if package == 'gymnasium' else package}")
        return self.digests(names)

    def of_loads(
        self, loads: LoadedFiles, read_already: Iterable[Path], known: Iterable[str]
    ) -> Digests:
        """Less the `known` names, and the modules that reading the source has found."""
        known, found = set(known), set(read_already)
        executed = (text for text in loads.executed if (self._root / text).resolve() not in found)
        names = {self._code_name(text) for text in executed}
        for text in loads.read:
            is_output = text in loads.written or _OUTPUT + text in known
            names.add(_OUTPUT + text if is_output else self._file_name(text, known))
        return self.digests(filter(None, names - known))

    def of_users_module(self, module: str) -> str:
        """Its digest. Empty for one that is installed, or has no file."""
        path, name = locate(module, self._search), f"module:{module}:{ALL}"
        return self.digests([name])[name] if path and is_users(path) else ""

    def are_as(self, recorded: Digests) -> bool:
        return self.digests(recorded) == recorded

    def project_files(self, names: Iterable[str]) -> list[str]:
        """Those among them that are in the project's folder."""
        paths = (self._path(name) for name in names if not name.startswith(("package:", _OUTPUT)))
        inside = (p for p in paths if p and p.is_relative_to(self._root) and p.is_file())
        relative = (path.relative_to(self._root) for path in inside if ".." not in path.parts)
        return [path.as_posix() for path in relative if not is_installed(path)]

    def digests(self, names: Iterable[str]) -> Digests:
        for name in set(names := sorted(names)) - self._digests.keys():
            self._digests[name] = self._digest(name)
        return {name: self._digests[name] for name in names}

    def _code_name(self, text: str) -> str:
        path = (self._root / text).resolve()
        parts = (path.parent if path.name == "__init__.py" else path.with_suffix("")).parts
        for module in (".".join(parts[-depth:]) for depth in range(1, len(parts))):
            if locate(module, self._search) == path:
                return f"module:{module}:{ALL}"
        return self._file_name(text, set())

    def _file_name(self, text: str, known: set[str]) -> str:
        """Empty for a file that is no part of the task."""
        path = self._root / text
        is_inside = path.is_relative_to(self._root) and ".." not in path.parts
        if is_inside and not is_installed(Path(text)):
            return "" if path.exists() and not path.is_file() else f"file:{text}"
        if not path.is_file():
            return ""
        for folder in reversed(path.parents):  # The outermost package that holds it.
            if self._folder_of(folder.name) == folder.resolve():
                counts = is_users(path) or f"package:{folder.name}" in known
                return f"import:{path.relative_to(folder.parent).as_posix()}" * counts
        is_hidden = any(part.startswith(".") and part != ".." for part in Path(text).parts)
        is_system = any(map(path.is_relative_to, self._system)) or not is_users(path)
        return "" if is_hidden or is_system else f"file:{text}"

    @cached_property
    def _system(self) -> list[str]:
        """A project that lies in one of those folders has its own files beside it."""
        folders = (*_SYSTEM, sys.prefix, sys.base_prefix, site.getuserbase())
        return [folder for folder in folders if not self._root.is_relative_to(folder)]

    def _folder_of(self, package: str) -> Path | None:
        path = locate(package, self._search)
        return path.parent if path and path.name == "__init__.py" else None

    def _path(self, name: str) -> Path | None:
        kind, _, rest = name.partition(":")
        if kind == "import":
            package, _, inner = rest.partition("/")
            return folder / inner if (folder := self._folder_of(package)) else None
        return self._root / rest if kind == "file" else locate(rest.split(":")[0], self._search)

    def _digest(self, name: str) -> str:
        if name.startswith(_OUTPUT):
            return ""
        (kind, _, rest), path = name.partition(":"), self._path(name)
        if path is None or not path.is_file():
            return _MISSING
        if kind == "package":
            return _package_digest(rest, path)
        if kind == "module":
            used = UsedCode(self._search, is_users)
            used.add(*rest.split(":", 1))
            return sha256(json.dumps(used.digests()).encode())
        if path.suffix == ".py" and (parts := statements(path.read_bytes())) is not None:
            return sha256("\n".join(part.meaning for part in parts).encode())
        return file_digest(path)


def as_one(sources: Digests) -> str:
    """An absolute path is left out, since a teammate has the same file elsewhere."""
    parts = [
        ("" if PurePosixPath(name.partition(":")[2]).is_absolute() else name, digest)
        for name, digest in sources.items()
        if not name.startswith(_OUTPUT)
    ]
    return sha256(json.dumps(sorted(parts)).encode())


def _package_digest(name: str, origin: Path) -> str:
    """Its Python files. Compiled parts differ between systems, so its version stands for them."""
    files = sorted(origin.parent.rglob("*.py")) if origin.name == "__init__.py" else [origin]
    digests = [file_digest(path) for path in files if path.suffix == ".py"]
    with suppress(importlib.metadata.PackageNotFoundError):
        digests.append(importlib.metadata.version(name))
    return sha256(json.dumps(sorted(digests)).encode())
