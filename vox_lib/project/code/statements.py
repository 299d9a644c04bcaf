"""A module's top-level statements: what each one binds, needs and means. Nothing is run."""

import ast
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from vox_lib.project.code.scopes import global_names

_ENTRY_POINT = re.compile(r"([\w.]*)[:.](\w+)")  # As in "envs.safe:Safe".
_CACHED_MODULES = 1024  # More than a project is likely to reach, so that each is parsed once.
_UNREADABLE = SyntaxError, ValueError, RecursionError
_Function = ast.FunctionDef | ast.AsyncFunctionDef


@dataclass(frozen=True)
class Import:
    bound: str
    module: str  # With a leading dot for each level of a relative import.
    name: str  # What is taken from it; empty for the module itself.


@dataclass(frozen=True)
class Statement:
    """One that `defines` a name does nothing else, so it matters only where that name is used."""

    defines: str
    meaning: str  # The same whatever the comments, docstrings, layout and line ends.
    uses: frozenset[str] = frozenset()  # Global names.
    members: frozenset[tuple[str, str]] = frozenset()  # name.member; "*" where the name is passed.
    imports: tuple[Import, ...] = ()
    strings: tuple[str, ...] = ()
    names_itself: bool = False  # It builds an entry point in its own module from a variable.


@lru_cache(maxsize=_CACHED_MODULES)
def statements(source: bytes) -> list[Statement] | None:
    """None if the source is no valid Python."""
    with suppress(*_UNREADABLE):
        if tree := parsed(source):
            return [part for node in tree.body if not _is_main(node) for part in _parts(node)]
    return None


def parsed(source: bytes) -> ast.Module | None:
    """Without its docstrings, unless it reads them. None if it is no valid Python."""
    with suppress(*_UNREADABLE):
        tree = ast.parse(source)
        if b"__doc__" not in source:
            _drop_docstrings(tree)
        return tree
    return None


def entry_point(text: str) -> tuple[str, str] | None:
    """The module, which may be empty, and the name in a string that could be an import path."""
    return (found[1], found[2]) if (found := _ENTRY_POINT.fullmatch(text)) else None


def _parts(node: ast.stmt) -> list[Statement]:
    if isinstance(node, ast.Import | ast.ImportFrom):
        return [Statement(item.bound, repr(item), imports=(item,)) for item in imports_in(node)]
    nodes = list(ast.walk(node))
    dotted = {id(n.value): n.attr for n in nodes if isinstance(n, ast.Attribute)}
    return [
        Statement(
            _defined(node),
            meaning_of(node),
            frozenset(global_names(node)),
            frozenset((n.id, dotted.get(id(n), "*")) for n in nodes if isinstance(n, ast.Name)),
            tuple(item for inner in nodes for item in imports_in(inner)),
            tuple(n.value for n in nodes if isinstance(n, ast.Constant) and type(n.value) is str),
            any(map(_names_itself, nodes)),
        )
    ]


def imports_in(node: ast.AST) -> Iterator[Import]:
    if isinstance(node, ast.Import):
        for alias in node.names:
            yield Import(alias.asname or alias.name.partition(".")[0], alias.name, "")
    elif isinstance(node, ast.ImportFrom):
        module = "." * node.level + (node.module or "")
        yield from (Import(alias.asname or alias.name, module, alias.name) for alias in node.names)


def _defined(node: ast.stmt) -> str:
    """A decorator, a class or a call may register something, so none of those is inert."""
    if isinstance(node, _Function):
        calls = any(isinstance(inner, ast.Call) for inner in ast.walk(node.args))
        return "" if node.decorator_list or calls or node.name.startswith("__") else node.name
    if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
        [target, *others] = node.targets if isinstance(node, ast.Assign) else [node.target]
        acts = any(isinstance(inner, ast.Call | ast.NamedExpr) for inner in ast.walk(node.value))
        return target.id if isinstance(target, ast.Name) and not others and not acts else ""
    return ""


def meaning_of(node: Any) -> str:
    """Unlike `ast.dump`, this leaves out the empty fields that each version of Python adds."""
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, list):
        return f"[{','.join(map(meaning_of, node))}]"
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = (f"{key}={meaning_of(value)}" for key, value in ast.iter_fields(node) if value)
    return f"{type(node).__name__}({','.join(fields)})"


def _drop_docstrings(tree: ast.Module) -> None:
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | _Function):
            body = [
                item
                for item in node.body
                if not (isinstance(item, ast.Expr) and isinstance(item.value, ast.Constant))
                and not isinstance(item, ast.Pass)
            ]
            node.body = body if body or node is tree else [ast.Pass()]


def _is_main(node: ast.stmt) -> bool:
    guards = isinstance(node, ast.If) and not node.orelse
    return guards and ast.unparse(node).startswith("if __name__ == '__main__':")


def _names_itself(node: ast.AST) -> bool:
    if not isinstance(node, ast.JoinedStr) or len(node.values) < 2:
        return False
    return "__name__" in ast.unparse(node) and not isinstance(node.values[-1], ast.Constant)
