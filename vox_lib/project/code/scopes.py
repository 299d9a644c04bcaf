"""The global names that a statement uses. In doubt, a name is one.

Python's own `symtable` would give other names in each version, and so other digests.
"""

import ast
from collections.abc import Iterator

_Function = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
_Comprehension = ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp


def global_names(node: ast.AST, local: frozenset[str] = frozenset()) -> Iterator[str]:
    """A class body may read a global and then bind the same name, so all of its names count."""
    if isinstance(node, ast.Name) and node.id not in local:
        yield node.id
    outside, inside = _sides(node)
    for child in outside:
        yield from global_names(child, local)
    if inside:
        parts = [part for child in inside for part in _in_scope(child)]
        bound = {p.id for p in parts if isinstance(p, ast.Name) and isinstance(p.ctx, ast.Store)}
        bound -= {p.target.id for p in parts if isinstance(p, ast.NamedExpr)}
        if isinstance(node, _Function):
            bound |= {
                arg.arg for arg in ast.iter_child_nodes(node.args) if isinstance(arg, ast.arg)
            }
        declared = {name for p in parts if isinstance(p, ast.Global) for name in p.names}
        for child in inside:
            yield from global_names(child, (local | bound) - declared)


def _sides(node: ast.AST) -> tuple[list[ast.AST], list[ast.AST]]:
    """Its parts that run in the scope around it, and those that run in a scope of its own."""
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, _Function):
        body: list[ast.AST] = [*node.body] if isinstance(node.body, list) else [node.body]
        return [child for child in children if child not in body], body
    if isinstance(node, _Comprehension):
        return [node.generators[0].iter], children
    return children, []


def _in_scope(node: ast.AST) -> Iterator[ast.AST]:
    """The node, and all within it that bind names in the same scope."""
    yield node
    if not isinstance(node, _Function | _Comprehension | ast.ClassDef):
        for child in ast.iter_child_nodes(node):
            yield from _in_scope(child)
