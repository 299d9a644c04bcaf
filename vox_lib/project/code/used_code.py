"""The user's code that some names can reach, as a digest per file. In doubt, a statement counts."""

import importlib.machinery
import importlib.util
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from vox_lib.artifacts.files import sha256
from vox_lib.project.code.opaque import is_opaque
from vox_lib.project.code.statements import Import, Statement, entry_point, statements

ALL = "*"
# Importing one of these changes nothing for code that does not name it.
_INERT = {*sys.stdlib_module_names, "numpy", "scipy", "torch", "gymnasium", "matplotlib", "vox_lib"}
_OWN_NAMES = {"globals", "locals", "eval", "exec"}  # With these a module reaches all of itself,
_ANY_NAMES = {"importlib", "import_module", "__import__", "runpy", "pkgutil"}  # and all others.
_VARIABLES = {"environ", "getenv"}


@dataclass(eq=False)
class _Module:
    name: str
    package: str
    path: Path
    parts: list[Statement] | None  # None for a file that is not read as Python.
    wanted: set[str] = field(default_factory=set)
    counted: set[int] = field(default_factory=set)


def locate(module: str, search: list[str]) -> Path | None:
    """The file that importing the module would run. Nothing is imported."""
    spec = None
    for depth, part in enumerate(module.split(".")):
        if (spec := _find(part, search, is_top=not depth)) is None:
            return None
        search = list(spec.submodule_search_locations or ())
    return Path(spec.origin).resolve() if spec and spec.origin else None


def _find(name: str, search: list[str], is_top: bool) -> importlib.machinery.ModuleSpec | None:
    """An editable package may be on no path, and have a finder of its own instead."""
    if name == "__main__" or not name.replace("-", "_").isidentifier():
        return None
    spec = importlib.machinery.PathFinder.find_spec(name, search)
    for finder in sys.meta_path if is_top and spec is None else ():
        if "editable" in f"{finder} {finder.__module__}".lower():
            spec = spec or finder.find_spec(name, None)
    return spec


class UsedCode:
    """`follows` says whether a file's imports are followed. `search` has the import folders."""

    def __init__(self, search: list[str], follows: Callable[[Path], bool]) -> None:
        self._search, self._follows = search, cache(follows)
        self._modules: dict[str, _Module] = {}
        self._found: dict[str, importlib.machinery.ModuleSpec | None] = {}
        self._everything = False
        self._opaque: set[str] = set()

    def add(self, module: str, name: str = "", strings: Iterable[str] = ()) -> None:
        """A module with one of its names, and any import paths among `strings`."""
        self._want(module, name, named=True)
        for text in strings:
            self._string(text, self._modules.get(module))

    def files(self) -> list[Path]:
        self._settle()
        return sorted(module.path for module in self._modules.values())

    def opaque_imports(self) -> set[str]:
        """Those that the user's code uses, and that no digest here stands for."""
        self._settle()
        return self._opaque

    def variables(self) -> set[str]:
        """Names of environment variables that the user's code may read."""
        self._settle()
        own = (module for module in self._modules.values() if self._follows(module.path))
        parts = [(module.parts or [])[place] for module in own for place in module.counted]
        return {
            text
            for part in parts
            if _VARIABLES & {*part.uses, *(member for _, member in part.members)}
            for text in filter(str.isidentifier, part.strings)
        }

    def digests(self) -> dict[str, str]:
        """By module. One of which nothing counts is left out."""
        self._settle()
        found = {}
        for name, module in sorted(self._modules.items()):
            if module.parts is None:
                found[name] = sha256(module.path.read_bytes())
            elif module.counted:
                meanings = [module.parts[place].meaning for place in sorted(module.counted)]
                found[name] = sha256("\n".join(meanings).encode())
        return found

    def _settle(self) -> None:
        done = None
        while done != (done := self._progress()):
            for module in list(self._modules.values()):
                for place, part in enumerate(module.parts or ()):
                    if part.imports and part.defines:
                        self._import(module, part.imports[0], place)
                    elif place not in module.counted and self._counts(module, part.defines):
                        module.counted.add(place)
                        self._follow(module, part)
                    elif place in module.counted:
                        for item in part.imports:
                            self._import(module, item, None)

    def _progress(self) -> tuple[int, ...]:
        sizes = (len(item.wanted) + len(item.counted) + 1 for item in self._modules.values())
        return sum(sizes), self._everything

    def _counts(self, module: _Module, name: str) -> bool:
        return name in ("", ALL) or self._everything or bool({name, ALL} & module.wanted)

    def _follow(self, module: _Module, part: Statement) -> None:
        module.wanted |= part.uses
        if not self._follows(module.path):
            return
        if part.names_itself or part.uses & _OWN_NAMES:
            module.wanted.add(ALL)
        if part.uses & _ANY_NAMES or ("sys", "modules") in part.members:
            self._everything = True
            for text in (text for other in module.parts or () for text in other.strings):
                self._want(text, ALL)
        for text in part.strings:
            self._string(text, module)

    def _string(self, text: str, module: _Module | None) -> None:
        if found := entry_point(text):
            self._want(found[0] or (module.name if module else ""), found[1])

    def _import(self, module: _Module, item: Import, place: int | None) -> None:
        """`place` is None for an import inside a statement that counts."""
        used = place is None or self._counts(module, item.bound)
        try:
            source = importlib.util.resolve_name(item.module, module.package)
        except ImportError:
            return
        followed = self._follows(module.path) and self._want(source, item.name if used else "")
        if used and self._follows(module.path) and not followed and is_opaque(source):
            self._opaque.add(source)
        if followed:
            inner = f"{source}.{item.name}" if item.name not in ("", ALL) else source
            members = self._members(module, item) if used else set()
            for member in members if inner != source or not item.name else ():
                self._want(inner, member)
                self._want(f"{inner}.{member}", ALL)
            self._want(inner, "")
            if used and not item.name:  # `import a.b.c` also gives the names of a and of a.b.
                for depth in range(1, source.count(".") + 1):
                    self._want(source.rsplit(".", depth)[0], ALL)
        if place is not None and (used or not (followed or source.split(".")[0] in _INERT)):
            module.counted.add(place)

    def _members(self, module: _Module, item: Import) -> set[str]:
        """What is taken from an imported module. All of it, if others may be handed the module."""
        parts = [(module.parts or [])[place] for place in module.counted]
        members = {member for part in parts for name, member in part.members if name == item.bound}
        if not members or ("." in item.module.strip(".") and not item.name):
            return {ALL}
        return members | ({ALL} if f"{ALL}{item.bound}" in module.wanted else set())

    def _want(self, name: str, member: str, named: bool = False) -> bool:
        """Whether the module is one that is read. One that is `named` always is."""
        if name not in self._modules and not self._read(name, named):
            return False
        if name in self._modules and member:
            self._modules[name].wanted |= {member, f"{ALL}{member}"}  # The second: from outside.
        return True

    def _read(self, name: str, named: bool) -> bool:
        """Read the module and the packages above it. False if one is missing or not followed."""
        parts, search = name.split("."), self._search
        for depth in range(1, len(parts) + 1):
            prefix = ".".join(parts[:depth])
            if prefix not in self._found:
                self._found[prefix] = _find(parts[depth - 1], search, is_top=depth == 1)
            if (spec := self._found[prefix]) is None:
                return False
            search = list(spec.submodule_search_locations or ())
            if spec.origin and prefix not in self._modules:
                path = Path(spec.origin).resolve()
                if not (named or self._follows(path)):
                    return False
                package = prefix if search else prefix.rpartition(".")[0]
                read = statements(path.read_bytes()) if path.suffix == ".py" else None
                self._modules[prefix] = _Module(prefix, package, path, read)
        return True
