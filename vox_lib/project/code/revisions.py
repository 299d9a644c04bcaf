"""The revision of VoX's own code for each stage, so that an upgrade replays only what it changes.

revisions.json pins each revision to the code that it stands for. Code that differs from the pin,
as a researcher's edit does, goes by its own digest.
"""

import json
from functools import cache
from pathlib import Path
from typing import Any

from vox_lib.artifacts.files import sha256
from vox_lib.project.code.used_code import ALL, UsedCode
from vox_lib.project.stages import STAGES
from vox_lib.settings.schema import EXPLORERS
from vox_lib.user_code.calling import LIBRARY

PINS = Path(__file__).with_name("revisions.json")
BUILT_IN = "environments"
PARTS = (BUILT_IN, "describe", *STAGES)
# A stage finds a model's parts by name, which no reading of its source can follow. These are the
# ones that each stage calls, of every model: a whole module, or one function of it.
MODEL_PARTS = {
    "collect": ("collect", "format.read_cover"),
    "learn": ("fit",),
    "spanner": ("spanner", "format.read_cover"),
    "cover": ("cover",),
    "plan": (
        "plan.by_fqi",
        "plan.by_playing",
        "plan.by_psdp",
        "format.read_cover",
        "format.encode_policy",
    ),
    "evaluate": ("plan", "summary", "format.read_cover", "format.decode_policy"),
    "report": ("summary",),
}


@cache
def revision(part: str) -> str:
    pins: dict[str, Any] = json.loads(PINS.read_text("utf-8"))
    pin = pins["parts"][part]
    if pins["files"] == files_digest() or pin["code"] == code_digest(part):
        return str(pin["revision"])
    return f"edited {code_digest(part)}"


@cache
def files_digest() -> str:
    """Of all the library's source. While it is as pinned, none needs to be parsed."""
    paths = sorted([*LIBRARY.rglob("*.py"), *LIBRARY.rglob("*.j2")], key=Path.as_posix)
    return sha256(b"".join(map(_text, paths)))


@cache
def code_digest(part: str) -> str:
    reach = UsedCode([str(LIBRARY.parent)], lambda path: path.is_relative_to(LIBRARY), wary=False)
    if part == BUILT_IN:
        for path in (LIBRARY / "envs" / "builtin").glob("[!_]*.py"):
            reach.add(f"vox_lib.envs.builtin.{path.stem}", ALL)
    else:
        reach.add(f"vox_lib.pipeline.{part}", "run")
    for model in sorted(path.parent.name for path in LIBRARY.glob("models/*/__init__.py")):
        for name in MODEL_PARTS.get(part, ()):
            module, _, function = name.partition(".")
            reach.add(f"vox_lib.models.{model}.{module}", function or ALL)
    for explorer in EXPLORERS if part == "spanner" else ():
        reach.add(f"vox_lib.explorers.{explorer}", "explore")
    templates = sorted(LIBRARY.rglob("*.j2")) if part == "report" else []
    return sha256(json.dumps(reach.digests()).encode() + b"".join(map(_text, templates)))


def _text(path: Path) -> bytes:
    return path.read_bytes().replace(b"\r\n", b"\n")
