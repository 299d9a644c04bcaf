"""The revision of VoX's own code for each stage. A stage reruns when its revision changes.

In a release it is the number below, so an upgrade reruns only the stages whose results changed.
In edited code, it is also a digest of the files that the stage imports.
"""

import ast
import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from vox_lib.artifacts.files import sha256
from vox_lib.project.code.statements import imports_in, meaning_of, parsed
from vox_lib.user_code.calling import LIBRARY

BUILT_IN = "environments"
# Raise a number by hand when that stage's results change. Then run `make revisions`.
REVISIONS = {
    BUILT_IN: 1,
    "describe": 10,
    "collect": 18,
    "learn": 18,
    "spanner": 12,
    "cover": 9,
    "plan": 15,
    "evaluate": 23,
    "report": 16,
}
# The modules that each stage imports by name, beside its own in pipeline/.
_BY_NAME = {
    BUILT_IN: ("envs/builtin/*.py",),
    "collect": ("models/*/collect.py", "models/*/format.py"),
    "learn": ("models/*/fit.py",),
    "spanner": ("models/*/spanner.py", "models/*/format.py", "explorers/*.py"),
    "cover": ("models/*/cover.py",),
    "plan": ("models/*/plan.py", "models/*/format.py"),
    "evaluate": (
        "models/*/plan.py",
        "models/*/format.py",
        "models/*/states.py",
        "models/*/summary.py",
    ),
    "report": ("models/*/summary.py", "report/*.j2"),
}
_RELEASE = Path(__file__).with_name("release.json")  # What `make release` noted of the code.


@cache
def revision(stage: str) -> str:
    released = json.loads(_RELEASE.read_text("utf-8"))
    is_as_released = released["library"] == _library_digest() or (
        released["stages"][stage] == _code_digest(stage)
    )
    return str(REVISIONS[stage]) + ("" if is_as_released else f", edited {_code_digest(stage)}")


def note_release() -> None:
    """From now on the present code counts as unedited."""
    stages = {stage: _code_digest(stage) for stage in REVISIONS}
    _RELEASE.write_text(
        json.dumps({"library": _library_digest(), "stages": stages}, indent=2) + "\n"
    )


def imported_by(stage: str) -> set[Path]:
    """VoX's files that the stage imports, however indirectly, and inside functions too."""
    patterns = (f"pipeline/{stage}.py", *_BY_NAME.get(stage, ()))
    waiting = [path for pattern in patterns for path in LIBRARY.glob(pattern)]
    found = set()
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _imports(path)
    return found


@cache
def _library_digest() -> str:
    """Of every file's bytes. While that is as released, none needs to be parsed."""
    paths = sorted([*LIBRARY.rglob("*.py"), *LIBRARY.rglob("*.j2")], key=Path.as_posix)
    return sha256(b"".join(map(_text, paths)))


@cache
def _code_digest(stage: str) -> str:
    """This file is left out, so that raising one stage's number reruns no other stage."""
    paths = imported_by(stage) - {Path(__file__).resolve()}
    return sha256("".join(map(_meaning, sorted(paths, key=Path.as_posix))).encode())


def _imports(path: Path) -> Iterator[Path]:
    """`from a.b import c` runs the packages a and a.b, and c if that is a module."""
    tree = _tree(path)
    for item in (item for node in ast.walk(tree) for item in imports_in(node)) if tree else ():
        dots = len(item.module) - len(item.module.lstrip("."))
        place = path.parents[dots - 1] if dots else LIBRARY.parent
        for name in filter(None, [*item.module.split("."), item.name]):
            if not (place := place / name).is_relative_to(LIBRARY):
                break
            yield from filter(Path.is_file, (place / "__init__.py", place.with_suffix(".py")))


@cache
def _meaning(path: Path) -> str:
    """Comments, docstrings and layout do not count."""
    tree = _tree(path)
    return sha256(meaning_of(tree).encode() if tree else _text(path))


@cache
def _tree(path: Path) -> ast.Module | None:
    return parsed(path.read_bytes()) if path.suffix == ".py" else None


def _text(path: Path) -> bytes:
    return path.read_bytes().replace(b"\r\n", b"\n")
