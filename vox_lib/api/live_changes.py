"""What has changed in a script's or a notebook's environment since the last `explore`."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from vox_lib.artifacts.files import write_json
from vox_lib.cli.terminal import warn
from vox_lib.project import origin
from vox_lib.project.code.live_code import UNKNOWN, live_digests
from vox_lib.project.code.sources import Sources

# For an environment with no file to read: digests of its code, which env.files lists.
LIVE_CODE = "live_code.json"
_CALLS = "(calls)"  # It counts those at which a value had no digest, so that each is a change.


@contextmanager
def noting_changes(root: Path, maker: Any, is_live: bool, notes: dict[str, Any]) -> Iterator[bool]:
    """Gives whether stored episodes should be replayed, as a check.

    In the `notes`, `changing` names the variables that playing changes, such as counters.
    """
    sources, changing = Sources(root), set(notes.get("changing", ()))

    def lasting(digests: dict[str, str]) -> dict[str, str]:
        return {name: digest for name, digest in digests.items() if name not in changing}

    before, path = live_digests(maker, sources.of_users_module), root / LIVE_CODE
    if is_live:
        stored = json.loads(path.read_bytes()) if path.is_file() else {}
        if unknown := [name for name, d in lasting(before.own).items() if d == UNKNOWN]:
            warn(
                f"Notice: there is no telling whether `{unknown[0]}` has changed, so every call "
                "explores anew. Make it inside the environment instead."
            )
            write_json(path, before.own | {_CALLS: stored.get(_CALLS, 0) + 1})
        elif lasting(stored) != lasting(before.own):
            write_json(path, before.own)
    origin.write_notes(root, notes)
    hints = lasting(before.hints)
    try:
        yield UNKNOWN in hints.values() or hints != lasting(notes.get("hints", before.hints))
        notes["hints"] = before.hints
    finally:
        after = live_digests(maker, sources.of_users_module)
        for old, new in ((before.own, after.own), (before.hints, after.hints)):
            changing |= {name for name in old | new if old.get(name) != new.get(name)}
        origin.write_notes(root, notes | {"changing": sorted(changing)})
